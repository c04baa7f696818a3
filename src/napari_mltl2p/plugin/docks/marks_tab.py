"""The user's word: tools that mark values as bad or as scene, and the bands to leave out."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QCheckBox, QFileDialog, QLineEdit, QSpinBox, QWidget

from ...core.inputs.marks import BAD, KEEP, UNMARKED
from ...io.model.band_runs import bands_text, parse_bands
from ...marks_file import SUFFIX, save_marks
from ..canvas.layers import layer_name
from ..workspace import Workspace
from .controls import (
    Choice,
    button,
    column,
    labelled,
    row,
    save_with_dialog,
    scrolling,
    set_checked,
)

TOOLS = {
    "column": "Click a column in any pane, or in the Stripes map.",
    "row": "Click a row in any pane, or in the Stripes map.",
    "brush": "Paint a region in any pane.",
}
VERDICTS = [
    ("Bad: replace it (pink)", BAD),
    ("Keep: it is scene (green)", KEEP),
    ("Erase marks", UNMARKED),
]
SKIP_TIP = (
    "<p>These bands pass through untouched. They count from 0, and 0:5 ends before band 5. "
    "You can also drag over them in Inspect's Spectrum.</p>"
)


class MarksTab(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._marking, self._marker = marking, marker = workspace.marking, workspace.marker
        self.tools = {
            tool: button(tool.capitalize(), tip, partial(self._use, tool), checkable=True)
            for tool, tip in TOOLS.items()
        }
        self.brush = QSpinBox()
        self.brush.setRange(1, 999)
        self.brush.setValue(marker.brush)
        self.brush.setToolTip("The width of the brush, in pixels of the cube.")
        self.brush.valueChanged.connect(partial(setattr, marker, "brush"))
        tip = "Bad values are replaced. Of those that you keep, nothing goes to S."
        self.verdict = Choice(tip, VERDICTS)
        self.verdict.chosen.connect(partial(setattr, marking, "verdict"))
        tip = "Which bands the next mark is for."
        self.scope = Choice(tip, [("The band on show", False), ("All bands", True)])
        self.scope.chosen.connect(partial(setattr, marking, "in_all_bands"))
        self.shown = QCheckBox("Show the marks")
        self.shown.toggled.connect(marker.show_marks)
        self.skipped = QLineEdit()
        self.skipped.setPlaceholderText("such as 0:5,104:113")
        self.skipped.setToolTip(SKIP_TIP)
        self.skipped.setClearButtonEnabled(True)
        self.skipped.editingFinished.connect(self._skip_typed)
        self.skipped.textEdited.connect(lambda text: None if text else marking.skip(()))
        self.bad_bands = QCheckBox()
        self.bad_bands.setToolTip("They are shaded grey in the plots.")
        self.bad_bands.toggled.connect(self._skip_bad)
        self.undo = button("Undo", "Take back the last change to the marks.", marking.undo)
        self.clear = button("Clear", "Remove all marks, and leave no band out.", marking.clear)
        self.load = button("Load…", "Replace the marks by saved ones.", self._load)
        self.save = button("Save…", "For later, or for `mltl2p restore --marks`.", self._save)
        tools = row(*self.tools.values(), self.brush)
        area = scrolling(
            labelled({"Mark": tools, "As": self.verdict, "In": self.scope, "": self.shown}),
            labelled({"Leave out bands": self.skipped}),
            self.bad_bands,
            row(self.undo, self.clear, self.load, self.save),
        )
        column(area, parent=self)
        for signal in (marking.changed, marker.changed):
            signal.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        marking, marks = self._marking, self._marking.marks
        self.setEnabled(marks is not None)
        for tool, switch in self.tools.items():
            set_checked(switch, tool == self._marker.tool)
        self.brush.setEnabled(self._marker.tool == "brush")
        set_checked(self.shown, self._marker.shows_marks)
        skipped, bad = marks.skipped if marks else (), marking.bad_bands
        self.skipped.setText(bands_text(skipped))
        self.bad_bands.setText(f"Leave out the file's bad bands ({len(bad)})")
        self.bad_bands.setVisible(bool(bad))
        set_checked(self.bad_bands, bad <= set(skipped))
        self.undo.setEnabled(marking.can_undo)
        for control in (self.clear, self.save):
            control.setEnabled(bool(marks))

    def _use(self, tool: str) -> None:
        workspace = self._workspace
        self._marker.use(tool if self.tools[tool].isChecked() else "")
        if workspace.is_previewing and workspace.inputs.current and not self._marker.tool:
            workspace.regions.offer(workspace.inputs.current)

    def _skip_typed(self) -> None:
        if not self.skipped.isModified():
            return
        try:
            self._marking.skip(parse_bands(self.skipped.text()))
        except ValueError as error:
            self._workspace.messages.complain(str(error))
        self._follow()  # what is refused springs back

    def _skip_bad(self, left_out: bool) -> None:
        self._marking.switch_bands(self._marking.bad_bands, left_out)
        self._follow()

    def _load(self) -> None:
        kinds = "Marks (*.json);;All files (*)"
        if path := QFileDialog.getOpenFileName(self, "Load marks", "", kinds)[0]:
            self._marking.load(path)

    def _save(self) -> None:
        if (marks := self._marking.marks) and (source := self._workspace.source):
            write = partial(save_marks, marks=marks, overwrite=True)
            name = layer_name(Path(source.cube.source or "cube")) + SUFFIX
            save_with_dialog(self, name, write, self._workspace.messages)
