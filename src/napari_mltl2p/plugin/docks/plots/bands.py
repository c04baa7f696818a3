"""Bands on a plot: shades over the bad and the left out, and picking some by a drag."""

import numpy as np
import pyqtgraph as pg
from pyqtgraph.GraphicsScene.mouseEvents import MouseDragEvent
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtGui import QBrush

from ....core.numerics.arrays import Array
from ....io.model.band_runs import bands_text, parse_bands
from ...work.model import Model
from ...workspace import Workspace
from .chart import GREY, ORANGE

BAD, LEFT_OUT = "The file calls these bands bad.", "These bands are left out, and pass through."


class BandShades(Model):
    """Bands lie along the plot's bottom, or with `upright` along its left side."""

    def __init__(
        self, workspace: Workspace, plot: pg.PlotItem, parent: QObject, upright: bool = False
    ) -> None:
        super().__init__(parent)
        self.shades: list[pg.LinearRegionItem] = []
        self._marking, self._plot, self._upright = workspace.marking, plot, upright
        self._places: Array | None = None
        workspace.marking.changed.connect(self._draw)

    def place(self, places: Array) -> None:
        """Say where on the axis each band of the input lies."""
        self._places = places
        self._draw()

    def _draw(self) -> None:
        for shade in self.shades:
            self._plot.vb.removeItem(shade)
        self.shades, marks, places = [], self._marking.marks, self._places
        if marks is None or places is None or len(places) != marks.shape[2]:
            return
        half = np.median(np.abs(np.diff(places))) / 2 if len(places) > 1 else 0.5
        way = "horizontal" if self._upright else "vertical"
        for bands, tip, brush in (
            (self._marking.bad_bands, BAD, pg.mkBrush(f"{GREY}55")),
            (marks.skipped, LEFT_OUT, QBrush(pg.mkColor(ORANGE), Qt.BrushStyle.BDiagPattern)),
        ):
            for run in parse_bands(bands_text(bands)):
                ends = places[run].min() - half, places[run].max() + half
                shade = pg.LinearRegionItem(ends, way, brush, pg.mkPen(None), movable=False)
                shade.setToolTip(tip)
                self._plot.vb.addItem(shade, ignoreBounds=True)
                self.shades.append(shade)


class SelectingView(pg.ViewBox):
    """While it `selects`, a drag picks a stretch of the bottom axis in place of panning."""

    selected = Signal(float, float)  # from where the drag began to where it ended

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.selects = False
        self._stretch = pg.LinearRegionItem(brush=f"{ORANGE}44", pen=ORANGE, movable=False)
        self._stretch.hide()
        self.addItem(self._stretch, ignoreBounds=True)

    def mouseDragEvent(self, event: MouseDragEvent, axis: int | None = None) -> None:
        if not (self.selects and axis is None and event.button() == Qt.MouseButton.LeftButton):
            super().mouseDragEvent(event, axis)
            return
        event.accept()
        ends = [self.mapToView(at).x() for at in (event.buttonDownPos(), event.pos())]
        self._stretch.setRegion(ends)
        self._stretch.setVisible(not event.isFinish())
        if event.isFinish():
            self.selected.emit(*ends)
