"""The model under all the docks of one viewer. Whatever a button does, a script can do here."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakValueDictionary

from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from ..core.settings import Settings
from .estimator import Estimator
from .history import History
from .jobs import Lane
from .layers import cube_of
from .meter import Meter
from .preview import Preview
from .regions import Regions
from .runner import Run, Runner
from .source import Source
from .stage import Stage
from .sweeper import Sweeper
from .watcher import Watcher

FLIP_KEY = "H"  # hides the result; napari's shapes and labels have taken B
_workspaces: "WeakValueDictionary[int, Workspace]" = WeakValueDictionary()


class Workspace(QObject):
    """The input, the settings, and all that is done with them."""

    inputs_changed = Signal()  # the layers on offer, the input or the reference
    settings_changed = Signal()
    result_changed = Signal()  # a new step, or new figures
    said = Signal(str, bool)  # a message, and whether it is an error

    @staticmethod
    def of(viewer: Any) -> "Workspace":
        """The one workspace of a viewer."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # napari hands widgets a proxy
        if (workspace := _workspaces.get(id(viewer))) is None:
            workspace = _workspaces[id(viewer)] = Workspace(viewer)
        return workspace

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        self.settings = Settings()
        self.layer: Image | None = None
        self.source: Source | None = None  # None too if `layer` holds no cube
        self.meter: Meter | None = None
        self.message, self.is_error = "", False
        self._references: dict[Image, Image] = {}

        self.solver = Lane(self)  # one for all, as a Restorer serves one thread at a time
        self.stage = Stage(viewer, self)
        self.regions = Regions(viewer, self)
        self.history = History(self)
        self.runner = Runner(self.solver, self)
        self.preview = Preview(self)
        self.sweeper = Sweeper(self)
        self.estimator = Estimator(self)
        self.watcher = Watcher(self)

        self.runner.stepped.connect(self._show_step)
        self.runner.ended.connect(self._end_run)
        self.runner.changed.connect(self._update_thumbnails)
        self.stage.failed.connect(self.complain)
        self.history.changed.connect(self.result_changed)
        for signal in (self.solver.changed, self.history.changed):
            signal.connect(self._score_when_idle)
        # This binding also keeps the workspace alive for as long as its viewer.
        viewer.bind_key(FLIP_KEY, lambda _: self.stage.flip(), overwrite=True)
        self.choose(self.watcher.likeliest_input())

    # The input and the reference

    @property
    def candidates(self) -> list[Image]:
        layers = self.viewer.layers
        return [v for v in layers if isinstance(v, Image) and not self.stage.results.owns(v)]

    @property
    def reference(self) -> Image | None:
        return self._references.get(self.layer)

    def choose(self, layer: Image | None) -> None:
        """Make a layer the input. Whatever was running on the last one stops."""
        self.runner.stop(deliver=False)
        self.solver.cancel()
        self.preview.enable(False)
        self.sweeper.clear()
        if self.source:
            self.history.forget(self.source)
        self.layer, self.source = layer, None
        self.estimator.clear()
        self.say("")
        if layer is not None:
            self.require_source()
        self.stage.set_source(self.source)
        self.set_reference(self.reference)
        self.estimator.look_ahead()
        self.result_changed.emit()

    def forget(self, layer: Any) -> None:
        """Let go of a layer that has left the viewer."""
        self.regions.forget(layer)
        self.stage.results.forget(layer)
        if layer is self.layer:
            self.preview.enabled = False  # its rectangle goes once napari has finished removing
            self.choose(None)
        elif layer is self.reference:
            self.set_reference(None)
        self._references = {k: v for k, v in self._references.items() if layer not in (k, v)}
        self.inputs_changed.emit()

    def require_source(self) -> Source | None:
        """The input; if it is no cube, None, and a message says why."""
        if not self.source:
            try:
                self.source = Source(self.layer)
            except ValueError as error:
                self.complain(str(error))
        return self.source

    def set_reference(self, layer: Image | None) -> None:
        """Name the ground truth of the present input."""
        self._references.pop(self.layer, None)
        self.meter, reference = None, None
        if source := self.source:
            try:
                if layer is not None:
                    reference = _reference_for(source, layer)
                    self._references[source.layer] = layer
            except ValueError as error:
                self.complain(str(error))
            self.meter = Meter(source.cube, reference)
            self.history.score_again(source)
        self.inputs_changed.emit()

    # Settings

    def set_settings(self, settings: Settings) -> None:
        if settings != self.settings:
            self.settings = settings
            self.settings_changed.emit()

    def change(self, changes: Mapping[str, Any]) -> None:
        """Change settings by path. If one is impossible, none changes and a message says why."""
        try:
            self.set_settings(self.settings.changed(changes))
        except ValueError as error:
            self.complain(str(error))

    # Running

    @property
    def shown(self) -> Run | None:
        """The run whose result is in the layers."""
        return self.stage.run if self.stage.run and self.stage.run.step else None

    @property
    def quiet(self) -> bool:
        """Whether nothing is going on in the background."""
        return all(lane.quiet for lane in self.findChildren(Lane))

    def run(self, once: bool = False) -> None:
        """Start, or carry on after a pause; with `once`, for one iteration."""
        if (source := self.require_source()) and self.meter:
            self.say("")
            self.preview.clear()
            self.runner.advance(source, self.settings, self.meter, once, self.shown)

    def stop(self) -> None:
        """Stop the sweep, estimate or preview if there is one, else the run."""
        if self.solver.task in ("", "run"):
            self.runner.stop()
        else:
            task = self.solver.task
            self.solver.cancel(deliver=True)
            self.say(f"The {task} was stopped.")

    def halt(self) -> None:
        """Stop everything, without touching the viewer, which may be closing."""
        self.preview.enabled = False
        self.runner.stop(deliver=False)
        for lane in self.findChildren(Lane):
            lane.cancel()

    def say(self, text: str, is_error: bool = False) -> None:
        self.message, self.is_error = text, is_error
        self.said.emit(text, is_error)

    def complain(self, failure: str) -> None:
        if failure:
            self.say(failure, True)

    def _show_step(self, run: Run) -> None:
        self.stage.show(run)
        self.estimator.note(run.estimates)
        self.result_changed.emit()

    def _end_run(self, run: Run, failure: str) -> None:
        if run.step:
            self.history.add(run)
        if run.status == "done":
            self.stage.finish(run)
            self.say(f"Done in {run.seconds:.1f} s. {FLIP_KEY} flips between before and after.")
        else:
            kept = "Stopped; the latest result is kept." if run.step else "Stopped."
            self.say(failure or kept, bool(failure))

    def _update_thumbnails(self) -> None:
        if not self.runner.is_working:
            self.stage.results.update_list()

    def _score_when_idle(self) -> None:
        """Figures can wait; they must not slow a run or a preview down."""
        if self.solver.task:
            self.history.lane.cancel()
        elif self.source and self.meter:
            self.history.score_next(self.source, self.meter)


def _reference_for(source: Source, layer: Image) -> Any:
    cube = cube_of(layer)
    if tuple(cube.data.shape) != source.shape:
        raise ValueError(
            f"'{layer.name}' cannot be the reference: it has shape {tuple(cube.data.shape)} and "
            f"the input {source.shape}. Choose a layer of the same pixels and bands."
        )
    return cube
