"""The choice of what goes with a cube: its look-up table, quality mask and wavelengths."""

from dataclasses import replace
from pathlib import Path

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QWidget

from ...io import Cube
from ...recipe import Recipe
from .controls import Part, PathField, column, labelled

TABLE_TIP = "The GLT of a flight on a map, by which stripes are followed along the flight's path."
MASK_TIP = "Replace the values that the product's own quality mask calls defective."
WAVELENGTHS_TIP = "A text file or an ENVI header that lists one for each band."


class AccessoryForm(QWidget):
    """For Load and for a batch. An empty field stands for what each file has itself."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.wavelengths = PathField("Wavelengths", WAVELENGTHS_TIP, "the file's own, if any")
        self.glt = PathField("Look-up table", TABLE_TIP, "the one beside it, if any")
        self.uses_glt = QCheckBox("Use the look-up table")
        self.uses_glt.setToolTip(TABLE_TIP)
        self.uses_defects = QCheckBox("Use the product's quality mask")
        self.uses_defects.setToolTip(MASK_TIP)
        self.uses_glt.toggled.connect(self.glt.setEnabled)
        fields: dict[str, Part] = {"Wavelengths": self.wavelengths, "Look-up table": self.glt}
        column(labelled(fields), self.uses_glt, self.uses_defects, parent=self)
        self.reset()
        for field in (self.wavelengths, self.glt):
            field.edit.textChanged.connect(self.changed)
        for box in (self.uses_glt, self.uses_defects):
            box.toggled.connect(self.changed)

    def facts(self, cube: Cube) -> dict[str, str]:
        """Where these choices overrule the file's own facts, or a map has no table."""
        facts = {}
        if path := self.wavelengths.path:
            facts["Wavelengths"] = f"from {path.name}"
        if not self.uses_glt.isChecked():
            facts["Look-up table"] = "not used"
        elif path := self.glt.path:
            facts["Look-up table"] = path.name
        elif cube.georeference and cube.glt is None:
            facts["Look-up table"] = "none found"
        if cube.defects is not None and not self.uses_defects.isChecked():
            facts["Quality mask"] = "not used"
        return facts

    def reset(self) -> None:
        for field in (self.wavelengths, self.glt):
            field.edit.clear()
        for box in (self.uses_glt, self.uses_defects):
            box.setChecked(True)

    def recipe(self, path: Path) -> Recipe:
        """With only these choices in it."""
        return Recipe(
            path,
            glt=self.glt.path,
            uses_glt=self.uses_glt.isChecked(),
            uses_defects=self.uses_defects.isChecked(),
            wavelengths=self.wavelengths.path,
        )


def accessorised(cube: Cube, recipe: Recipe) -> Cube:
    return replace(recipe, nodata=cube.nodata).applied(cube)
