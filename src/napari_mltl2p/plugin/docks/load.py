"""The Load widget: look at a file, choose a part of it, and load that off the GUI thread."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path

import napari
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QFormLayout,
    QLabel,
    QLineEdit,
    QProgressBar,
    QSpinBox,
    QWidget,
)

from ...io import Cube
from ...io.formats.candidate import Candidate, Certainty
from ...io.model.cube import AXES
from ...io.model.summary import summary
from ...io.reading import find_cubes, loaded, open_candidate, rivals
from ...io.sidecars.references import references_beside
from ...recipe import Recipe
from ...workspace_file import SUFFIX
from ..canvas.layers import RECIPE, LayerData, is_large, layer_data, layer_name
from ..work.jobs import Checkpoint, Worker
from ..work.messages import Messages
from ..work.model import Model
from .accessories import AccessoryForm
from .controls import (
    ORDERS,
    WIDEST,
    Choice,
    MessageView,
    Note,
    button,
    column,
    labelled,
    row,
    scrolling,
)
from .dock import Dock
from .forms import Section
from .recent import RecentButton
from .references import ReferenceForm
from .workspace_menu import show_workspace

HINT = (
    "ENVI, GeoTIFF, MATLAB, HDF5, NetCDF, Zarr, FITS, PDS, NumPy, a folder of one image a band, "
    "or a product by its file or folder: EMIT, PRISMA, EnMAP, PACE, Landsat, Specim and more."
)


class Span(QWidget):
    """The first and last index to take, counted from 0 as on napari's slider."""

    changed = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.first, self.last = QSpinBox(), QSpinBox()
        self.setToolTip(f"The first and last of the {name} to load, counted from 0.")
        layout = row(self.first, QLabel("to"), self.last, parent=self)
        for box in (self.first, self.last):
            layout.setStretchFactor(box, 1)
            box.setKeyboardTracking(False)
            box.valueChanged.connect(self._keep_in_order)

    @property
    def value(self) -> slice:
        return slice(self.first.value(), self.last.value() + 1)

    def cover(self, size: int) -> None:
        """Take all of an axis of this size."""
        for box, value in ((self.first, 0), (self.last, size - 1)):
            box.blockSignals(True)
            box.setRange(0, size - 1)
            box.setValue(value)
            box.blockSignals(False)

    def _keep_in_order(self, value: int) -> None:
        if self.first.value() > self.last.value():
            (self.last if self.sender() is self.first else self.first).setValue(value)
        else:
            self.changed.emit()


class Indices(Model):
    """A row of a form for each further axis, such as time, along which one cube is picked."""

    changed = Signal()

    def __init__(self, form: QFormLayout, first_row: int) -> None:
        super().__init__(form)
        self.boxes: dict[str, QSpinBox] = {}
        self._form, self._first_row = form, first_row

    @property
    def value(self) -> dict[str, int]:
        return {name: box.value() for name, box in self.boxes.items()}

    def offer(self, sizes: Mapping[str, int]) -> None:
        for box in self.boxes.values():
            self._form.removeRow(box)
        self.boxes = {name: QSpinBox() for name in sizes}
        for at, (name, box) in enumerate(self.boxes.items(), self._first_row):
            box.setRange(0, min(sizes[name] - 1, WIDEST))
            box.setSuffix(f"  (0 to {box.maximum()})")
            box.setToolTip("The file holds a cube for each. Which to load, counted from 0.")
            box.setKeyboardTracking(False)
            box.valueChanged.connect(self.changed)
            label = Note(name[:1].upper() + name[1:])
            label.setWordWrap(False)
            self._form.insertRow(at, label, box)


class LoadWidget(Dock):
    """Opens a cube as a layer. Files can be dropped on it."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._file = Path()
        self._found: list[Candidate] = []
        self._beside: dict[str, Path] = {}  # the file's dark and white references
        self._cube: Cube | None = None
        self._shown_array: tuple[int, str] | None = None  # its variable and axes
        self._load_next = self._large = False
        self.messages = Messages(self)
        self.messages.say(HINT)
        self.worker = Worker(self.messages, self)

        self.path = QLineEdit()
        self.path.setPlaceholderText("Type a path, or drop a file here")
        self.path.setAcceptDrops(False)
        self.recent = RecentButton()
        self.recent.chosen.connect(lambda name: self.open(name, load=False))
        self.variable = Choice("Which of the file's arrays is the cube.")
        self.axes = Choice("The order in which the file stores the cube's axes.", ORDERS)
        self.spans = {name: Span(name) for name in AXES}
        self.nodata = QLineEdit()
        self.nodata.setPlaceholderText("none")
        self.nodata.setToolTip("The stored value that marks a missing one. NaN always does.")
        self.lazy = QCheckBox("Leave on disk")
        self.lazy.setToolTip("Read only what is looked at: for cubes too large for memory.")
        self.references = ReferenceForm("none")
        self.accessories = AccessoryForm()
        self.accessories.setParent(self)
        self.accessories.hide()
        self.more = Section("Wavelengths, look-up table, mask", lambda: self.accessories)
        self.facts, self.message_view = Note(), MessageView(self.messages, lines=10)
        self.load_button = button("Load", "Add the cube as a layer.", self._load_or_cancel)
        self.busy = QProgressBar()
        self.busy.setRange(0, 0)
        self._lay_out()

        self.setAcceptDrops(True)
        self.path.editingFinished.connect(self._open_typed)
        self.variable.chosen.connect(self._choose_variable)
        self.axes.chosen.connect(self._look)
        self.indices.changed.connect(self._look)
        self.references.use.toggled.connect(self._show_facts)
        self.accessories.changed.connect(self._show_facts)
        self.nodata.editingFinished.connect(self._show_facts)
        for span in self.spans.values():
            span.changed.connect(self._show_facts)
        self.worker.changed.connect(self._show_state)
        self._show_state()

    def _lay_out(self) -> None:
        self._choices = QWidget()
        fields = {"Variable": self.variable, "Stored as": self.axes}
        spans = {name.capitalize(): span for name, span in self.spans.items()}
        form = labelled({**fields, **spans, "No-data": self.nodata})
        self.indices = Indices(form, 1)
        column(form, self.references, self.lazy, self.more, self.facts, parent=self._choices)
        browse = row(
            button("File…", "Choose a cube's file.", self._browse_file),
            button(
                "Folder…",
                "Choose a product, a Zarr store or one image a band.",
                self._browse_folder,
            ),
            self.recent,
        )
        parts = (browse, self.path, self._choices, self.load_button, self.message_view, self.busy)
        column(scrolling(*parts), parent=self)

    def open(self, path: str | Path, load: bool = True) -> None:
        """Look at a file, and unless told otherwise load the likeliest cube in it."""
        if Path(path).suffix.lower() == SUFFIX:
            show_workspace(self._viewer, str(path))
            return
        self._file = file = Path(path).expanduser()
        self._found, self._cube, self._load_next = [], None, load
        self.path.setText(str(path))
        self.messages.clear()
        self.messages.say(f"Opening {file.name}…")

        def work(_: Checkpoint) -> Iterator[tuple[list[Candidate], dict[str, Path]]]:
            yield find_cubes(file), references_beside(file)

        self.worker.start("open", work, lambda found: self._offer(*found), self._after_opening)

    def load(self) -> None:
        """Add the chosen part of the cube as a layer."""
        if (whole := self._cube) is None or (cube := self._chosen()) is None:
            return
        name = layer_name(self._file, self._candidate.name if len(self._found) > 1 else "")
        name += "".join(f" {axis} {at}" for axis, at in self.indices.value.items())
        references = self.references.value
        name += " reflectance" * bool(references and references.reflectance)
        lazy, candidate = self.lazy.isChecked(), self._candidate
        is_guess = candidate.certainty is not Certainty.KNOWN and self.axes.value == candidate.axes
        recipe = self._recipe(cube)

        def work(_: Checkpoint) -> Iterator[LayerData]:
            if references:
                references.require()
            made, guess = recipe.applied(whole), candidate.axes * is_guess
            data, options, kind = layer_data(made if lazy else loaded(made), name, guess=guess)
            options["metadata"][RECIPE] = recipe
            yield data, options, kind

        self.messages.say(f"Loading {name}…")
        self.worker.start("load", work, self._add_layer, self._report)

    def _recipe(self, cube: Cube) -> Recipe:
        own, references = Recipe.of(cube), self.references.value
        assert own
        named = references.named if references else {}
        return dataclasses.replace(
            self.accessories.recipe(own.path),
            **{
                name: getattr(own, name) for name in ("variable", "axes", "index", "crop", "nodata")
            },
            dark=named.get("dark"),
            white=named.get("white"),
            reflectance=bool(references and references.reflectance),
        )

    def undocked(self) -> None:
        self.worker.cancel()

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event:
            event.setAccepted(bool(_dropped_files(event)))

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (files := _dropped_files(event)):
            self.open(files[0], load=False)

    @property
    def _candidate(self) -> Candidate:
        return self._found[self.variable.value]

    def _browse_file(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a cube", str(self._file.parent))[0]:
            self.open(path, load=False)

    def _browse_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Open a folder", str(self._file.parent)):
            self.open(path, load=False)

    def _open_typed(self) -> None:
        typed = self.path.text().strip().strip('"')  # Windows copies paths with quotes
        if typed and (self.path.isModified() or (self._cube is None and not self.worker.task)):
            self.open(typed, load=False)

    def _offer(self, found: list[Candidate], beside: dict[str, Path]) -> None:
        self._found, self._shown_array, self._beside = found, None, beside
        self.references.offer(beside)
        self.accessories.reset()
        self.variable.offer([(str(candidate), at) for at, candidate in enumerate(found)], 0)

    def _after_opening(self, failure: str) -> None:
        if failure:
            self._report(failure)
        else:
            self._choose_variable()

    def _choose_variable(self) -> None:
        self.axes.offer(ORDERS, self._candidate.axes)
        self.indices.offer(self._candidate.indices)
        self._look()

    def _look(self) -> None:
        self._cube = None
        asked = self._file, self._candidate, self.axes.value, self.indices.value
        self.worker.start("look", lambda _: [open_candidate(*asked)], self._show, self._after_look)

    def _show(self, cube: Cube) -> None:
        self._cube = cube
        # The crop and the no-data value stay while only the index changes.
        if (array := (self.variable.value, self.axes.value)) != self._shown_array:
            self._shown_array = array
            for span, size in zip(self.spans.values(), cube.data.shape, strict=True):
                span.cover(size)
            self.nodata.setText("" if cube.nodata is None else f"{cube.nodata:.17g}")
        self._show_facts()

    def _after_look(self, failure: str) -> None:
        load, self._load_next = self._load_next, False
        self._report(failure)
        if load and not failure:
            self.load()

    def _chosen(self) -> Cube | None:
        if self._cube is None:
            return None
        text = self.nodata.text().strip()
        try:
            cube = dataclasses.replace(self._cube, nodata=float(text) if text else None)
        except ValueError:
            self.messages.say(f"No-data is {text!r}; give a number, or leave it empty.", True)
            return None
        return cube.crop(*(span.value for span in self.spans.values()))

    def _show_facts(self) -> None:
        if cube := self._chosen():
            facts = {label: fact for label, fact in summary(cube).items() if label != "No-data"}
            facts |= self.accessories.facts(cube)
            self.facts.say("\n".join(f"{label}: {fact}" for label, fact in facts.items()))
            if (large := is_large(cube)) != self._large:  # otherwise the user's tick stands
                self._large = large
                self.lazy.setChecked(large)
            self.messages.say(self._doubts())

    def _doubts(self) -> str:
        doubts = []
        if len(likely := rivals(self._found)) > 1:
            doubts.append(f"The file holds {len(likely)} cubes: check Variable.")
        if sizes := self._candidate.indices:
            doubts.append(f"The file holds a cube for each {' and '.join(sizes)}: check which.")
        if self._candidate.unspectral:
            doubts.append(
                f"The file holds a series along {self._candidate.unspectral!r}, not bands. "
                "Loaded, it is restored as if it were bands."
            )
        elif self._candidate.certainty is not Certainty.KNOWN:
            doubts.append("The file does not say which axis is the bands: check Stored as.")
        if self._has_unused_references:
            names = " and ".join(path.name for path in self._beside.values())
            doubts.append(f"Beside it: {names}. Tick Use references, and press Load.")
        return " ".join(doubts)

    @property
    def _has_unused_references(self) -> bool:
        return bool(self._beside) and not self.references.use.isChecked()

    def _load_or_cancel(self) -> None:
        if self.worker.task == "load":
            self.worker.cancel()
            self.messages.say("Cancelled.")
        else:
            self.load()

    def _add_layer(self, data: LayerData) -> None:
        layer = self._viewer.add_layer(Layer.create(*data))
        self.recent.remember(self._file)
        said = f"Loaded {layer.name}. {self._doubts()}".strip()
        is_plain = not (self._candidate.indices or self._candidate.unspectral)
        is_plain &= not self._has_unused_references
        if is_plain and len(rivals(self._found)) == 1 and not self.messages.warnings:
            self.messages.say(said)
            self.hand_over("Restore")
        else:  # the doubt stays in sight, and so Run does not
            self.messages.say(f"{said} To run it, go to Restore.")

    def _report(self, failure: str) -> None:
        if failure:
            self.messages.say(failure, True)
        self._show_state()

    def _show_state(self) -> None:
        self._choices.setVisible(bool(self._found))
        self._choices.setEnabled(self.worker.task != "load")
        self.variable.setEnabled(len(self._found) > 1)
        self.facts.setVisible(self._cube is not None)
        self.load_button.setEnabled(self._cube is not None)
        self.load_button.setText("Cancel" if self.worker.task == "load" else "Load")
        self.busy.setVisible(bool(self.worker.task))


def _dropped_files(event: QDropEvent) -> list[str]:
    dropped = event.mimeData()
    return [url.toLocalFile() for url in dropped.urls() if url.isLocalFile()] if dropped else []
