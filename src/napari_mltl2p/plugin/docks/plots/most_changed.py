"""The pixels that a run changed most, and the spectrum of each."""

from functools import partial
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QListWidget

from .... import lab
from ....core.numerics.arrays import Array
from ...work.jobs import Checkpoint
from ...work.run import Frame
from ...workspace import Workspace
from .chart import BLUE, GREY, curve, marker, set_curves
from .panel import Measurement, Panel
from .spectrum import band_axis

LIST_WIDTH = 220
TIP = (
    "<p>By the root mean square of D − L over the bands, in units of the noise: about 1 where only "
    "noise went. A line is listed once. Click a pixel to go to it.</p>"
)


class Pixel(NamedTuple):
    altered: lab.Altered  # with its place in the input
    before: Array
    after: Array


class MostChangedPanel(Panel):
    hint = "When a run has ended, the pixels that it changed most are listed here."

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace, workspace.frame_changed, workspace.runner.changed)
        self.plot = self.chart.add("Band", "Value")
        self.chart.add_legend(self.plot, 2)
        self.before, self.after = (curve(self.plot, colour) for colour in (GREY, BLUE))
        self.peak = marker(self.plot)
        self.pixels: list[Pixel] = []
        self.list = QListWidget()
        self.list.setFixedWidth(LIST_WIDTH)
        self.list.setMinimumHeight(1)
        self.list.setStyleSheet("QListWidget::item { padding: 0; margin: 0 }")
        self.list.setToolTip(TIP)
        self.list.currentRowChanged.connect(self._go_to)
        self.list.itemClicked.connect(lambda: self._go_to(self.list.currentRow()))
        workspace.inputs.chosen.connect(self.list.clear)
        self.body.insertWidget(0, self.list)

    def measurement(self) -> Measurement[list[Pixel]] | None:
        self.list.clear()
        frame = None if self.workspace.runner.is_working else self.workspace.shown
        return partial(_most_changed, frame) if frame else None

    def draw(self, pixels: list[Pixel]) -> None:
        self.pixels = pixels
        self.list.addItems(
            f"Row {row}, column {column}: {size:.1f} σ"
            for (row, column, _, size, _), _, _ in pixels
        )
        if pixels:
            self._plot(pixels[0])
            with QSignalBlocker(self.list):  # the canvas stays where it is
                self.list.setCurrentRow(0)
        else:
            self._explain("This run changed no value.")

    def _plot(self, pixel: Pixel) -> None:
        assert self.workspace.source
        (x, label), altered = band_axis(self.workspace.source), pixel.altered
        self.plot.setLabel("bottom", label)
        curves = [("Input", pixel.before), ("L", pixel.after)]
        set_curves(self.plot, (self.before, self.after), x, curves)
        self.peak.setValue(x[altered.band])

    def _go_to(self, index: int) -> None:
        if 0 <= index < len(self.pixels) and self.is_current:
            self._plot(pixel := self.pixels[index])
            row, column, band, _, _ = pixel.altered
            self.workspace.spotlight.show(np.s_[row : row + 1, column : column + 1], band)


def _most_changed(frame: Frame, checkpoint: Checkpoint) -> list[Pixel]:
    source, (top, left), pixels = frame.source, (span.start for span in frame.window), []
    for found in lab.most_altered(frame.step.view("change"), checkpoint=checkpoint):
        placed = found._replace(row=top + found.row, column=left + found.column)
        before = source.read(source.cube.data, (placed.row, placed.column))
        pixels.append(Pixel(placed, before, source.read(frame.step.clean_view, found[:2])))
    return pixels
