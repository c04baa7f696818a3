"""A queue of cubes to restore from file to file, with the present settings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtGui import QBrush, QColor
from qtpy.QtWidgets import (
    QFileDialog,
    QHeaderView,
    QProgressBar,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from ...detector_file import is_profile, load_detector
from ...io import Cube
from ...io.model.errors import FileError, explain, quietly
from ...io.sidecars.glt import is_table
from ...io.sidecars.references import KINDS, references_beside
from ...scale.batch import Batch, Entry, on_whole_columns, open_lazily
from ...scale.naming import cubes_in, files_read, identity
from ..canvas.layers import LayerData, layer_data, layer_name, recipe_of
from ..work.history import describe
from ..work.jobs import Checkpoint, Worker
from ..work.words import plain
from ..workspace import Workspace
from .accessories import accessorised
from .batch_options import BatchOptions
from .controls import (
    ERROR,
    WARNING,
    MessageView,
    Note,
    ask_save_path,
    button,
    column,
    row,
    scrolling,
)
from .run_controls import TICK_MS

HINT = "Add files or a folder. Each cube is restored with the present settings, whatever its size."
SKIPPED = "Its result exists, with these settings. To replace it, see If results exist."
REFERENCES_STAY = "The input's references are not carried over, unless you tick Use references."
REFLECTANCE_STAYS = (
    "The input is reflectance, and these will not be unless you tick As reflectance."
)
COLUMNS_GO = "Marks on whole columns hold for every cube of this width."
MARKS_STAY = "The other marks and verdicts hold only for the input's own file."


class BatchTab(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._batcher = workspace, workspace.batcher
        self._messages = messages = workspace.batcher.messages
        self._sources: dict[Path, Cube | None] = {}  # with the cube, if it is one of the window's
        self._reader = Worker(messages, workspace)
        self.destroyed.connect(self._reader.retire)
        tip = "Add the input as it was loaded, with its crop. It may be larger than memory."
        self.this_cube = button("This cube", tip, self._add_input)
        self.clear = button("Clear", "Empty the queue. No file is deleted.", self._clear)
        self._adders = QWidget()
        files = button("Files…", "Add cubes to the queue.", self._browse_files)
        folder = button("Folder…", "Add the cubes of a folder to the queue.", self._browse_folder)
        row(files, folder, self.this_cube, self.clear, parent=self._adders)
        self.options, self.carried = BatchOptions(), Note()
        tip = "Learn the camera's pattern from all of the queue together, save it, and choose it."
        self.calibrate = button("Learn a profile…", tip, self._calibrate)
        tip = "Choose a detector profile to start from. It also holds for Run."
        self.profile = button("Use a profile…", tip, self._choose_or_drop_profile)
        self.start = button(
            "Start", "Restore all of the queue, with the present settings.", self._start
        )
        tip = "Stop, and keep the finished files. Carry on does the rest, with the same settings."
        self.cancel = button("Cancel", tip, self._cancel_or_carry_on)
        self.open = button("Open result", "Add the L of this cube, left on disk.", self._open)
        self.progress, self.details = QProgressBar(), Note()
        self.queue = _queue()
        self.queue.currentItemChanged.connect(self._follow)
        buttons = row(self.start, self.cancel, self.open)
        below = (self.progress, MessageView(messages, 3), self.queue, self.carried, self.details)
        above = (self._adders, self.options, row(self.calibrate, self.profile))
        column(scrolling(*above, buttons, *below), parent=self)
        self._clock = QTimer(self)
        self._clock.timeout.connect(self._follow)
        for signal in (self._batcher.changed, self._reader.changed, workspace.inputs.chosen):
            signal.connect(self._follow)
        workspace.knowledge_changed.connect(self._follow)
        workspace.profiles.changed.connect(self._follow)
        for box in (self.options.references.use, self.options.references.reflectance):
            box.toggled.connect(self._follow)
        self._has_inputs_references = False
        workspace.inputs.chosen.connect(self._take_references)
        self._take_references()
        self._batcher.calibrated.connect(self.use_profile)
        self._batcher.finished.connect(self._open_lone_result)
        self._follow()

    def add(self, names: Sequence[Path]) -> None:
        """Queue the cubes that these files and folders stand for."""

        def work(_: Checkpoint) -> Iterator[tuple[dict[Path, Cube | None], list[str]]]:
            notes: list[str] = []
            files = [path for path, cube in queued.items() if cube is None]
            cubes = cubes_in([*files, *(name.absolute() for name in names)], notes.append)
            cubes = [path for path in cubes if not (is_profile(path) or is_table(path))]
            yield dict.fromkeys(cubes) | queued, notes  # one of the window's keeps its crop

        queued = dict(self._sources)
        self._reader.start("list", work, lambda found: self._queue(*found), self._messages.complain)

    def use_profile(self, path: Path) -> None:
        try:
            self._workspace.profiles.choose(load_detector(path))
        except (ValueError, OSError) as error:
            self._messages.complain(explain(error))

    def learn_profile(self, path: Path) -> None:
        """From the queue's cubes as a batch would read them, with their references."""
        self._batcher.calibrate(*self._inputs(), path)

    @property
    def selected(self) -> Entry | None:
        entries, index = self._batcher.entries, self.queue.currentIndex().row()
        return entries[index] if 0 <= index < len(entries) else None

    def _queue(self, sources: dict[Path, Cube | None], notes: Sequence[str] = ()) -> None:
        self._sources |= sources
        if sources and not self.options.folder.text() and (first := next(iter(sources))).exists():
            self.options.folder.setText(str(first.parent / "restored"))
        self._batcher.clear()
        self._messages.say("\n".join(notes))

    def _add_input(self) -> None:
        if held := self._workspace.inputs.require():
            cube, file = held.source.cube, held.layer.source.path
            name = cube.provenance.path if cube.provenance else file or held.name.replace("/", " ")
            self._queue({Path(name): cube})

    def _browse_files(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Add cubes")[0]:
            self.add([*map(Path, names)])

    def _browse_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Add the cubes of a folder"):
            self.add([Path(name)])

    def _clear(self) -> None:
        self._sources = {}
        self._batcher.clear()

    def _start(self) -> None:
        try:
            request = self.options.request(self._workspace.settings)
        except ValueError as error:
            self._messages.complain(str(error))
            return
        (paths, open_cube), marks = self._inputs(), self._workspace.marking.marks
        references = self.options.references.value
        request = replace(
            request,
            open_cube=open_cube,
            detector=self._workspace.profiles.chosen,
            marks=marks or None,
            marked=source.cube if (source := self._workspace.source) else None,
            skip_bands=tuple(marks.origin[2] + band for band in marks.skipped) if marks else (),
            protected=references.files if references else (),
        )
        self._batcher.start(partial(Batch, paths, request))

    def _inputs(self) -> tuple[list[Path], Callable[[Path], Cube]]:
        """The queue less its references, and how to open each cube."""
        sources, references = dict(self._sources), self.options.references.value
        recipe = self.options.accessories.recipe(Path())

        def open_cube(path: Path) -> Cube:
            cube = sources.get(path) or accessorised(_opened(path), recipe)
            return references.applied(cube, path) if references and not cube.references else cube

        others = set().union(*map(files_read, references.files if references else ()))
        return [path for path in sources if identity(path) not in others], open_cube

    def _take_references(self) -> None:
        """The other captures are treated as the input was, for the settings were tuned on that."""
        form, cube = self.options.references, self._workspace.inputs.current
        used = cube.source.cube.references if cube else {}
        if used or self._has_inputs_references:
            recipe = recipe_of(cube.layer, cube.source.cube) if cube and used else None
            named = {kind: path for kind in KINDS if (path := getattr(recipe, kind, None))}
            form.offer({} if not recipe or named == references_beside(recipe.path) else named)
            form.use.setChecked(bool(used))
            form.reflectance.setChecked(used.get("output") == "reflectance")
        self._has_inputs_references = bool(used)

    def _carried(self) -> str:
        """What a batch takes from the window besides the settings, and what it does not."""
        profile, marks = self._workspace.profiles.chosen, self._workspace.marking.marks
        said = [f"Starts from the profile {profile.name}."] if profile else []
        if marks and (count := len(marks.skipped)):
            said += [f"Leaves out the input's {count} skipped band{'s' * (count > 1)}."]
        source, references = self._workspace.source, self.options.references.value
        has_others = source and any(cube is not source.cube for cube in self._sources.values())
        if marks and marks.with_skipped(()) and not has_others:
            said += ["Uses the input's marks."]
        elif marks:
            columns = on_whole_columns(marks)
            said += [COLUMNS_GO] * bool(columns)
            said += [MARKS_STAY] * bool(marks.rulings or columns != marks.parts)
        if source and source.cube.references and None in self._sources.values():
            if not references:
                said += [REFERENCES_STAY]
            elif source.cube.references.get("output") and not references.reflectance:
                said += [REFLECTANCE_STAYS]
        return " ".join(said)

    def _calibrate(self) -> None:
        if path := ask_save_path(self, "camera.h5"):
            self.learn_profile(path)

    def _choose_or_drop_profile(self) -> None:
        if self._workspace.profiles.chosen:
            self._workspace.profiles.choose(None)
        elif name := QFileDialog.getOpenFileName(self, "Use a profile", "", "HDF5 (*.h5 *.hdf5)")[
            0
        ]:
            self.use_profile(Path(name))

    def _cancel_or_carry_on(self) -> None:
        if self._batcher.worker.task:
            self._batcher.cancel()
        else:
            self._batcher.carry_on()

    def _open(self) -> None:
        if (batch := self._batcher.batch) and (entry := self.selected):
            work = partial(_result_layer, batch, entry)
            self._reader.start("result", work, self._add_layer, self._messages.complain)

    def _open_lone_result(self) -> None:
        is_of_window = len(self._sources) == 1 and all(self._sources.values())
        if is_of_window and self._batcher.entries[0].state == "restored":
            self._open()

    def _add_layer(self, data: LayerData) -> None:
        """Alone, or it would lie in another cube's pane, under that one's name."""
        self._workspace.display.switch(side_by_side=False)
        for layer in self._workspace.viewer.layers:
            layer.visible = False
        self._workspace.viewer.add_layer(Layer.create(*data))

    def _follow(self) -> None:
        batcher = self._batcher
        is_free = batcher.worker.quiet and not self._reader.task
        if batcher.worker.quiet:
            self._clock.stop()
        elif not self._clock.isActive():
            self._clock.start(TICK_MS)
        for part in (self._adders, self.options, self.profile):
            part.setEnabled(is_free)
        self.this_cube.setEnabled(self._workspace.source is not None)
        for action in (self.start, self.calibrate):
            action.setEnabled(is_free and bool(self._sources))
        chosen = self._workspace.profiles.chosen
        self.profile.setText("Use no profile" if chosen else "Use a profile…")
        self.carried.say(self._carried())
        self.cancel.setText("Carry on" if batcher.can_carry_on else "Cancel")
        self.cancel.setEnabled(batcher.can_carry_on or bool(batcher.worker.task))
        text, done, total = batcher.progress()
        self.progress.setRange(0, total)
        self.progress.setValue(done)
        self.progress.setFormat(text)
        self._fill(batcher.entries or [Entry(source, source) for source in self._sources])
        entry, batch = self.selected, batcher.batch
        self.open.setEnabled(entry is not None and entry.state in ("restored", "skipped"))
        self.details.say(_details(entry, batch) if entry and batch else HINT * (not self._sources))

    def _fill(self, entries: list[Entry]) -> None:
        queue = self.queue
        queue.blockSignals(True)
        if queue.topLevelItemCount() != len(entries):
            queue.clear()
            queue.addTopLevelItems([QTreeWidgetItem() for _ in entries])
            queue.setCurrentItem(queue.topLevelItem(0))
        for index, entry in enumerate(entries):
            if item := queue.topLevelItem(index):
                item.setText(0, entry.source.name)
                item.setText(1, _status(entry))
                colour = ERROR if entry.error else WARNING * bool(entry.warnings)
                item.setForeground(1, QBrush(QColor(colour)) if colour else QBrush())
        queue.blockSignals(False)
        queue.setVisible(bool(entries))


def _opened(path: Path) -> Cube:
    try:
        return open_lazily(path)
    except FileError as error:
        if " --" not in str(error):
            raise
        raise FileError(f"{error} Or choose that in Load, and add it with This cube.") from None


def _queue() -> QTreeWidget:
    queue = QTreeWidget()
    queue.setHeaderLabels(["Cube", "State"])
    queue.setRootIsDecorated(False)
    queue.setFixedHeight(140)
    if header := queue.header():
        header.setStretchLastSection(False)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
    return queue


def _status(entry: Entry) -> str:
    if entry.state == "running":
        stage, done, total = entry.progress
        return stage + f" {done}/{total}" * (total > 1)
    count = len(entry.warnings)
    return entry.state + f", {count} warning{'s' * (count > 1)}" * bool(count)


def _details(entry: Entry, batch: Batch) -> str:
    lines = [plain(entry.error), SKIPPED * (entry.state == "skipped")]
    lines += [*(f"Warning: {plain(text)}" for text in entry.warnings), *map(plain, entry.findings)]
    if entry.state == "restored":
        lines += [f"Saved as {entry.target.name} in {entry.seconds:.1f} s."]
    if entry.state != "skipped":
        lines += [f"Settings: {describe(batch.request.settings)}"]
    return "\n".join(filter(None, lines))


def _result_layer(batch: Batch, entry: Entry, _: Checkpoint) -> Iterator[LayerData]:
    with quietly():  # the queue has the input's warnings
        cube = batch.result(entry)
    yield layer_data(cube, f"{layer_name(entry.target)} restored")
