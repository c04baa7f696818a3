"""The choice of dark and white references, for Load and for a batch."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QCheckBox, QFileDialog, QLineEdit, QWidget

from ...io import Cube
from ...io.model.errors import warn
from ...io.sidecars.references import KINDS, references_beside, with_references
from .controls import Part, button, column, labelled, row


@dataclass(frozen=True)
class References:
    named: dict[str, Path]
    reflectance: bool

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self.named.values())

    def applied(self, cube: Cube, path: Path | None = None) -> Cube:
        """With a `path`, a reference that is not named is the one that lies beside it."""
        if not (found := (references_beside(path) if path else {}) | self.named):
            raise ValueError("There is no dark or white reference. Name one, or untick them.")
        if self.reflectance and "white" not in found:
            raise ValueError("Reflectance needs a white reference. Name one beside White.")
        if path and len(found) == 1 and not self.named:
            warn(f"Only a {next(iter(found))} reference was found beside it, and used.")
        return with_references(cube, **found, reflectance=self.reflectance)


class ReferenceForm(QWidget):
    """A tick, which unfolds the files. `empty` says what an empty field stands for."""

    def __init__(self, empty: str) -> None:
        super().__init__()
        self.use = QCheckBox("Use references")
        self.use.setToolTip("Subtract a dark capture, and even out the columns by a white one.")
        self.paths = {kind: QLineEdit() for kind in KINDS}
        self.reflectance = QCheckBox("As reflectance")
        self.reflectance.setToolTip("1 is the white target. Otherwise the units stay as they are.")
        fields: dict[str, Part] = {}
        for kind, path in self.paths.items():
            path.setPlaceholderText(empty)
            browse = button("…", f"Choose the {kind} reference.", partial(self._browse, kind))
            fields[kind.capitalize()] = row(path, browse)
        files = QWidget(self)
        column(labelled(fields), self.reflectance, parent=files)
        files.hide()
        self.use.toggled.connect(files.setVisible)
        column(self.use, files, parent=self)

    @property
    def value(self) -> References | None:
        typed = {kind: path.text().strip().strip('"') for kind, path in self.paths.items()}
        named = {kind: Path(text).expanduser().absolute() for kind, text in typed.items() if text}
        return References(named, self.reflectance.isChecked()) if self.use.isChecked() else None

    def offer(self, found: Mapping[str, Path]) -> None:
        """Those of another capture, which may be of another day or camera, never stay on."""
        self.use.setChecked(False)
        for kind, path in self.paths.items():
            path.setText(str(found.get(kind, "")))

    def _browse(self, kind: str) -> None:
        path = self.paths[kind]
        if name := QFileDialog.getOpenFileName(self, f"The {kind} reference", path.text())[0]:
            path.setText(name)
