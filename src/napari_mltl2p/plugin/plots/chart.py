"""pyqtgraph plots in napari's colours, which do their sums off the GUI thread."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QDeadlineTimer, Qt, Signal
from qtpy.QtGui import QFont
from qtpy.QtWidgets import QWidget

from ..jobs import Checkpoint, Lane, alarm
from ..parts import Note, column
from ..workspace import Workspace

# Legible on the dark theme and on the light one, and to colour-blind eyes.
GREY, BLUE, ORANGE, GREEN, PINK, RED = (
    "#8f949c", "#2f9bea", "#e69f00", "#00a67d", "#cc79a7", "#e5534b",
)  # fmt: skip
REFRESH_MS = 15
RUNNING_REFRESH_MS = 1000  # a run has better uses for the processor


class Chart(pg.GraphicsLayoutWidget):
    """Plots in a row."""

    clicked = Signal(object, float, float)  # the plot, and where in its data

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.plots: list[pg.PlotItem] = []
        self.colour_bars: list[pg.ColorBarItem] = []
        self._workspace = workspace
        self.setMinimumSize(200, 130)
        self.ci.setContentsMargins(2, 2, 6, 4)
        self.scene().sigMouseClicked.connect(self._click)
        workspace.watcher.theme_changed.connect(self.apply_theme)

    def add(self, x_label: str, y_label: str) -> pg.PlotItem:
        plot = self.addPlot(enableMenu=False)
        plot.setLabels(bottom=x_label, left=y_label)
        for side in ("bottom", "left"):
            plot.getAxis(side).enableAutoSIPrefix(False)
        self.plots.append(plot)
        self.apply_theme()
        return plot

    def add_legend(self, plot: pg.PlotItem, columns: int) -> None:
        """Above the plot, where it hides no curve."""
        plot.legend = pg.LegendItem(colCount=columns, horSpacing=2, sampleType=_Swatch)
        plot.legend.layout.setContentsMargins(0, 0, 0, 0)
        plot.legend.setParentItem(plot)
        plot.legend.anchor((1, 0), (1, 0))
        plot.layout.setRowFixedHeight(1, 20)
        self.apply_theme()

    def add_image(self, plot: pg.PlotItem, colours: str) -> tuple[pg.ImageItem, pg.ColorBarItem]:
        image = pg.ImageItem(axisOrder="col-major")
        plot.addItem(image)
        bar = pg.ColorBarItem(colorMap=colours, interactive=False, width=8, colorMapMenu=False)
        bar.setImageItem(image, insert_in=plot)
        bar.axis.setWidth(None)
        bar.axis.enableAutoSIPrefix(False)
        self.colour_bars.append(bar)
        self.apply_theme()
        return image, bar

    def apply_theme(self) -> None:
        theme = get_theme(self._workspace.viewer.theme)
        text, line = theme.text.as_hex(), theme.secondary.as_hex()
        self.setBackground(theme.background.as_hex())
        font = QFont(self.font())
        font.setPointSize(8)
        axes = [plot.getAxis(side) for plot in self.plots for side in ("bottom", "left")]
        for axis in [*axes, *(bar.axis for bar in self.colour_bars)]:
            axis.setPen(line)
            axis.setTextPen(text)
            axis.setTickFont(font)
        for legend in [plot.legend for plot in self.plots if plot.legend is not None]:
            legend.setLabelTextColor(text)
            for _, label in legend.items:
                label.setText(label.text, color=text)

    def _click(self, event: Any) -> None:
        for plot in self.plots:
            inside = plot.vb.sceneBoundingRect().contains(event.scenePos())
            if inside and event.button() == Qt.MouseButton.LeftButton:
                point = plot.vb.mapSceneToView(event.scenePos())
                self.clicked.emit(plot, point.x(), point.y())


class _Swatch(pg.ItemSample):
    """A short level line, so that five fit over a narrow plot."""

    def __init__(self, item: Any) -> None:
        super().__init__(item)
        self.setFixedWidth(12)

    def paint(self, painter: Any, *_: Any) -> None:
        painter.setPen(pg.mkPen(pg.mkPen(self.item.opts["pen"]).color(), width=3))
        painter.drawLine(2, 10, 10, 10)


def curve(plot: pg.PlotItem, colour: str, name: str | None = None, dots: bool = False) -> Any:
    """A line that breaks at NaN."""
    marks = {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": colour}
    return plot.plot(
        pen=colour, name=name, connect="finite", antialias=True, **marks if dots else {}
    )


def marker(plot: pg.PlotItem, angle: int = 90) -> pg.InfiniteLine:
    line = pg.InfiniteLine(angle=angle, pen=pg.mkPen(GREY, style=Qt.PenStyle.DashLine))
    plot.addItem(line, ignoreBounds=True)
    return line


def set_curve(plot: pg.PlotItem, line: Any, x: Any, y: Any) -> None:
    """Draw a curve; one with nothing to show leaves the legend too."""
    shown = y is not None and bool(np.isfinite(y).any())
    line.setData(*((x, y) if shown else ([], [])))
    if plot.legend is not None and shown != (plot.legend.getLabel(line) is not None):
        if shown:
            plot.legend.addItem(line, line.name())
        else:
            plot.legend.removeItem(line)


class Panel(QWidget):
    """One tab of plots. It works only while it is on show, and on one request at a time."""

    hint = ""  # shown in place of the chart while there is nothing to draw

    def __init__(self, workspace: Workspace, *triggers: Any) -> None:
        super().__init__()
        self.workspace = workspace
        self.chart = Chart(workspace)
        self.chart_controls: list[QWidget] = []  # of use only while something is drawn
        self.note = Note(self.hint)
        self.note.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.body = column(self.chart, self.note, parent=self)
        self.body.setStretch(0, 1)
        self.body.setStretch(1, 1)
        self._lane = Lane(workspace)
        self._stale = True
        self._timer = alarm(self, self._start)
        self._rested = QDeadlineTimer(0)
        self._lane.changed.connect(self._schedule)
        workspace.runner.changed.connect(self._rest)
        self.destroyed.connect(self._lane.retire)
        workspace.inputs_changed.connect(self._restart)
        for signal in triggers:
            signal.connect(self.refresh)

    @property
    def is_current(self) -> bool:
        return not self._stale and not self._lane.task

    def measurement(self) -> Callable[[Checkpoint], Any] | None:
        """On the GUI thread: the sums to do for `draw`, or None if there is nothing to draw."""
        raise NotImplementedError

    def draw(self, measured: Any) -> None:
        raise NotImplementedError

    def refresh(self, *_: Any) -> None:
        self._stale = True
        self._schedule()

    def showEvent(self, event: Any) -> None:
        self._schedule()

    def _restart(self) -> None:
        self._lane.cancel()
        self.refresh()

    def _schedule(self) -> None:
        if self._stale and self.isVisible() and not self._timer.isActive():
            self._timer.start(max(self._rested.remainingTime(), REFRESH_MS))

    def _rest(self) -> None:
        self._rested.setRemainingTime(RUNNING_REFRESH_MS * self.workspace.runner.is_working)
        self._timer.stop()
        self._schedule()

    def _start(self) -> None:
        if self._lane.task:
            return
        self._stale = False
        self._rest()
        if measure := self.measurement() if self.workspace.source else None:
            self._lane.start("plot", partial(_once, measure), self._show, self._fail)
        else:
            self._explain(self.hint if self.workspace.source else "Open a cube to inspect it.")

    def _show(self, measured: Any) -> None:
        self._explain("")
        self.draw(measured)

    def _fail(self, failure: str) -> None:
        if failure:
            self._explain(failure)

    def _explain(self, text: str) -> None:
        self.note.say(text)
        self.chart.setVisible(not text)
        for control in self.chart_controls:
            control.setEnabled(not text)


def _once(measure: Callable[[Checkpoint], Any], checkpoint: Checkpoint) -> Iterator[Any]:
    yield measure(checkpoint)
