"""The choice of dark and white references, for Load and for a batch."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from qtpy.QtWidgets import QCheckBox, QWidget

from ...io import Cube
from ...io.model.errors import warn
from ...io.sidecars.references import KINDS, references_beside, with_references
from .controls import Part, PathField, column, labelled


@dataclass(frozen=True)
class References:
    named: dict[str, Path]
    reflectance: bool

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self.named.values())

    def require(self) -> None:
        if not self.named:
            raise ValueError("There is no dark or white reference. Name one, or untick them.")
        if self.reflectance and "white" not in self.named:
            raise ValueError("Reflectance needs a white reference. Name one beside White.")

    def applied(self, cube: Cube, path: Path) -> Cube:
        """A reference that is not named is the one that lies beside `path`."""
        found = references_beside(path) | self.named
        References(found, self.reflectance).require()
        if len(found) == 1 and not self.named:
            warn(f"Only a {next(iter(found))} reference was found beside it, and used.")
        return with_references(cube, **found, reflectance=self.reflectance)


class ReferenceForm(QWidget):
    """A tick, which unfolds the files. `empty` says what an empty field stands for."""

    def __init__(self, empty: str) -> None:
        super().__init__()
        self.use = QCheckBox("Use references")
        self.use.setToolTip("Subtract a dark capture, and even out the columns by a white one.")
        self._fields = {
            k: PathField(f"The {k} reference", f"The {k} reference.", empty) for k in KINDS
        }
        self.paths = {kind: field.edit for kind, field in self._fields.items()}
        self.reflectance = QCheckBox("As reflectance")
        self.reflectance.setToolTip("1 is the white target. Otherwise the units stay as they are.")
        fields: dict[str, Part] = {k.capitalize(): field for k, field in self._fields.items()}
        files = QWidget(self)
        column(labelled(fields), self.reflectance, parent=files)
        files.hide()
        self.use.toggled.connect(files.setVisible)
        column(self.use, files, parent=self)

    @property
    def value(self) -> References | None:
        named = {kind: field.path for kind, field in self._fields.items() if field.path}
        return References(named, self.reflectance.isChecked()) if self.use.isChecked() else None

    def offer(self, found: Mapping[str, Path]) -> None:
        """Those of another capture, which may be of another day or camera, never stay on."""
        self.use.setChecked(False)
        for kind, path in self.paths.items():
            path.setText(str(found.get(kind, "")))
