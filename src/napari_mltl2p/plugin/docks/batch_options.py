"""The Batch tab's form: where the results go, and how they are made."""

import os
from itertools import count
from pathlib import Path

from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QFileDialog, QLineEdit, QWidget

from ...core.inputs.settings import Settings
from ...core.pipeline.outputs import OUTPUTS
from ...io.writing.saving import SOURCE, format_of
from ...scale.batch import Request
from ...scale.naming import FORMAT_SUFFIXES
from .accessories import AccessoryForm
from .controls import Choice, Part, button, column, labelled, row
from .forms import Section
from .references import ReferenceForm

FORMATS = [
    ("Like each input", None),
    *((f"{format_of(Path(f'a{end}'))} ({end})", name) for name, end in FORMAT_SUFFIXES.items()),
    ("A copy of each source", SOURCE),
]


class BatchOptions(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.folder = QLineEdit()
        self.folder.setPlaceholderText("A folder for the results")
        tip = "Like each input: but NetCDF becomes HDF5, and a format that is only read ENVI."
        self.format = Choice(tip, FORMATS)
        tip = "The type of the values. A copy of the source always keeps its own."
        self.dtype = Choice(tip, [("float32", None), ("as the source", "source")])
        self.parts = {name: QCheckBox(o.label) for name, o in OUTPUTS.items() if name != "clean"}
        for name, box in self.parts.items():
            box.setToolTip(OUTPUTS[name].help)
        boxes = list(self.parts.values())
        self.report = QCheckBox("A report")
        self.report.setToolTip("One page on all the results, with the doubtful ones first.")
        tip = "What to do with a cube whose result exists. An input is never replaced."
        self.replaces = Choice(tip, [("Skip the cube", False), ("Replace them", True)])
        self.memory = QDoubleSpinBox()
        self.memory.setRange(0, 100_000)
        self.memory.setSuffix(" GB")
        self.memory.setSpecialValueText("what is free")
        self.memory.setToolTip("For all of napari. A cube that needs more is restored in tiles.")
        self.scheduler = QLineEdit()
        self.scheduler.setPlaceholderText("none, or tcp://127.0.0.1:8786")
        self.scheduler.setToolTip("A dask scheduler, whose workers see the same files.")
        self.references = ReferenceForm("the one beside each capture")
        more = QWidget(self)
        fields: dict[str, Part] = {
            "Format": self.format,
            "Type": self.dtype,
            "Also save": column(row(*boxes[:3]), row(*boxes[3:])),
        }
        running: dict[str, Part] = {
            "": self.report,
            "If results exist": self.replaces,
            "Memory": self.memory,
        }
        column(labelled({**fields, **running, "Cluster": self.scheduler}), parent=more)
        more.hide()
        self.section = Section("Format, memory and cluster", lambda: more)
        self.accessories = AccessoryForm()
        self.accessories.setParent(self)
        self.accessories.hide()
        accessories = Section("Wavelengths, look-up table, mask", lambda: self.accessories)
        browse = button("…", "Choose the folder for the results.", self._browse)
        where = labelled({"Save in": row(self.folder, browse)})
        column(where, self.references, accessories, self.section, parent=self)

    def request(self, settings: Settings) -> Request:
        if not (folder := self.folder.text().strip().strip('"')):
            raise ValueError("There is no folder for the results. Name one beside Save in.")
        output = Path(folder).expanduser().absolute()
        # An earlier report may be of other cubes, so it stays.
        pages = (output / f"report{f'-{n}' * (n > 1)}.html" for n in count(1))
        page = next(page for page in pages if not page.exists())
        return Request(
            output=f"{output}{os.sep}",
            report=page if self.report.isChecked() else None,
            settings=settings,
            format=self.format.value,
            dtype=self.dtype.value,
            parts=tuple(part for part, box in self.parts.items() if box.isChecked()),
            overwrite=self.replaces.value,
            skip_existing=not self.replaces.value,
            memory=round(self.memory.value() * 1e9) or None,
            scheduler=self.scheduler.text().strip() or None,
        )

    def _browse(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Save in", self.folder.text()):
            self.folder.setText(folder)
