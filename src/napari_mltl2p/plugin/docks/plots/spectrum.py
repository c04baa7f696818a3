"""The spectrum under the cursor, or the mean over a shape."""

from functools import partial
from html import escape
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg

from ....core.numerics.arrays import Array, Sliceable, Window, relative
from ...canvas.cube_layer import CubeLayer
from ...canvas.regions import Region
from ...work.jobs import Checkpoint
from ...work.source import Source, row_blocks, valid_values
from ...workspace import Workspace
from ..controls import Note, button, row
from .bands import BandShades, SelectingView
from .chart import BLUE, GREY, ORANGE, curve, marker, set_curve
from .panel import Measurement, Panel

Spectra = tuple[str, dict[str, Array]]  # where they were taken, and the curves
FEW_BANDS = 16  # each gets a dot, without which a single one would not show


class _Values(NamedTuple):
    data: Sliceable
    nodata: float | None
    window: Window  # of the input, which the data cover


def band_axis(source: Source) -> tuple[Array, str]:
    """Where each band lies on a plot, and the axis's label."""
    cube = source.cube
    if cube.wavelengths is None:
        return np.arange(source.shape[2]), "Band"
    units = f" ({escape(cube.wavelength_units)})" if cube.wavelength_units else ""
    return cube.wavelengths, f"Wavelength{units}"


class SpectrumPanel(Panel):
    hint = "Draw a shape on the image to see its mean spectrum."

    def __init__(self, workspace: Workspace) -> None:
        triggers = (
            workspace.events.cursor_moved,
            workspace.frame_changed,
            workspace.regions.changed,
        )
        super().__init__(workspace, *triggers)
        self.view = SelectingView()
        self.view.selected.connect(self._switch_bands)
        self.plot = self.chart.add("Band", "Value", self.view)
        self.shades = BandShades(workspace, self.plot, self)
        self.chart.add_legend(self.plot, 3)
        colours = {"Input": GREY, "Reference": ORANGE, "L": BLUE}
        self.curves = {
            name: curve(self.plot, colour, name, dots=True) for name, colour in colours.items()
        }
        self.band = marker(self.plot)
        tip = "Average over the shape last drawn, in place of following the cursor."
        self.over_shape = button("Mean over a shape", tip, self._switch, checkable=True)
        tip = "Drag over bands to leave them out. Begin on one that is out to take them in again."
        self.leave_out = button("Leave out bands", tip, self._switch_drag, checkable=True)
        self.where = Note()
        controls = row(self.over_shape, self.leave_out, self.where)
        controls.setStretch(2, 1)
        controls.addStretch()
        self.body.addLayout(controls)
        self._pixel: tuple[int, ...] | None = None
        self.chart.clicked.connect(self._go_to_band)
        workspace.display.sliders.band_changed.connect(self._mark_band)

    def measurement(self) -> Measurement[Spectra] | None:
        workspace, cube = self.workspace, self.workspace.inputs.current
        assert cube
        source, shape = cube.source, self.over_shape.isChecked()
        region = workspace.regions.current(cube) if shape else self._under_cursor(cube)
        if region is None:
            return None
        cubes = {"Input": _Values(source.cube.data, source.cube.nodata, source.whole)}
        if truth := source.reference:
            cubes["Reference"] = _Values(truth.data, truth.nodata, source.whole)
        if (frame := workspace.shown) and region.lies_in(frame.run.window):
            cubes["L"] = _Values(frame.step.clean_view, source.cube.nodata, frame.run.window)
        return partial(_mean_spectra, cubes, region)

    def draw(self, measured: Spectra) -> None:
        assert self.workspace.source
        where, spectra = measured
        x, label = band_axis(self.workspace.source)
        self.plot.setLabel("bottom", label)
        for name, line in self.curves.items():
            line.setSymbol("o" if len(x) <= FEW_BANDS else None)
            set_curve(self.plot, line, x, spectra.get(name))
        self.shades.place(x)
        self.where.say(where)
        self._mark_band()

    def _under_cursor(self, cube: CubeLayer) -> Region:
        """The last pixel of the image that the cursor was on; at first, the centre."""
        viewer, source = self.workspace.viewer, cube.source
        pointed = cube.pixel(viewer.cursor.position).round().astype(int).tolist()
        for pixel in (pointed if any(viewer.cursor.position[-2:]) else None, self._pixel):
            if pixel and all(0 <= i < n for i, n in zip(pixel, source.shape, strict=False)):
                self._pixel = tuple(pixel)
                return Region.pixel(*pixel)
        return Region.pixel(source.shape[0] // 2, source.shape[1] // 2)

    def _switch(self) -> None:
        workspace = self.workspace
        if self.over_shape.isChecked() and workspace.inputs.current:
            workspace.display.switch(side_by_side=False)
            workspace.regions.offer(workspace.inputs.current)
        elif not workspace.is_previewing:
            workspace.regions.withdraw()
        self.refresh()

    def _switch_drag(self) -> None:
        self.view.selects = self.leave_out.isChecked()
        if self.view.selects:
            self.workspace.messages.say("Drag over the bands to leave out, in the Spectrum plot.")

    def _switch_bands(self, start: float, end: float) -> None:
        if source := self.workspace.source:
            places = band_axis(source)[0]
            first, last = (int(np.abs(places - at).argmin()) for at in (start, end))
            low, high = sorted(places[[first, last]])
            bands = set(np.flatnonzero((places >= low) & (places <= high)).tolist())
            self.workspace.marking.switch_bands(bands, first not in source.knowledge.marks.skipped)

    def _mark_band(self) -> None:
        if source := self.workspace.source:
            self.band.setValue(band_axis(source)[0][self.workspace.display.sliders.band])

    def _go_to_band(self, plot: pg.PlotItem, x: float, y: float) -> None:
        if source := self.workspace.source:
            self.workspace.display.go_to_band(int(np.abs(band_axis(source)[0] - x).argmin()))


def _mean_spectra(cubes: dict[str, _Values], region: Region, checkpoint: Checkpoint) -> Spectra:
    mask, (rows, columns) = region.mask(), region.window
    spectra = {}
    for name, (cube, nodata, window) in cubes.items():
        total, count = np.zeros((2, cube.shape[2]))
        for block in row_blocks(rows, mask.shape[1] * cube.shape[2]):
            checkpoint()
            inside = mask[block.start - rows.start : block.stop - rows.start]
            values = valid_values(cube[*map(relative, (block, columns), window)], nodata)[inside]
            total += np.nansum(values, axis=0)
            count += np.isfinite(values).sum(axis=0)
        spectra[name] = total / np.where(count, count, np.nan)
    one_pixel = f"Row {rows.start}, column {columns.start}"
    return one_pixel if mask.size == 1 else f"Mean of {mask.sum()} pixels", spectra
