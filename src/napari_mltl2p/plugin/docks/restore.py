"""The Restore dock: a layer and Run, tabs to adjust and to judge in, and Save."""

from napari import Viewer
from qtpy.QtCore import QSize

from ...core.pipeline.outputs import OUTPUTS
from ..work.history import describe_run
from ..work.words import plain
from ..workspace import Workspace
from .batch_tab import BatchTab
from .compare_tab import CompareTab
from .controls import (
    ORDERS,
    WARNING,
    Choice,
    MessageView,
    Note,
    TextBox,
    button,
    column,
    labelled,
    row,
)
from .dock import SIDE_WIDTH, Dock, widget
from .history_tab import HistoryTab
from .marks_tab import MarksTab
from .pages import Page, Pages
from .review_tab import ReviewTab
from .run_controls import IterationControls, RunControls
from .save import Saveable, SaveButton
from .settings_tab import SettingsTab
from .sweep_tab import SweepTab
from .workspace_menu import WorkspaceButton

GUESSED = "A guess: nothing says which axis is the bands. The slider should go through them."
OUTDATED = "It was made with other settings, marks, profile or data than those now shown."


class RestoreWidget(Dock):
    """Its controls only follow the workspace; `workspace` does all that they do."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.workspace = workspace = Workspace.of(napari_viewer)
        workspace.set_alert(True)
        self.input = Choice("The layer to restore: a cube, a picture, or a series of cubes.")
        self.input.setPlaceholderText("Open a cube first")
        self.input.chosen.connect(workspace.choose)
        self.load = button("Open…", "Go to the Load dock.", lambda: self._go_to("Load"))
        self.axes = Choice("The order in which the layer's data held the cube's axes.", ORDERS)
        self.axes.chosen.connect(workspace.inputs.set_axes)
        self.guess = Note(GUESSED)
        self.knowledge = Note()
        self.controls = RunControls(workspace)
        self.iterations = IterationControls(workspace)
        self.message_view = MessageView(workspace.messages, lines=4)
        self.sweep = SweepTab(workspace)
        self.settings = SettingsTab(workspace, self.iterations, self.sweep.suggest_strength)
        self.review = ReviewTab(workspace)
        self.marks = MarksTab(workspace)
        self.history = HistoryTab(workspace)
        self.compare = CompareTab(workspace, self.history)
        self.batch = BatchTab(workspace)
        self.tabs = Pages()
        self.tabs.addTab(Page(self.settings, "Sweep a setting", self.sweep), "Adjust")
        self.tabs.addTab(Page(self.review, "Mark what you know", self.marks), "Review")
        self.tabs.addTab(self.compare, "Compare")
        self.tabs.addTab(self.batch, "Batch")
        tip = "Go to the Inspect dock, for the views and plots."
        self.inspect = button("Inspect", tip, lambda: self._go_to("Inspect"))
        self.save = SaveButton(self._saveable, workspace.messages)
        self.saves = Note()
        self.files = WorkspaceButton(workspace.viewer)
        tip = "Bring back the settings, marks, history and view that this cube last had."
        self.resume = button("Take it up", tip, workspace.keeper.take_offer)
        self._lay_out()
        for signal in (
            workspace.inputs.offered,
            workspace.keeper.offered,
            workspace.settings_changed,
            workspace.result_changed,
        ):
            signal.connect(self._follow)
        self.destroyed.connect(workspace.halt)
        self._follow()

    def sizeHint(self) -> QSize:
        return QSize(SIDE_WIDTH, 520)

    def undocked(self) -> None:
        self.workspace.halt()
        self.workspace.set_alert(False)

    def _lay_out(self) -> None:
        chooser = row(self.input, self.load)
        chooser.setStretch(0, 1)
        self._form = labelled({"Input": chooser, "Stored as": self.axes})
        self._form.insertRow(2, self.guess)
        notes = TextBox(self.saves, self.knowledge, lines=2)
        parts = (self.controls, row(self.message_view, self.resume), self.tabs, notes)
        layout = column(self._form, *parts, row(self.inspect, self.files, self.save), parent=self)
        layout.setContentsMargins(6, 4, 6, 6)
        layout.setStretchFactor(self.tabs, 1)

    def _go_to(self, name: str) -> None:
        widget(self.workspace.viewer, name).bring_forward()

    def _saveable(self) -> Saveable | None:
        if not (frame := self.workspace.result):
            return None
        names = {output.label: name for name, output in OUTPUTS.items()}
        # The slow ones are worked out only if they are chosen.
        cubes = {part: frame.described(frame.step.clean_view, name) for part, name in names.items()}
        made = describe_run(frame.run, frame.settings)
        details = f"{frame.title.capitalize()}, on {frame.run.name}: {made}"
        caveats = [*[OUTDATED] * self.workspace.is_outdated(frame), *map(plain, frame.run.doubts)]
        return Saveable(
            cubes,
            frame.title,
            details,
            "\n".join(caveats),
            lambda part, checkpoint: frame.output(names[part], checkpoint),
        )

    def _follow(self) -> None:
        workspace, inputs, runner = self.workspace, self.workspace.inputs, self.workspace.runner
        self.input.offer([(layer.name, layer) for layer in inputs.candidates], inputs.layer)
        self.axes.offer(ORDERS, inputs.guessed_axes)
        for part in (self.axes, self._form.labelForField(self.axes), self.guess):
            if part:
                part.setHidden(inputs.guessed_axes is None)
        for choice in (self.input, self.axes):
            choice.setEnabled(not runner.is_users)
        self.resume.setVisible(workspace.keeper.offer is not None)
        doubts = len(workspace.shown.run.doubts) if workspace.shown else 0
        if (title := "Review" + f" ({doubts})" * bool(doubts)) != self.tabs.tabText(1):
            self.tabs.setTabText(1, title)  # which repaints the whole window
        knowledge = workspace.source.knowledge.summary if workspace.source else ""
        self.knowledge.say(f"With {knowledge}." if knowledge else "")
        frame = None if runner.is_working else workspace.result
        self.save.setEnabled(frame is not None or bool(self.save.worker.task))
        if frame and workspace.is_outdated(frame):
            self.saves.say(f"Save writes {frame.title}, which is outdated. Press Run.", WARNING)
        else:
            self.saves.say(f"Save writes {frame.title}." if frame else "")
