"""Saves the input's workspace, keeps it unasked, and opens it again."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, Signal

from ...io import Cube
from ...io.reading import loaded
from ...workspace_file import SUFFIX, Held, Saved, load_workspace, save_workspace
from ..work import autosave
from ..work.holding import Holding, fingerprint, opened
from ..work.jobs import Checkpoint, Worker, explain
from ..work.messages import Messages
from ..work.model import Model
from ..work.sitting import Sitting
from ..work.source import Source
from .inputs import Inputs
from .layers import RECIPE, is_large, layer_data, recipe_of
from .viewpoint import Viewpoint


class Reopened(NamedTuple):
    saved: Saved
    input: Cube
    reference: Cube | None


class Keeper(Model):
    offered = Signal()  # `offer` has changed
    reopened = Signal(bool)  # whether it had a result

    def __init__(
        self,
        viewer: Viewer,
        inputs: Inputs,
        sitting: Sitting,
        viewpoint: Viewpoint,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.offer: Path | None = None  # what was kept of the input, in an earlier sitting
        self.autosave = autosave.Autosave(messages, self)
        self.worker = Worker(messages, self)
        self._viewer, self._inputs, self._messages = viewer, inputs, messages
        self._sitting, self._viewpoint = sitting, viewpoint
        self._holdings: dict[Cube, Holding] = {}  # of the input and its references
        self._place: Path | None = None  # where the input's work is kept
        self._places: WeakKeyDictionary[Source, Path] = WeakKeyDictionary()
        self._untouched: object = None  # the choices that the input came with

    def save_as(self, path: str | Path) -> None:
        path = Path(path).expanduser()
        path = path if path.suffix.lower() == SUFFIX else path.with_name(path.name + SUFFIX)
        if self._inputs.require():
            try:
                save_workspace(path, self._snapshot()())
                self._messages.say(f"Saved the workspace as {path}.")
            except (ValueError, OSError, MemoryError) as error:
                self._messages.complain(f"The workspace was not saved. {explain(error)}")

    def reopen(self, path: str | Path) -> None:
        """At once, for a script."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                (found,) = _read(Path(path).expanduser(), lambda: None)
        except (ValueError, OSError, MemoryError) as error:
            self._messages.complain(explain(error))
        else:
            self._adopt(found, [str(w.message) for w in caught if w.category is UserWarning])

    def open(self, path: str | Path) -> None:
        """The same in the background."""
        found: list[Reopened] = []

        def end(failure: str) -> None:
            if found:
                self._adopt(found[0], self._messages.warnings_of("reopen"))
            self._messages.complain(failure)

        self._messages.say("Opening the workspace…")
        self.worker.start("reopen", partial(_read, Path(path).expanduser()), found.append, end)

    def take_offer(self) -> None:
        if self.offer:
            self.open(self.offer)

    def follow_input(self) -> None:
        self.offer = self._place = None
        self._holdings.clear()
        if (cube := self._inputs.current) and (recipe := recipe_of(cube.layer, cube.source.cube)):
            read = cube.source.cube.provenance
            file = next(iter(read.stamps if read else ()), recipe.path)
            if cube.source not in self._places and (kept := autosave.kept_for(file)):
                self.offer = kept[0]
                when = time.strftime("%d %b %Y, %H:%M", time.localtime(kept[0].stat().st_mtime))
                self._messages.say(f"Your work on this cube was kept, on {when}.")
            self._place = self._places.setdefault(cube.source, autosave.new_place(file))
            self._untouched = self._sitting.choices(cube.source)
        self.offered.emit()

    def note(self) -> None:
        """Something may have changed that is worth keeping."""
        cube = self._inputs.current
        if not (cube and self._place and self._places.get(cube.source) == self._place):
            return
        if cube.run or self._sitting.choices(cube.source) != self._untouched:
            self._untouched = None
            self.autosave.note(self._place, partial(_without_values, self._snapshot()))

    def _snapshot(self) -> Callable[[], Saved]:
        """What is slow is left to the function, which any thread may call."""
        cube = self._inputs.current
        assert cube
        source, sitting = cube.source, self._sitting
        input = self._holder(cube.layer, source.cube)
        truth = None
        if cube.reference is not None and source.reference:
            truth = self._holder(cube.reference, source.reference)
        rest = sitting.choices(source), sitting.history(source), bool(cube.run)
        view = self._viewpoint.take()
        return lambda: Saved(input(), truth() if truth else None, *rest, view)

    def _holder(self, layer: Image, cube: Cube) -> Callable[[], Held[Cube]]:
        if cube not in self._holdings:
            self._holdings[cube] = Holding(cube, recipe_of(layer, cube))
        return partial(self._holdings[cube].held, layer.name)

    def _adopt(self, found: Reopened, warned: list[str]) -> None:
        saved, inputs = found.saved, self._inputs
        layer = self._layer(saved.input, found.input)
        truth = None
        if saved.reference and found.reference:
            truth = self._layer(saved.reference, found.reference)
            truth.visible = False
        inputs.choose(layer)
        if not (cube := inputs.current):
            return
        layer.visible = True
        inputs.set_reference(truth)
        self.offer = None
        self.offered.emit()
        try:
            self._sitting.put_back(cube.name, cube.source, saved.choices, saved.history)
        except ValueError as error:
            warned = [*warned, f"Not all of the workspace fits its cube. {error}"]
        self._viewpoint.put(saved.view)
        self.reopened.emit(saved.has_result)
        self._messages.set_warnings("reopen", warned)
        self._messages.say(
            "The workspace is open." + " Its result is on its way." * saved.has_result
        )

    def _layer(self, held: Held[Cube], cube: Cube) -> Image:
        """That of the input if it holds this cube, and else a new one."""
        present = self._inputs.current
        recipe = present and recipe_of(present.layer, present.source.cube)
        is_same = recipe and recipe == held.recipe
        if present and is_same and fingerprint(present.source.cube) == fingerprint(cube):
            return present.layer
        layer = Layer.create(*layer_data(cube, held.name))
        layer.metadata[RECIPE] = held.recipe
        was_alert, self._inputs.is_alert = self._inputs.is_alert, False
        self._viewer.add_layer(layer)
        self._inputs.is_alert = was_alert
        return layer


def _read(path: Path, checkpoint: Checkpoint) -> Iterator[Reopened]:
    def in_memory(held: Held[Cube]) -> Cube:
        checkpoint()
        return cube if is_large(cube := opened(held)) else loaded(cube)

    saved = load_workspace(path)
    cube, truth = in_memory(saved.input), None
    for choices in (saved.choices, *(past.choices for past in saved.history)):
        if choices.marks.shape != tuple(cube.data.shape):
            raise ValueError(f"{path} is damaged: its marks are not of its cube.")
    try:
        truth = in_memory(saved.reference) if saved.reference else None
    except (ValueError, OSError) as error:
        warnings.warn(f"The reference is left out. {explain(error)}", stacklevel=1)
    yield Reopened(saved, cube, truth)


def _without_values(make: Callable[[], Saved]) -> Saved | None:
    """What is kept unasked holds no copy of the user's data."""
    saved = make()
    reference = saved.reference if saved.reference and saved.reference.recipe else None
    return replace(saved, reference=reference) if saved.input.recipe else None
