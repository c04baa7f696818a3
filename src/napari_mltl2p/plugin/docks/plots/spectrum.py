"""The spectrum under the cursor, or the mean over a shape, beside any that are pinned."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from qtpy.QtGui import QAction
from qtpy.QtWidgets import QMenu, QPushButton

from ....core.numerics.arrays import Array
from ....proof.maps import continuum_removed
from ...canvas.pins import MOST_PINS, Pins
from ...canvas.regions import Region
from ...work.jobs import Checkpoint
from ...work.run import Frame
from ...work.scoring import Scorer
from ...work.source import Source
from ...work.spectra import Part
from ...workspace import Workspace
from ..controls import Choice, Note, button, row
from .bands import BandShades, SelectingView
from .chart import BLUE, GREEN, GREY, ORANGE, PINK, RED, VIOLET, curve, marker, set_curves
from .error_band import NEEDED, ErrorBand, Errors
from .panel import Measurement, Panel

FEW_BANDS = 16  # each gets a dot, without which a single one would not show
VALUES, DIFFERENCE, CONTINUUM = MODES = "Values", "Difference", "Continuum removed"
MODE_TIP = (
    "<b>Difference</b> takes L from each of the others: from the input, it is what was removed. "
    "<b>Continuum removed</b> divides a spectrum by its upper hull, so that absorptions compare."
)
PIN_COLOURS = (GREEN, PINK, VIOLET, RED)
Side = tuple[str, Part]
Named = tuple[str, Array] | None


class Spectra(NamedTuple):
    where: str
    curves: list[Named]  # one for each of the sides, and then one for each pin
    errors: Errors | None


class Sides(NamedTuple):
    """The cubes whose spectra are drawn together."""

    before: Side
    reference: Side | None
    after: Side | None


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
        triggers = workspace.result_changed, workspace.compared_changed, workspace.regions.changed
        super().__init__(workspace, *triggers)
        self.pins = Pins(workspace.viewer, workspace.events, workspace.inputs, self)
        self.pins.changed.connect(self.refresh)
        self.destroyed.connect(partial(self.pins.take_clicks, False))
        self.view = SelectingView()
        self.view.selected.connect(self._switch_bands)
        self.plot = self.chart.add("Band", "Value", self.view)
        self.shades = BandShades(workspace, self.plot, self)
        self.chart.add_legend(self.plot, 3 + MOST_PINS)
        self.pinned = [curve(self.plot, colour, dots=True) for colour in PIN_COLOURS]
        colours = {"Input": GREY, "Reference": ORANGE, "L": BLUE}
        self.curves = {name: curve(self.plot, c, name, dots=True) for name, c in colours.items()}
        self.error_band = ErrorBand(self.plot)
        self.band = marker(self.plot)
        self.where = Note()
        self.mode = Choice(MODE_TIP, [(mode, mode) for mode in MODES])
        self.mode.chosen.connect(self.chart.zoom_out)
        self.mode.chosen.connect(self.refresh)
        tip = "While this is on, a click on the picture, or a new shape, pins its spectrum."
        self.pin = button("Pin", tip, self._switch_pin, checkable=True)
        self.unpin = button("Clear", "Take the pinned spectra away.", self.pins.clear)
        self._menu = QMenu(options := QPushButton("Options"))
        self._menu.setToolTipsVisible(True)
        options.setMenu(self._menu)
        tip = "Shade two standard errors about L, and cross the values that are no measurements."
        self.errors = self._option("Errors and flags", tip, self.refresh)
        self.errors.setChecked(True)
        tip = "Average over the shape last drawn, in place of following the cursor."
        self.over_shape = self._option("Mean over a shape", tip, self._switch)
        tip = "Drag over bands to leave them out. Begin on one that is out to take them in again."
        self.leave_out = self._option("Leave out bands by a drag", tip, self._switch_drag)
        self.add_controls(self.mode, row(self.pin, self.unpin), options, self.where)
        self.chart.clicked.connect(self._go_to_band)
        workspace.display.sliders.band_changed.connect(self._mark_band)
        workspace.regions.changed.connect(self._pin_shape)
        workspace.marker.changed.connect(self._give_way)

    def measurement(self) -> Measurement[Spectra] | None:
        self.unpin.setEnabled(bool(self.pins.regions))
        if (region := self._region()) is None:
            return None
        how = self.pins.regions, self.mode.value, self._with_errors(region)
        return partial(_spectra, self._sides(), region, *how)

    def draw(self, spectra: Spectra) -> None:
        assert self.workspace.source
        x, label = band_axis(self.workspace.source)
        mode = {VALUES: "Value", CONTINUUM: "Over continuum"}.get(self.mode.value, DIFFERENCE)
        self.plot.setLabels(bottom=label, left=mode)
        lines = [*self.curves.values(), *self.pinned]
        for line in lines:
            line.setSymbol("o" if len(x) <= FEW_BANDS else None)
        set_curves(self.plot, lines, x, spectra.curves)
        self.error_band.draw(x, spectra.errors)
        self.shades.place(x)
        self.where.say("\n".join([spectra.where, *(spectra.errors.key if spectra.errors else ())]))
        self._mark_band()

    def _region(self) -> Region | None:
        cube = self.workspace.inputs.current
        if cube and self.over_shape.isChecked():
            return self.workspace.regions.current(cube)
        return Region.pixel(*self.pins.pointed)

    def _with_errors(self, region: Region) -> Frame | None:
        """Of one pixel only: its neighbours' errors are not independent of its own."""
        workspace, frame = self.workspace, self.workspace.shown
        is_wanted = self.errors.isChecked() and self.mode.value == VALUES and region.size == (1, 1)
        if workspace.compared or not (frame and is_wanted and region.lies_in(frame.window)):
            return None
        # Unasked, only for a result whose errors take seconds.
        if frame.is_final and not Scorer(frame.source, frame.window).is_partial:
            for name in NEEDED:
                workspace.assessor.prepare(frame.step, name)
        return frame if all(map(frame.step.has, NEEDED)) else None

    def _sides(self) -> Sides:
        source, frame = self.workspace.source, self.workspace.shown
        assert source
        if compared := self.workspace.compared:
            first, second = ((side.name, Part(side.cube, source.whole)) for side in compared)
            return Sides(first, None, second)
        truth = ("Reference", Part(source.reference, source.whole)) if source.reference else None
        clean = frame.described(frame.step.clean_view, "clean") if frame else None
        after = ("L", Part(clean, frame.window)) if frame and clean else None
        return Sides(("Input", Part(source.cube, source.whole)), truth, after)

    def _option(self, text: str, tip: str, action: Callable[[], object]) -> QAction:
        option = QAction(text, self)
        option.setCheckable(True)
        option.setToolTip(tip)
        option.toggled.connect(lambda: action())
        self._menu.addAction(option)
        return option

    def _switch_pin(self) -> None:
        is_on, is_shape = self.pin.isChecked(), self.over_shape.isChecked()
        self.pins.take_clicks(is_on and not is_shape)
        if is_on and not is_shape:
            self.workspace.marker.use("")  # or the click would also mark a line
            self.workspace.messages.say("Click on the picture to pin a spectrum.")
        self._pin_shape()

    def _give_way(self) -> None:
        if self.workspace.marker.tool:
            self.pin.setChecked(False)

    def _pin_shape(self) -> None:
        if self.pin.isChecked() and self.over_shape.isChecked() and (region := self._region()):
            self.pins.add(region)

    def _switch(self) -> None:
        workspace = self.workspace
        if self.over_shape.isChecked() and workspace.inputs.current:
            workspace.display.switch(side_by_side=False)
            workspace.regions.offer(workspace.inputs.current)
        elif not workspace.is_previewing:
            workspace.regions.withdraw()
        self.pin.setChecked(False)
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


def _spectra(
    sides: Sides,
    region: Region,
    pins: list[Region],
    mode: str,
    frame: Frame | None,
    checkpoint: Checkpoint,
) -> Spectra:
    def spectrum(side: Side | None, region: Region, suffix: str = "") -> Named:
        if side is None or not region.lies_in(side[1].window):
            return None
        name, part = side
        mean = part.mean(region.window, region.mask(), checkpoint)
        return name + suffix, continuum_removed(part.cube, mean) if mode == CONTINUUM else mean

    curves = [spectrum(side, region) for side in sides]
    for pin in pins:
        place = " at {}, {}".format(*(span.start for span in pin.window))
        place += " (shape)" * (pin.size != (1, 1))
        curves.append(spectrum(sides.after, pin, place) or spectrum(sides.before, pin, place))
    if mode == DIFFERENCE and (base := curves[2] or curves[0]):
        others = (None if named is base else named for named in curves)
        curves = [named and (f"{named[0]} − {base[0]}", named[1] - base[1]) for named in others]
    count, (rows, columns) = region.mask().sum(), region.window
    where = f"Row {rows.start}, column {columns.start}" if count == 1 else f"Mean of {count} pixels"
    errors = Errors.at(frame, rows.start, columns.start) if frame else None
    return Spectra(
        where if any(curves) else "A difference needs a result or a pin.", curves, errors
    )
