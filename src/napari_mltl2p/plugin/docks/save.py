"""The Save button: write the parts of a result off the GUI thread."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QDialog, QDialogButtonBox, QMessageBox, QPushButton, QWidget

from ...core.pipeline.outputs import OUTPUTS
from ...io import Cube, write_cube
from ...io.listing import bare_name
from ...io.model.errors import explain
from ...io.writing.saving import (
    FORMATS,
    SOURCE,
    files_of,
    format_of,
    part_path,
    require_savable,
    source_name,
)
from ..canvas.layers import layer_name
from ..work.jobs import Checkpoint, Worker
from ..work.messages import Messages
from .controls import WARNING, Choice, Note, ask_save_path, column, labelled, row

LABEL = "Save…"
FORMAT_TIP = (
    "All keep the wavelengths and the settings. If one cannot hold the map position or other "
    "metadata, a warning names one that can."
)
BESIDE = "Next you name the file. Any further parts go beside it, such as NAME_S{}."
SLOW = " It takes some more time."
# Whole numbers of the source's type would not hold these.
OWN_TYPES = {
    o.label: o.dtype or "float32" for o in OUTPUTS.values() if o.is_slow or o.kind == "ratio"
}
COPY = "L goes into a copy of the source, in its type, and all else in it stays as it is. "


@dataclass(frozen=True)
class Saveable:
    """The parts of a result, and the words that tell it from any other."""

    cubes: Mapping[str, Cube]
    title: str  # such as "run 3"
    details: str
    caveat: str = ""
    make: Callable[[str, Checkpoint], Cube] | None = None  # a part, if `cubes` only describe them


class SaveDialog(QDialog):
    """Asks which parts to save, in which format and type."""

    def __init__(self, result: Saveable, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Save {result.title}")
        cubes = result.cubes
        first = next(iter(cubes.values()))
        self.parts = {part: QCheckBox(part) for part in cubes}
        for output in OUTPUTS.values():
            if output.label in self.parts:
                self.parts[output.label].setToolTip(output.help + SLOW * output.is_slow)
        formats = [(f"{kind} ({suffixes[0]})", suffixes[0]) for kind, suffixes in FORMATS.items()]
        if "L" in cubes and (name := source_name(cubes["L"])):
            formats.append((f"A copy of the source ({name})", SOURCE))
        self._usual_suffix = _usual_suffix(first)
        self.format = Choice(FORMAT_TIP)
        self.format.offer(formats, self._usual_suffix)
        self.format.chosen.connect(self._follow_format)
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
        boxes = list(self.parts.values())
        parts = column(row(*boxes[:3]), row(*boxes[3:]))
        form = labelled({"Parts": parts, "Format": self.format, "Type": self.dtype})
        self.hint = Note(lines=3)
        self.details, self.caveat = Note(result.details), Note()
        layout = column(self.details, self.caveat, form, self.hint, self.buttons, parent=self)
        layout.setContentsMargins(9, 9, 9, 9)
        self.caveat.say(result.caveat, WARNING)
        self.setMinimumWidth(380)
        self._follow_format()

    def chosen_parts(self) -> list[str]:
        return [part for part, box in self.parts.items() if box.isChecked()]

    def _follow_format(self) -> None:
        is_copy = self.format.value == SOURCE
        if box := self.parts.get("L"):
            box.setChecked(box.isChecked() or is_copy)
            box.setEnabled(not is_copy)
        self.dtype.setEnabled(not is_copy)
        if is_copy:
            self.dtype.setCurrentIndex(self.dtype.count() - 1)
        suffix = self._usual_suffix if is_copy else self.format.value
        self.hint.say(COPY * is_copy + BESIDE.format(suffix))

    def _need_a_part(self) -> None:
        if ok := self.buttons.button(QDialogButtonBox.StandardButton.Ok):
            ok.setEnabled(bool(self.chosen_parts()))


class SaveButton(QPushButton):
    """Saves what `result` gives when it is clicked. While it works, a click cancels."""

    def __init__(self, result: Callable[[], Saveable | None], messages: Messages) -> None:
        super().__init__(LABEL)
        self._result, self._messages = result, messages
        self.worker = Worker(messages, self)
        self.setToolTip("Write L, S, the uncertainty and more, or L into a copy of its source.")
        self.clicked.connect(self._click)
        self.worker.changed.connect(self._show_state)

    def save(
        self,
        path: Path,
        parts: Sequence[str],
        dtype: str = "float32",
        result: Saveable | None = None,
        format: str | None = None,
    ) -> None:
        """Write the first part to `path`, which may be replaced, and the others beside it.

        With the `format` "source", the first goes into a copy of its product.
        """
        result = result or self._present_result()
        first, is_copy = result.cubes[parts[0]], format == SOURCE
        plain = path.with_name(bare_name(path) + _usual_suffix(first)) if is_copy else path
        writes = {path: (first, format, None if is_copy else OWN_TYPES.get(parts[0], dtype))}
        for part in parts[1:]:
            writes[part_path(plain, _tag(part))] = (
                result.cubes[part],
                None,
                OWN_TYPES.get(part, dtype),
            )
        files = {
            target: files_of(target, cube if kind else None)
            for target, (cube, kind, _) in writes.items()
        }
        # The dialog has asked about the file that was named, and so about ENVI's other one.
        confirmed = () if not path.is_file() else (path,) if is_copy else files[path]
        taken = [file for own in files.values() for file in own if file.exists()]
        unasked = [file.name for file in taken if file not in confirmed]
        if unasked and not self._may_replace(unasked):
            return

        def work(checkpoint: Checkpoint) -> Iterator[str]:
            for target, how in writes.items():  # all of them, before any is written
                require_savable(target, *how, overwrite=True)
            for number, (target, (cube, kind, saved_as)) in enumerate(writes.items(), 1):
                yield f"Saving {number}/{len(writes)}: cancel"
                write_cube(
                    target,
                    result.make(parts[number - 1], checkpoint) if result.make else cube,
                    format=kind,
                    dtype=saved_as,
                    overwrite=any(file in taken for file in files[target]),
                    progress=lambda *_: checkpoint(),
                )

        def report(failure: str) -> None:
            names = ", ".join(target.name for target in writes)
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
        if not accepted:
            return
        if suffix == SOURCE:  # S and the residual need float32, for their negative values
            if path := ask_save_path(self, source_name(result.cubes["L"])):
                self.save(path, parts, result=result, format=SOURCE)
        else:
            stem = layer_name(Path(result.cubes[parts[0]].source or "cube"))
            tag = "restored" if parts[0] == "L" else _tag(parts[0])
            if path := ask_save_path(self, f"{stem}_{tag}{suffix}"):
                self.save(path, parts, dtype, result)

    def _may_replace(self, names: list[str]) -> bool:
        answers = QMessageBox.StandardButton
        question = "These exist already. Replace them?\n\n" + "\n".join(names)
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
