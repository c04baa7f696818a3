"""An axis that counts a run's iterations, on which a click goes back to one."""

from collections.abc import Sequence

import pyqtgraph as pg

from ...work.run import Point
from ...workspace import Workspace
from .chart import GREY, Chart, marker


class IterationAxis:
    """Counts from 1 through both phases. A solid line marks the iteration on show."""

    def __init__(self, workspace: Workspace, chart: Chart, plot: pg.PlotItem) -> None:
        self._workspace, self._plot = workspace, plot
        self.boundary = marker(plot)
        self.shown = pg.InfiniteLine(movable=True, pen=pg.mkPen(GREY, width=2))
        self.shown.setToolTip("The iteration on show. Drag it, or click another.")
        self.shown.sigDragged.connect(self._drag)
        plot.addItem(self.shown, ignoreBounds=True)
        chart.clicked.connect(self._click)

    def mark(self, points: Sequence[Point], index: int) -> None:
        """Fit the axis to whole iterations, and put a dashed line between the phases."""
        first = sum(point.phase == 1 for point in points)
        self.boundary.setVisible(0 < first < len(points))
        self.boundary.setValue(first + 0.5)
        self.shown.setBounds((1, len(points)))
        if not self.shown.moving:
            self.shown.setValue(index + 1)
        self._plot.setXRange(0.5, len(points) + 0.5, padding=0)
        stride = next(n for n in (1, 2, 5, 10, 20, 50, 100, 500) if len(points) <= 6 * n)
        self._plot.getAxis("bottom").setTickSpacing(levels=[(stride, 0)])

    def _click(self, plot: pg.PlotItem, x: float, y: float) -> None:
        if plot is self._plot:
            self._workspace.scrub(round(x) - 1)

    def _drag(self) -> None:
        self._workspace.scrub(round(self.shown.value()) - 1)
