"""The Restore dock: a layer, a preset and Run, with the rest in tabs below."""

from typing import Any

import numpy as np
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QProgressBar, QTabWidget

from ..core.settings import PRESETS
from .history import nearest_preset
from .history_tab import HistoryTab
from .parts import Choice, Dock, Note, button, column, labelled, row
from .save import SaveButton
from .session import Session
from .settings_tab import SettingsTab
from .sweep_tab import SweepTab

PRESET_TIP = (
    "<b>auto</b> estimates its settings from the cube. <b>paper</b> has the published values for "
    "stripes, and <b>paper-dead-lines</b> those for dead lines."
)
BUSY = {"estimate": "Estimating…", "preview": "Previewing…", "run": "Estimating…"}


class RestoreWidget(Dock):
    """Its controls only follow the session; `session` does all that they do."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.session = session = Session.of(napari_viewer)
        self.input = Choice("The cube to restore, as a layer of (bands, rows, columns).")
        self.input.setPlaceholderText("Open a cube first")
        self.input.chosen.connect(session.choose)
        self.preset = Choice(PRESET_TIP)
        self.preset.chosen.connect(session.set_settings)
        self.run = button("Run", "Restore the whole cube.", session.run)
        self.run.setStyleSheet("font-weight: bold")
        tip = "Hold the run after this iteration; you can change settings and carry on."
        self.pause = button("Pause", tip, self._pause_or_resume)
        self.step = button("Step", "Do one iteration, then pause.", lambda: session.run(once=True))
        self.stop = button("Stop", "Stop now, and keep the latest result.", session.stop)
        self.progress = QProgressBar()
        self.message = Note(lines=2)
        self.save = SaveButton(session.stage.parts)
        self.settings = SettingsTab(session)
        self.history = HistoryTab(session)
        self.sweep = SweepTab(session)
        self.tabs = QTabWidget()
        for name in ("settings", "history", "sweep"):
            self.tabs.addTab(getattr(self, name), name.capitalize())
        layout = column(
            labelled({"Input": self.input, "Preset": self.preset}),
            row(self.run, self.pause, self.step, self.stop),
            self.progress,
            self.message,
            self.tabs,
            self.save,
            parent=self,
        )
        layout.setContentsMargins(6, 4, 6, 6)
        layout.setStretchFactor(self.tabs, 1)

        session.said.connect(self.message.say)
        for signal in (
            session.inputs_changed,
            session.settings_changed,
            session.result_changed,
            session.runner.changed,
            session.solver.changed,
            session.sweeper.changed,
            session.stage.results.changed,
        ):
            signal.connect(self._follow)
        self.destroyed.connect(session.halt)
        self.message.say(session.message, session.is_error)
        self._follow()

    def sizeHint(self) -> QSize:
        return QSize(340, 520)

    def undocked(self) -> None:
        self.session.halt()

    def _pause_or_resume(self) -> None:
        if self.session.runner.state != "running":
            self.session.run()
        else:
            self.session.runner.pause()

    def _follow(self) -> None:
        session, state = self.session, self.session.runner.state
        self.input.offer([(layer.name, layer) for layer in session.candidates], session.layer)
        name, changes = nearest_preset(session.settings)
        own = [(f"{name}, changed", session.settings)] if changes else []
        self.preset.offer([*PRESETS.items(), *own], session.settings)
        self.input.setEnabled(state == "idle")
        self.run.setEnabled(state == "idle")
        self.pause.setEnabled(state != "idle")
        self.pause.setText("Resume" if state in ("pausing", "paused") else "Pause")
        self.step.setEnabled(not session.runner.is_working)
        self.stop.setEnabled(state != "idle" or bool(session.solver.task))
        self.save.setEnabled(not session.runner.is_working and session.stage.results.has_result)
        bar, (text, done, total) = self.progress, self._progress()
        if (text, done, total) != (bar.format(), bar.value(), bar.maximum()):
            bar.setUpdatesEnabled(False)  # or the bar would repaint the whole window at once
            bar.setRange(0, total)
            bar.setValue(done)
            bar.setFormat(text)
            bar.setUpdatesEnabled(True)

    def _progress(self) -> tuple[str, int, int]:
        session, task = self.session, self.session.solver.task
        if task == "sweep" and (study := session.sweeper.study):
            done, total = len(session.sweeper.trials), int(np.prod(study.shape))
            return f"Sweep: {done} of {total}", done, total
        run = session.runner.run or session.shown
        if task in BUSY and (task != "run" or not (run and run.step)):
            return BUSY[task], 0, 1
        if not run or not run.step:
            return "Ready", 0, 1
        last, first, second = run.points[-1], run.settings.phase1, run.settings.phase2
        text = f"Phase {last.phase}, iteration {last.iteration}"
        if run.status != "running":
            text += f": {run.status}"
        done = last.iteration + (first.iterations if last.phase == 2 else 0)
        return text, done, done if run.status == "done" else first.iterations + second.iterations
