"""The parts of `work` and `canvas` that one viewer has, and how each follows the others."""

from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, QTimer, Signal

from ..core.inputs.settings import Settings
from .canvas.comparing import Comparing
from .canvas.display import FLIP_KEY, Display
from .canvas.events import ViewerEvents
from .canvas.inputs import Inputs
from .canvas.keeper import Keeper
from .canvas.live import Live
from .canvas.map_layers import MapLayers
from .canvas.marker import Marker
from .canvas.previewing import Previewing
from .canvas.regions import Regions
from .canvas.running import Running
from .canvas.spotlight import Spotlight
from .canvas.stage import Stage
from .canvas.viewpoint import Viewpoint
from .work.assessor import Assessor
from .work.batcher import Batcher
from .work.compiling import Compiler
from .work.estimator import Estimator
from .work.history import History
from .work.jobs import Worker
from .work.marking import Marking
from .work.messages import Messages
from .work.model import alarm
from .work.presets import Presets
from .work.preview import Preview
from .work.profiles import Profiles
from .work.provisional import FirstPicture
from .work.reviewer import Reviewer
from .work.run import Frame, Run
from .work.runner import Runner
from .work.sitting import Sitting
from .work.source import Source
from .work.sweeper import Sweeper
from .work.timeline import Timeline
from .work.tuning import Tuning

LOOK_AHEAD_MS = 60  # a dragged slider reports every notch


class Assembly(QObject):
    """It only reacts. What a user can ask for is in `Workspace`."""

    settings_changed = Signal()
    frame_changed = Signal()  # what is in the layers
    result_changed = Signal()  # the same, or its figures, or whether it is outdated
    preview_switched = Signal()
    knowledge_changed = Signal()  # the input's marks or profile
    compared_changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer = viewer
        self.messages = Messages(self)
        self._make_work(self.messages)
        self._make_canvas(viewer, self.messages)
        self._idle = alarm(self, self._use_lull, LOOK_AHEAD_MS)
        self._connect()
        # This binding also keeps the workspace alive for as long as its viewer.
        viewer.bind_key(FLIP_KEY, lambda _: self.display.flip(), overwrite=True)
        self.inputs.choose(self.inputs.likeliest())

    def _make_work(self, messages: Messages) -> None:
        self.tuning = Tuning(messages, self)
        self.presets = Presets(messages, self)
        # One worker for all who use the Restorer, which serves one thread at a time.
        self.solver = solver = Worker(messages, self)
        self.compiler = Compiler(solver, messages, self)
        self.runner = Runner(solver, self)
        self.first_picture = FirstPicture(solver, self)
        self.sweeper = Sweeper(solver, messages, self)
        self.estimator = Estimator(solver, messages, self)
        self.preview = Preview(solver, self.estimator, self.first_picture, messages, self)
        self.timeline = Timeline(solver, messages, self)
        self.history = History(self)
        self.marking = Marking(messages, self)
        self.profiles = Profiles(messages, self)
        self.batcher = Batcher(self)
        self.assessor = Assessor(self._runs_by_interest, solver, messages, self)
        self.reviewer = Reviewer(lambda: self.shown or self.result, self.marking, messages, self)

    def _make_canvas(self, viewer: Viewer, messages: Messages) -> None:
        self.events = events = ViewerEvents(viewer, self)
        events.removed.connect(self._stop_without)  # while the layer is still known
        self.display = display = Display(viewer, events, messages, self)
        self.regions = Regions(viewer, events, messages, self)
        self.marker = Marker(
            viewer, display, self.marking, lambda: self.estimator.estimates, messages, self
        )
        self.inputs = inputs = Inputs(
            viewer, events, display.results.owns, self._is_busy, messages, self
        )
        self.maps = MapLayers(inputs, display, messages, self)
        self.spotlight = Spotlight(viewer, inputs, display, messages, self)
        tuning, first, history = self.tuning, self.first_picture, self.history
        self.stage = stage = Stage(tuning, inputs, display, first, messages, self)
        self.previewing = Previewing(
            self.preview, tuning, inputs, self.regions, display, messages, self
        )
        work = self.runner, tuning, self.estimator, first, self.timeline, history
        self.running = Running(*work, inputs, display, stage, messages, self)
        makers = self.solver, self.runner, self.running, self.preview, first, history
        self.live = Live(*makers, tuning, inputs, display.panes, stage, self)
        self.comparing = Comparing(viewer, history, inputs, display, stage, messages, self)
        sitting = Sitting(tuning, self.marking, self.profiles, history, self.runner)
        viewpoint = Viewpoint(viewer, inputs, display, self.maps, self)
        self.keeper = Keeper(viewer, inputs, sitting, viewpoint, messages, self)

    def _connect(self) -> None:
        self.tuning.changed.connect(self._follow_settings)
        self.marking.changed.connect(self._follow_knowledge)
        self.profiles.changed.connect(self._follow_knowledge)
        self.inputs.chosen.connect(self._turn_to_input)
        self.inputs.reference_changed.connect(self.assessor.start_over)
        self.events.slider_moved.connect(self._follow_time)
        self.events.removals_done.connect(self._tidy_regions)
        self.previewing.switched.connect(self.preview_switched)
        self.previewing.dropped.connect(self._drop_preview)
        self.solver.changed.connect(self._idle.start)
        self.preview.made.connect(self.stage.show_preview)
        self.preview.audited.connect(self._follow_audit)
        self.timeline.found.connect(self.stage.show)
        self.estimator.proposed.connect(self.tuning.change)
        self.history.changed.connect(self.assessor.catch_up)
        self.assessor.changed.connect(self._follow_audit)
        self.stage.frame_changed.connect(self._follow_frame)
        self.stage.result_changed.connect(self.result_changed)
        self.frame_changed.connect(self.maps.follow)
        self.result_changed.connect(self.reviewer.follow)
        self.reviewer.located.connect(self.spotlight.go_to)
        self.reviewer.ruled.connect(lambda: self._follow_change(anyway=True))
        self.comparing.sides_changed.connect(self.compared_changed)
        self.keeper.reopened.connect(self._remake_result)
        for signal in (
            self.settings_changed,
            self.knowledge_changed,
            self.history.changed,
            self.assessor.changed,
            self.inputs.reference_changed,
            self.display.changed,
            self.display.sliders.band_changed,
            self.display.panes.moved,
        ):
            signal.connect(self.keeper.note)

    @property
    def layer(self) -> Image | None:
        return self.inputs.layer

    @property
    def source(self) -> Source | None:
        return self.inputs.current.source if self.inputs.current else None

    @property
    def settings(self) -> Settings:
        return self.tuning.settings

    @property
    def shown(self) -> Frame | None:
        """What is in the layers, unless that is a provisional picture."""
        return self.stage.shown

    @property
    def result(self) -> Frame | None:
        """What Save writes: that which is shown, or the run behind what is no result."""
        return self.stage.result

    @property
    def is_previewing(self) -> bool:
        return self.previewing.is_on

    def _turn_to_input(self) -> None:
        self.previewing.leave_input()
        self._stop_work()
        self.timeline.follow(None)
        self.sweeper.clear()
        self.estimator.unfill(self.settings)
        self.estimator.clear()
        self.live.cancel()
        self.display.set_input(self.inputs.current, self.stage.latest)
        self.marking.source = self.source
        self.profiles.follow(self.source)
        self.marker.set_input(self.inputs.current)
        self.history.release(self.source, self.inputs.runs)
        self.preview_switched.emit()
        self.stage.announce()
        self.keeper.follow_input()
        self._idle.start()

    def _stop_without(self, layer: Layer) -> None:
        """A run or a preview ends with a layer that it needs."""
        made = self.display.results.layers
        if layer in (self.layer, made.get("L"), made.get("S")):
            self.live.cancel()
            if self.runner.state != "idle":
                said = f"Stopped, as the layer '{layer.name}' was deleted."
                self.runner.stop(deliver=False)
                QTimer.singleShot(0, lambda: self.messages.say(said))
            if self.is_previewing:
                QTimer.singleShot(0, lambda: self.previewing.switch(False))

    def _follow_time(self) -> None:
        if self.inputs.current and self.inputs.current.point:
            self.stage.tag_layers()

    def _tidy_regions(self) -> None:
        if self.layer is None:
            self.regions.withdraw()

    def _follow_settings(self) -> None:
        self.estimator.follow_preset(self.settings)
        self.settings_changed.emit()
        self._follow_change()

    def _follow_knowledge(self) -> None:
        self.estimator.start_over()
        self.knowledge_changed.emit()
        self._follow_change()

    def _follow_change(self, anyway: bool = False) -> None:
        if self.is_previewing:
            self.previewing.request()
        else:
            self.live.request(anyway)
        self.stage.tag_layers(soon=self.is_previewing or self.live.is_on)
        self._idle.start()

    def _use_lull(self) -> None:
        """Until there is a result, keep the estimates of a small cube up to date."""
        if not (self.solver.task or self.preview.is_waiting or self.live.view):
            self.stage.drop_provisional()
        source = self.source
        is_wanted = not (self.shown or self.is_previewing or self.runner.run)
        if source and is_wanted and not source.is_large:
            self.estimator.look_ahead(source, self.settings)

    def _stop_work(self) -> None:
        self.previewing.is_on = False
        self.live.cancel()
        self.preview.cancel()
        self.first_picture.cancel()
        self.runner.stop(deliver=False)
        self.solver.cancel()

    def _is_busy(self) -> bool:
        return self.runner.is_users or self.solver.task == "sweep"

    def _drop_preview(self) -> None:
        if not self.runner.is_working:
            self.stage.drop_provisional()
        self.stage.drop_passing()

    def _remake_result(self, had_one: bool) -> None:
        self.live.cancel()
        if had_one and (cube := self.inputs.current):
            self.running.advance(cube)

    def _runs_by_interest(self) -> list[Run]:
        return [*([self.shown.run] if self.shown else []), *reversed(self.history.runs)]

    def _follow_frame(self) -> None:
        if (frame := self.shown) and frame.source is self.source:
            self.estimator.note(frame.run.settings, frame.estimates)
        self.assessor.catch_up()
        self.frame_changed.emit()

    def _follow_audit(self) -> None:
        self.stage.show_warnings()
        self.result_changed.emit()
