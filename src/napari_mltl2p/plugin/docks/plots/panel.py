"""One tab of the Inspect dock, which does its sums off the GUI thread."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from qtpy.QtCore import QDeadlineTimer, Qt, SignalInstance
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QWidget

from ...work.jobs import Checkpoint, Item, Worker
from ...work.model import alarm
from ...work.words import plain
from ...workspace import Workspace
from ..controls import Note, Part, column, row
from .chart import Chart

Measurement = Callable[[Checkpoint], Item]
REFRESH_MS = 15
SIDE_WIDTH = 164
RUNNING_REFRESH_MS = 1000  # a run has better uses for the processor


class Panel(QWidget):
    """Works only while it is on show, and on one request at a time."""

    hint = ""  # shown in place of the chart while there is nothing to draw

    def __init__(self, workspace: Workspace, *triggers: SignalInstance) -> None:
        super().__init__()
        self.workspace = workspace
        self.chart = Chart(workspace)
        self.chart_controls: list[QWidget] = []  # of use only while something is drawn
        self.note = Note(self.hint)
        self.note.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.body = row(self.chart, self.note, parent=self)
        self.body.setStretch(0, 1)
        self.body.setStretch(1, 1)
        self._worker = Worker(workspace.messages, workspace)
        self._stale = True
        self._timer = alarm(self, self._start)
        self._rested = QDeadlineTimer(0)
        self._worker.changed.connect(self._schedule)
        for signal in (workspace.runner.changed, workspace.preview.changed):
            signal.connect(self._rest)
        self.destroyed.connect(self._worker.retire)
        workspace.inputs.offered.connect(self._restart)
        workspace.inputs.chosen.connect(self.chart.zoom_out)
        for signal in triggers:
            signal.connect(self.refresh)

    @property
    def is_current(self) -> bool:
        return not self._stale and not self._worker.task

    def measurement(self) -> Measurement[object] | None:
        """On the GUI thread: the sums to do for `draw`, or None if there is nothing to draw."""
        raise NotImplementedError

    def draw(self, measured: Any) -> None:
        """Takes what this panel's own measurement returned."""
        raise NotImplementedError

    def add_controls(self, *controls: Part, width: int = SIDE_WIDTH) -> None:
        """Beside the chart, as the dock is low."""
        side = QWidget()
        side.setFixedWidth(width)
        side.setMinimumHeight(1)  # a long note must not raise the dock
        layout = column(*controls, parent=side)
        layout.setSpacing(3)
        layout.addStretch()
        self.body.addWidget(side)

    def refresh(self) -> None:
        self._stale = True
        self._schedule()

    def showEvent(self, event: QShowEvent | None) -> None:
        self._schedule()

    def _restart(self) -> None:
        self._worker.cancel()
        self.refresh()

    def _schedule(self) -> None:
        if self._stale and self.isVisible() and not self._timer.isActive():
            self._timer.start(max(self._rested.remainingTime(), REFRESH_MS))

    def _rest(self) -> None:
        is_busy = self.workspace.runner.is_working or self.workspace.preview.is_due
        self._rested.setRemainingTime(RUNNING_REFRESH_MS * is_busy)
        self._timer.stop()
        self._schedule()

    def _start(self) -> None:
        if self._worker.task:
            return
        self._stale = False
        self._rest()
        if measure := self.measurement() if self.workspace.source else None:
            self._worker.start("plot", partial(_once, measure), self._show, self._fail)
        else:
            self._explain(self.hint if self.workspace.source else "Open a cube to inspect it.")

    def _show(self, measured: object) -> None:
        self._explain("")
        self.draw(measured)
        self.chart.centre_labels()

    def _fail(self, failure: str) -> None:
        if failure:
            self._explain(plain(failure))

    def _explain(self, text: str) -> None:
        self.note.say(text)
        self.chart.setVisible(not text)
        for control in self.chart_controls:
            control.setEnabled(not text)


def _once(measure: Measurement[Item], checkpoint: Checkpoint) -> Iterator[Item]:
    yield measure(checkpoint)
