"""The Save button: write the parts of a result off the GUI thread."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QDialog, QDialogButtonBox, QMessageBox, QPushButton, QWidget

from ...io import Cube, write_cube
from ...io.errors import explain
from ...io.writing import FORMATS, files_of, format_of, part_path
from ..canvas.layers import layer_name
from ..work.jobs import Checkpoint, Worker
from ..work.messages import Messages
from .controls import WARNING, Choice, Note, ask_save_path, column, labelled, row

LABEL = "Save…"


@dataclass(frozen=True)
class Saveable:
    """The parts of a result, and the words that tell it from any other."""

    cubes: Mapping[str, Cube]
    title: str  # such as "run 3"
    details: str
    caveat: str = ""


class SaveDialog(QDialog):
    """Asks which parts to save, in which format and type."""

    def __init__(self, result: Saveable, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Save {result.title}")
        cubes = result.cubes
        first = next(iter(cubes.values()))
        self.parts = {part: QCheckBox(part) for part in cubes}
        formats = [(f"{kind} ({suffixes[0]})", suffixes[0]) for kind, suffixes in FORMATS.items()]
        self.format = Choice("Every format keeps the wavelengths, map position and settings.")
        self.format.offer(formats, _usual_suffix(first))
        types = [("float32", "float32"), (f"as the source ({first.source_dtype})", "source")]
        self.dtype = Choice(
            "Whole numbers are rounded and clipped. S and the residual have negative values.",
            types if first.source_dtype not in (None, "float32") else types[:1],
        )
        kinds = QDialogButtonBox.StandardButton
        self.buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        for part, box in self.parts.items():
            box.setChecked(cubes[part] is first)
            box.toggled.connect(self._need_a_part)
        parts = row(*self.parts.values())
        form = labelled({"Parts": parts, "Format": self.format, "Type": self.dtype})
        hint = Note("Next you name the file. Any further parts go beside it, such as NAME_S.")
        self.details, self.caveat = Note(result.details), Note()
        layout = column(self.details, self.caveat, form, hint, self.buttons, parent=self)
        layout.setContentsMargins(9, 9, 9, 9)
        self.caveat.say(result.caveat, WARNING)
        self.setMinimumWidth(320)

    def chosen_parts(self) -> list[str]:
        return [part for part, box in self.parts.items() if box.isChecked()]

    def _need_a_part(self) -> None:
        if ok := self.buttons.button(QDialogButtonBox.StandardButton.Ok):
            ok.setEnabled(bool(self.chosen_parts()))


class SaveButton(QPushButton):
    """Saves what `result` gives when it is clicked. While it works, a click cancels."""

    def __init__(self, result: Callable[[], Saveable | None], messages: Messages) -> None:
        super().__init__(LABEL)
        self._result, self._messages = result, messages
        self.worker = Worker(messages, self)
        self.setToolTip("Write L, S or the residual as ENVI, GeoTIFF, MATLAB, HDF5 or NumPy.")
        self.clicked.connect(self._click)
        self.worker.changed.connect(self._show_state)

    def save(
        self,
        path: Path,
        parts: Sequence[str],
        dtype: str = "float32",
        result: Saveable | None = None,
    ) -> None:
        """Write the first part to `path`, which may be replaced, and the others beside it."""
        result = result or self._present_result()
        cubes = {path: result.cubes[parts[0]]}
        cubes |= {part_path(path, _tag(part)): result.cubes[part] for part in parts[1:]}
        confirmed = files_of(path) if path.exists() else ()
        files = [file for target in cubes for file in files_of(target)]
        taken = [file for file in files if file.exists()]
        unasked = [file.name for file in taken if file not in confirmed]
        if unasked and not self._may_replace(unasked):
            return

        def work(checkpoint: Checkpoint) -> Iterator[str]:
            for number, (target, cube) in enumerate(cubes.items(), 1):
                yield f"Saving {number}/{len(cubes)}: cancel"
                overwrite = any(file in taken for file in files_of(target))
                write_cube(
                    target, cube, dtype=dtype, overwrite=overwrite, progress=lambda *_: checkpoint()
                )

        def report(failure: str) -> None:
            names = ", ".join(target.name for target in cubes)
            warned = ", with a warning" * bool(self._messages.warnings_of("save"))
            if failure:
                self._messages.complain(f"Not saved. {failure}")
            else:
                self._messages.say(f"Saved {result.title} as {names} in {path.parent}{warned}.")

        self.worker.start("save", work, self.setText, report)

    def _click(self) -> None:
        if self.worker.task:
            self.worker.cancel()
            self._messages.say("Saving was cancelled. No file is half written.")
            return
        try:
            self._ask()
        except (ValueError, OSError) as error:
            self._messages.complain(f"Not saved. {explain(error)}")

    def _present_result(self) -> Saveable:
        if (result := self._result()) is None:
            raise ValueError("There is no result to save yet. Press Run first.")
        return result

    def _ask(self) -> None:
        result = self._present_result()  # that which the dialog names, whatever happens meanwhile
        dialog = SaveDialog(result, self)
        accepted = dialog.exec()
        parts, suffix, dtype = dialog.chosen_parts(), dialog.format.value, dialog.dtype.value
        dialog.deleteLater()
        if accepted:
            stem = layer_name(Path(result.cubes[parts[0]].source or "cube"))
            tag = "restored" if parts[0] == "L" else _tag(parts[0])
            if path := ask_save_path(self, f"{stem}_{tag}{suffix}"):
                self.save(path, parts, dtype, result)

    def _may_replace(self, names: list[str]) -> bool:
        answers = QMessageBox.StandardButton
        question = "These files exist too. Replace them?\n\n" + "\n".join(names)
        box = QMessageBox(
            QMessageBox.Icon.Question, "Save", question, answers.Yes | answers.No, self
        )
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setDefaultButton(answers.No)
        answer = box.exec()
        box.deleteLater()
        return answer == answers.Yes

    def _show_state(self) -> None:
        if not self.worker.task:
            self.setText(LABEL)


def _tag(part: str) -> str:
    return part if len(part) == 1 else part.lower()


def _usual_suffix(cube: Cube) -> str:
    """The source's format where that can be written, and otherwise ENVI."""
    try:
        return FORMATS[format_of(Path(cube.source))][0]
    except ValueError:
        return FORMATS["ENVI"][0]
