"""The Save button: write the parts of a result off the GUI thread."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from napari.layers import Layer
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QCheckBox, QDialog, QDialogButtonBox, QMessageBox, QPushButton, QWidget

from ..io import Cube, write_cube
from ..io.errors import explain
from ..io.writing import FORMATS, files_of, format_of, part_path
from .jobs import Checkpoint, Lane
from .layers import cube_of, layer_name
from .parts import Choice, Note, ask_save_path, column, labelled, row

LABEL = "Save…"


class SaveDialog(QDialog):
    """Asks which parts to save, in which format and type."""

    def __init__(self, cubes: Mapping[str, Cube], parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Save the result")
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
        column(form, hint, self.buttons, parent=self).setContentsMargins(9, 9, 9, 9)
        self.setMinimumWidth(320)

    def chosen_parts(self) -> list[str]:
        return [part for part, box in self.parts.items() if box.isChecked()]

    def _need_a_part(self) -> None:
        if ok := self.buttons.button(QDialogButtonBox.StandardButton.Ok):
            ok.setEnabled(bool(self.chosen_parts()))


class SaveButton(QPushButton):
    """Saves the layers that `layers` gives by part. While it works, a click cancels."""

    def __init__(
        self, layers: Callable[[], Mapping[str, Layer]], parent: QWidget | None = None
    ) -> None:
        super().__init__(LABEL, parent)
        self._layers = layers
        self.lane = Lane(self)
        self.setToolTip("Write L, S or the residual as ENVI, GeoTIFF, MATLAB, HDF5 or NumPy.")
        self.clicked.connect(self._click)
        self.lane.changed.connect(self._show_state)

    def save(self, path: Path, parts: Sequence[str], dtype: str = "float32") -> None:
        """Write the first part to `path`, which may be replaced, and the others beside it."""
        layers = self._layers()
        cubes = {path: cube_of(layers[parts[0]])}
        cubes |= {part_path(path, _tag(part)): cube_of(layers[part]) for part in parts[1:]}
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
            if failure:
                self._complain(failure)
            else:
                show_info(f"Saved {', '.join(target.name for target in cubes)} in {path.parent}.")

        self.lane.start("save", work, self.setText, report)

    def _click(self) -> None:
        if self.lane.task:
            self.lane.cancel()
            show_info("Saving was cancelled. No file is half written.")
            return
        try:
            self._ask()
        except (ValueError, OSError) as error:
            self._complain(explain(error))

    def _ask(self) -> None:
        cubes = {part: cube_of(layer) for part, layer in self._layers().items()}
        if not cubes:
            raise ValueError("There is no result to save yet. Press Run first.")
        dialog = SaveDialog(cubes, self)
        accepted = dialog.exec()
        parts, suffix, dtype = dialog.chosen_parts(), dialog.format.value, dialog.dtype.value
        dialog.deleteLater()
        if accepted:
            stem = layer_name(Path(cubes[parts[0]].source or "cube"))
            tag = "restored" if parts[0] == "L" else _tag(parts[0])
            if path := ask_save_path(self, f"{stem}_{tag}{suffix}"):
                self.save(path, parts, dtype)

    def _may_replace(self, names: list[str]) -> bool:
        answers = QMessageBox.StandardButton
        question = "These files exist too. Replace them?\n\n" + "\n".join(names)
        answer = QMessageBox.question(self, "Save", question, answers.Yes | answers.No, answers.No)
        return answer == answers.Yes

    def _complain(self, message: str) -> None:
        box = QMessageBox(QMessageBox.Icon.Warning, "Not saved", message, parent=self)
        box.finished.connect(box.deleteLater)
        box.open()

    def _show_state(self) -> None:
        if not self.lane.task:
            self.setText(LABEL)


def _tag(part: str) -> str:
    return part if len(part) == 1 else part.lower()


def _usual_suffix(cube: Cube) -> str:
    """The source's format where that can be written, and otherwise ENVI."""
    try:
        return FORMATS[format_of(Path(cube.source))][0]
    except ValueError:
        return FORMATS["ENVI"][0]
