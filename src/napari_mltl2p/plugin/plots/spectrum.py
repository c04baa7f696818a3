"""The spectrum under the cursor, or the mean over a shape."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..jobs import Checkpoint
from ..layers import cube_of
from ..parts import Note, button, row
from ..regions import Region
from ..source import Source, row_blocks, valid_values
from ..workspace import Workspace
from .chart import BLUE, GREY, ORANGE, Panel, curve, marker, set_curve


def band_axis(source: Source) -> tuple[np.ndarray, str]:
    """Where each band lies on a plot, and the axis's label."""
    cube = source.cube
    if cube.wavelengths is None:
        return np.arange(source.shape[2]), "Band"
    units = f" ({cube.wavelength_units})" if cube.wavelength_units else ""
    return cube.wavelengths, f"Wavelength{units}"


class SpectrumPanel(Panel):
    hint = "Draw a shape on the image to see its mean spectrum."

    def __init__(self, workspace: Workspace) -> None:
        triggers = (
            workspace.watcher.cursor_moved,
            workspace.stage.results.updated,
            workspace.regions.changed,
        )
        super().__init__(workspace, *triggers)
        self.plot = self.chart.add("Band", "Value")
        self.chart.add_legend(self.plot, 3)
        colours = {"Input": GREY, "Reference": ORANGE, "L": BLUE}
        self.curves = {name: curve(self.plot, colour, name) for name, colour in colours.items()}
        self.band = marker(self.plot)
        tip = "Average over the shape last drawn, in place of following the cursor."
        self.over_shape = button("Mean over a shape", tip, self._switch, checkable=True)
        self.where = Note()
        controls = row(self.over_shape, self.where)
        controls.setStretch(1, 1)
        controls.addStretch()
        self.body.addLayout(controls)
        self._pixel: tuple[int, ...] | None = None
        self.chart.clicked.connect(self._go_to_band)
        workspace.watcher.band_changed.connect(self._mark_band)

    def measurement(self) -> Callable[[Checkpoint], Any] | None:
        workspace, source = self.workspace, self.workspace.source
        assert source
        shape = self.over_shape.isChecked()
        region = workspace.regions.current(source) if shape else self._under_cursor(source)
        if region is None:
            return None
        cubes = {"Input": (source.cube.data, source.cube.nodata)}
        if workspace.reference is not None:
            reference = cube_of(workspace.reference)
            cubes["Reference"] = (reference.data, reference.nodata)
        if (clean := workspace.stage.results.view("L")) is not None:
            cubes["L"] = (clean, source.cube.nodata)
        return partial(_mean_spectra, cubes, region)

    def draw(self, measured: tuple[str, dict[str, np.ndarray]]) -> None:
        assert self.workspace.source
        where, spectra = measured
        x, label = band_axis(self.workspace.source)
        self.plot.setLabel("bottom", label)
        for name, line in self.curves.items():
            set_curve(self.plot, line, x, spectra.get(name))
        self.where.say(where)
        self._mark_band()

    def _under_cursor(self, source: Source) -> Region:
        """The last pixel of the image that the cursor was on; at first, the centre."""
        viewer = self.workspace.viewer
        pointed = source.index(viewer.cursor.position)[1:].round().astype(int).tolist()
        for pixel in (pointed if any(viewer.cursor.position[-2:]) else None, self._pixel):
            if pixel and all(0 <= i < n for i, n in zip(pixel, source.shape, strict=False)):
                self._pixel = tuple(pixel)
                return Region.pixel(*pixel)
        return Region.pixel(source.shape[0] // 2, source.shape[1] // 2)

    def _switch(self) -> None:
        workspace = self.workspace
        if self.over_shape.isChecked() and workspace.source:
            workspace.stage.switch(side_by_side=False)
            workspace.regions.offer(workspace.source)
        elif not workspace.preview.enabled:
            workspace.regions.withdraw()
        self.refresh()

    def _mark_band(self) -> None:
        if source := self.workspace.source:
            self.band.setValue(band_axis(source)[0][self.workspace.stage.results.band])

    def _go_to_band(self, plot: Any, x: float, y: float) -> None:
        if source := self.workspace.source:
            self.workspace.stage.go_to_band(int(np.abs(band_axis(source)[0] - x).argmin()))


def _mean_spectra(
    cubes: dict[str, tuple[Any, float | None]], region: Region, checkpoint: Checkpoint
) -> tuple[str, dict[str, np.ndarray]]:
    mask, (rows, columns) = region.mask(), region.window
    spectra = {}
    for name, (cube, nodata) in cubes.items():
        total, count = np.zeros((2, cube.shape[2]))
        for block in row_blocks(rows, mask.shape[1] * cube.shape[2]):
            checkpoint()
            inside = mask[block.start - rows.start : block.stop - rows.start]
            values = valid_values(cube[block, columns], nodata)[inside]
            total += np.nansum(values, axis=0)
            count += np.isfinite(values).sum(axis=0)
        spectra[name] = total / np.where(count, count, np.nan)
    one_pixel = f"Row {rows.start}, column {columns.start}"
    return one_pixel if mask.size == 1 else f"Mean of {mask.sum()} pixels", spectra
