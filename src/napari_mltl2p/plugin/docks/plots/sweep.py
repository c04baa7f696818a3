"""A sweep as a curve or a heat map."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, Signal

from ....lab.sweeps import Study, Trial
from ...workspace import Workspace
from .chart import BLUE, RED, Chart, curve, name_image, set_curve


class SweepChart(Chart):
    """Ticks are evenly spaced, whatever their values, and a ring marks the settings in use."""

    picked = Signal(object)  # a Trial

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.setFixedHeight(240)
        self.plot = self.add("", "")
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.getAxis("bottom").setStyle(hideOverlappingLabels=False)
        self.line = curve(self.plot, BLUE, dots=True)
        self.line.setSymbolSize(8)
        self.image, self.bar = self.add_image(self.plot, "viridis")
        self.ring = pg.ScatterPlotItem(size=16, pen=pg.mkPen(RED, width=2), brush=None)
        self.plot.addItem(self.ring)
        self._trials: Sequence[Trial] = ()
        self._ticks: dict[str, Sequence[str]] = {}
        self.clicked.connect(self._pick)

    def position(self, side: str, value: float) -> object:
        return self._ticks[side][round(value)]

    def draw(self, study: Study, trials: Sequence[Trial], figure: str) -> None:
        self._trials = trials
        self._ticks = dict(
            zip(("bottom", "left"), (list(axis.ticks) for axis in study.axes), strict=False)
        )
        values = np.full(study.shape, np.nan)
        for trial in trials:
            values[trial.index] = trial.figures.get(figure, np.nan)
        is_map = values.ndim == 2
        for side, axis in zip(("bottom", "left"), study.axes, strict=False):
            self.plot.setLabel(side, axis.name)
            self.plot.getAxis(side).setTicks([list(enumerate(axis.ticks))])
        self.plot.setXRange(-0.5, len(values) - 0.5, padding=0)
        self.image.setVisible(is_map and bool(np.isfinite(values).any()))
        self.bar.setVisible(is_map)
        self.bar.setMaximumWidth(200 if is_map else 0)
        set_curve(self.plot, self.line, np.arange(len(values)), None if is_map else values)
        if is_map:
            self._draw_map(values, figure)
        else:
            self.plot.setLabel("left", figure)
            self.plot.getAxis("left").setTicks(None)
            self.plot.enableAutoRange(axis="y")
        used = [trial.index for trial in trials if trial.settings == self._workspace.settings]
        spots = [index if is_map else (index[0], values[index]) for index in used]
        self.ring.setData(pos=[spot for spot in spots if np.isfinite(spot[1])])
        self.centre_labels()

    def _draw_map(self, values: np.ndarray, figure: str) -> None:
        self.plot.setYRange(-0.5, values.shape[1] - 0.5, padding=0)
        name_image(self.image, self.bar, figure)
        if np.isfinite(values).any():
            low, high = np.nanmin(values), np.nanmax(values)
            self.image.setImage(values, autoLevels=False)
            self.image.setRect(QRectF(-0.5, -0.5, *values.shape))
            self.bar.setLevels((low, max(high, low + 0.01)))

    def _pick(self, plot: pg.PlotItem, x: float, y: float) -> None:
        for trial in self._trials:
            if trial.index == (round(x), round(y))[: len(trial.index)] and not trial.error:
                self.picked.emit(trial)
