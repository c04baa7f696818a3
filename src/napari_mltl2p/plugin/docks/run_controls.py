"""Watching a run: its buttons, its progress, and a slider back through its iterations."""

import time

import numpy as np
from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtWidgets import QCheckBox, QLabel, QProgressBar, QSlider, QWidget

from ..work import progress
from ..work.progress import Progress
from ..workspace import Workspace
from .controls import button, column, row, set_checked

TICK_MS = 200
BRIEF = 0.5  # seconds; a quicker preview is not announced, as the controls would only flicker
BUSY = {"estimate": "Estimating…", "preview": "Previewing…"}


class RunControls(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.run = button("Run", "Restore the whole cube.", workspace.run)
        self.run.setStyleSheet("font-weight: bold")
        self.stop = button("Stop", "Stop now, and keep the latest result.", workspace.stop)
        self.progress = ProgressBar(workspace)
        column(row(self.run, self.stop), self.progress, parent=self)
        self.progress.followed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        runner = self._workspace.runner
        self.run.setText("Resume" if runner.state == "paused" else "Run")
        self.run.setEnabled(runner.state == "paused" or not runner.is_users)
        self.stop.setEnabled(runner.state != "idle" or bool(self.progress.task))


class IterationControls(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        tip = "Hold the run after this iteration; you can change settings and carry on."
        self.pause = button("Pause", tip, self._pause_or_resume)
        tip = "Go one iteration on from the one on show, then pause."
        self.step = button("Step", tip, lambda: workspace.run(once=True))
        self.iteration = QSlider(Qt.Orientation.Horizontal)
        self.iteration.setToolTip("Go back through the iterations of the run on show.")
        self.iteration.setPageStep(1)
        self.iteration.valueChanged.connect(lambda number: workspace.scrub(number - 1))
        self.position = QLabel()
        self.position.setMinimumWidth(self.fontMetrics().horizontalAdvance("00 of 00"))
        self.position.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.every = QCheckBox("Show every iteration")
        self.every.setToolTip("Off: skip pictures where drawing them would slow the run down.")
        self.every.toggled.connect(workspace.runner.show_every_iteration)
        scrubber = row(QLabel("Iteration"), self.iteration, self.position)
        column(row(self.pause, self.step), scrubber, self.every, parent=self)
        for signal in (workspace.result_changed, workspace.solver.changed):
            signal.connect(self._follow)
        self._follow()

    def _pause_or_resume(self) -> None:
        if self._workspace.runner.state != "running":
            self._workspace.run()
        else:
            self._workspace.runner.pause()

    def _follow(self) -> None:
        workspace, runner = self._workspace, self._workspace.runner
        self.pause.setEnabled(runner.state != "idle")
        self.pause.setText("Resume" if runner.state in ("pausing", "paused") else "Pause")
        self.step.setEnabled(not runner.is_working)
        set_checked(self.every, runner.shows_every_iteration)
        frame, wanted = workspace.shown, workspace.timeline.wanted
        count = len(frame.run.points) if frame else 0
        number = frame.index + 1 if frame else 0
        self.iteration.blockSignals(True)
        self.iteration.setRange(min(count, 1), count)
        self.iteration.setValue(number if wanted is None else wanted + 1)
        self.iteration.blockSignals(False)
        self.iteration.setEnabled(workspace.can_scrub and count > 1)
        self.position.setText(f"{number} of {count}" if frame else "")


class ProgressBar(QProgressBar):
    """Follows the solver. Between its signals, a clock keeps the bar moving."""

    followed = Signal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._since = time.perf_counter()  # the latest iteration, or the start of the job
        self._clock = QTimer(self)
        self._clock.timeout.connect(self._follow)
        for signal in (workspace.solver.changed, workspace.runner.stepped):
            signal.connect(self._restart_clock)
        for signal in (
            workspace.result_changed,
            workspace.sweeper.changed,
            workspace.compiler.changed,
        ):
            signal.connect(self._follow)
        self._follow()

    @property
    def task(self) -> str:
        """The solver's, if it is worth telling."""
        task, is_slow = self._workspace.solver.task, time.perf_counter() - self._since > BRIEF
        return task if task != "preview" or is_slow else ""

    def _restart_clock(self) -> None:
        self._since = time.perf_counter()
        if self._workspace.solver.task:
            self._clock.start(TICK_MS)
        else:
            self._clock.stop()
        self._follow()

    def _follow(self) -> None:
        text, done, total = now = self._progress()
        if now != (self.format(), self.value(), self.maximum()):
            self.setUpdatesEnabled(False)  # or the bar would repaint the whole window at once
            self.setRange(0, total)
            self.setValue(done)
            self.setFormat(text)
            self.setUpdatesEnabled(True)
        self.followed.emit()

    def _progress(self) -> Progress:
        workspace, task, source = self._workspace, self.task, self._workspace.source
        if workspace.compiler.is_at_work:
            return Progress("Compiling for this computer, once…")
        if task and source and (state := source.restorer.estimating):
            return progress.of_estimation(state)
        if task == "sweep" and (study := workspace.sweeper.study):
            done, total = len(workspace.sweeper.trials), int(np.prod(study.shape))
            return Progress(f"Sweep: {done} of {total}", done, total)
        if (wanted := workspace.timeline.wanted) is not None:
            done = max(workspace.timeline.reached + 1, 0)
            return Progress(
                f"Computing iteration {wanted + 1} again", min(done, wanted), wanted + 1
            )
        if task in BUSY:
            return Progress(BUSY[task])
        run = workspace.runner.run or (workspace.result.run if workspace.result else None)
        return progress.of_run(run, time.perf_counter() - self._since) if run else Progress("Ready")
