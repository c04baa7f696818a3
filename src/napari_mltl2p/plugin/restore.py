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
from .settings_tab import SettingsTab
from .sweep_tab import SweepTab
from .workspace import Workspace

PRESET_TIP = (
    "<b>auto</b> estimates its settings from the cube. <b>paper</b> has the published values for "
    "stripes, and <b>paper-dead-lines</b> those for dead lines."
)
BUSY = {"estimate": "Estimating…", "preview": "Previewing…", "run": "Estimating…"}


class RestoreWidget(Dock):
    """Its controls only follow the workspace; `workspace` does all that they do."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.workspace = workspace = Workspace.of(napari_viewer)
        self.input = Choice("The cube to restore, as a layer of (bands, rows, columns).")
        self.input.setPlaceholderText("Open a cube first")
        self.input.chosen.connect(workspace.choose)
        self.preset = Choice(PRESET_TIP)
        self.preset.chosen.connect(workspace.set_settings)
        self.run = button("Run", "Restore the whole cube.", workspace.run)
        self.run.setStyleSheet("font-weight: bold")
        tip = "Hold the run after this iteration; you can change settings and carry on."
        self.pause = button("Pause", tip, self._pause_or_resume)
        self.step = button(
            "Step", "Do one iteration, then pause.", lambda: workspace.run(once=True)
        )
        self.stop = button("Stop", "Stop now, and keep the latest result.", workspace.stop)
        self.progress = QProgressBar()
        self.message = Note(lines=2)
        self.save = SaveButton(workspace.stage.parts)
        self.settings = SettingsTab(workspace)
        self.history = HistoryTab(workspace)
        self.sweep = SweepTab(workspace)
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

        workspace.said.connect(self.message.say)
        for signal in (
            workspace.inputs_changed,
            workspace.settings_changed,
            workspace.result_changed,
            workspace.runner.changed,
            workspace.solver.changed,
            workspace.sweeper.changed,
            workspace.stage.results.changed,
        ):
            signal.connect(self._follow)
        self.destroyed.connect(workspace.halt)
        self.message.say(workspace.message, workspace.is_error)
        self._follow()

    def sizeHint(self) -> QSize:
        return QSize(340, 520)

    def undocked(self) -> None:
        self.workspace.halt()

    def _pause_or_resume(self) -> None:
        if self.workspace.runner.state != "running":
            self.workspace.run()
        else:
            self.workspace.runner.pause()

    def _follow(self) -> None:
        workspace, state = self.workspace, self.workspace.runner.state
        self.input.offer([(layer.name, layer) for layer in workspace.candidates], workspace.layer)
        name, changes = nearest_preset(workspace.settings)
        own = [(f"{name}, changed", workspace.settings)] if changes else []
        self.preset.offer([*PRESETS.items(), *own], workspace.settings)
        self.input.setEnabled(state == "idle")
        self.run.setEnabled(state == "idle")
        self.pause.setEnabled(state != "idle")
        self.pause.setText("Resume" if state in ("pausing", "paused") else "Pause")
        self.step.setEnabled(not workspace.runner.is_working)
        self.stop.setEnabled(state != "idle" or bool(workspace.solver.task))
        self.save.setEnabled(not workspace.runner.is_working and workspace.stage.results.has_result)
        bar, (text, done, total) = self.progress, self._progress()
        if (text, done, total) != (bar.format(), bar.value(), bar.maximum()):
            bar.setUpdatesEnabled(False)  # or the bar would repaint the whole window at once
            bar.setRange(0, total)
            bar.setValue(done)
            bar.setFormat(text)
            bar.setUpdatesEnabled(True)

    def _progress(self) -> tuple[str, int, int]:
        workspace, task = self.workspace, self.workspace.solver.task
        if task == "sweep" and (study := workspace.sweeper.study):
            done, total = len(workspace.sweeper.trials), int(np.prod(study.shape))
            return f"Sweep: {done} of {total}", done, total
        run = workspace.runner.run or workspace.shown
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
