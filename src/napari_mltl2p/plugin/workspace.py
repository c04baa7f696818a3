"""The model under all the docks of one viewer. Whatever a button does, a script can do here."""

from collections.abc import Mapping
from pathlib import Path
from weakref import WeakValueDictionary

from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, QTimer, Signal

from ..core.inputs.settings import Settings
from ..lab.sweeps import Study
from .canvas.comparing import RESULT, Comparing
from .canvas.display import FLIP_KEY as FLIP_KEY
from .canvas.display import Display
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
from .work.sides import Side
from .work.sitting import Sitting
from .work.source import Source
from .work.sweeper import Sweeper
from .work.timeline import Timeline
from .work.tuning import Tuning

LOOK_AHEAD_MS = 60  # a dragged slider reports every notch
_workspaces: "WeakValueDictionary[int, Workspace]" = WeakValueDictionary()


class Workspace(QObject):
    """Makes the parts of `work` and `canvas`, and joins them."""

    settings_changed = Signal()
    frame_changed = Signal()  # what is in the layers
    result_changed = Signal()  # the same, or its figures, or whether it is outdated
    preview_switched = Signal()
    knowledge_changed = Signal()  # the input's marks or profile
    compared_changed = Signal()

    @staticmethod
    def of(viewer: Viewer) -> "Workspace":
        """The one workspace of a viewer."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # napari hands widgets a proxy
        if (workspace := _workspaces.get(id(viewer))) is None:
            workspace = _workspaces[id(viewer)] = Workspace(viewer)
        return workspace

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
        self.choose(self.inputs.likeliest())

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
        self.reviewer = Reviewer(lambda: self.shown, self.marking, messages, self)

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
        self.estimator.proposed.connect(self.change)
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

    # The input

    @property
    def layer(self) -> Image | None:
        return self.inputs.layer

    @property
    def source(self) -> Source | None:
        return self.inputs.current.source if self.inputs.current else None

    def choose(self, layer: Image | None) -> None:
        """Make a layer the input. Whatever was running on the last one stops."""
        self.inputs.choose(layer)

    def set_reference(self, layer: Image | None) -> None:
        """Name the ground truth of the present input."""
        self.inputs.set_reference(layer)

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
                QTimer.singleShot(0, lambda: self.set_preview(False))

    def _follow_time(self) -> None:
        if self.inputs.current and self.inputs.current.point:
            self.stage.tag_layers()

    def _tidy_regions(self) -> None:
        if self.layer is None:
            self.regions.withdraw()

    # Settings

    @property
    def settings(self) -> Settings:
        return self.tuning.settings

    def set_settings(self, settings: Settings) -> None:
        self.tuning.adopt(settings)

    def change(self, changes: Mapping[str, object]) -> None:
        """Change settings by path. If one is impossible, none changes and a message says why."""
        self.tuning.change(changes)

    def estimate(self) -> None:
        """Give every setting that is on auto the value that the cube suggests."""
        if not self.runner.is_working and (cube := self.inputs.require()):
            self.estimator.unfill(self.settings)
            self.messages.say("")
            self.estimator.fill(cube.source, self.settings)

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

    # Running

    @property
    def quiet(self) -> bool:
        """Whether nothing is going on in the background, or about to."""
        waiting = any(timer.isActive() for timer in self.findChildren(QTimer))
        return not waiting and all(worker.quiet for worker in self.findChildren(Worker))

    def run(self, once: bool = False) -> None:
        """Start, or carry on after a pause. With `once`, go one iteration on from that on show."""
        frame = self.shown
        if once and frame and self.can_scrub and not (frame.is_last or self.is_outdated(frame)):
            self.scrub(frame.index + 1)
        elif cube := self.inputs.require():
            self.live.cancel()
            self.preview.cancel()
            self.messages.say("")
            self.running.advance(cube, once)

    def sweep(self, study: Study) -> None:
        """Try a grid of settings, on the previewed region if there is one."""
        if self.runner.is_working:
            self.messages.complain("A run is under way; pause or stop it, then start the sweep.")
        elif cube := self.inputs.require():
            self.sweeper.start(study, cube.source, self.previewing.window)

    def stop(self) -> None:
        """Stop the sweep, estimate or preview if there is one, else the run."""
        task, was_live = self.solver.task, self.runner.is_live or self.live.view
        self.live.cancel()
        if task not in ("", "run"):
            self.solver.cancel(deliver=True)
            self.timeline.cancel()
            self.preview.cancel()
            self.stage.drop_provisional()
            self.messages.say(f"The {task} was stopped.")
            self.result_changed.emit()
        elif was_live:
            self.stage.drop_passing()
            self.messages.say("Stopped. This is the last finished result.")
        else:
            self.runner.stop()

    def halt(self) -> None:
        """Stop everything, without touching the viewer, which may be closing."""
        self._stop_work()
        self.keeper.autosave.flush()
        for timer in self.findChildren(QTimer):
            if timer.interval():  # the others put the canvas right
                timer.stop()
        for worker in self.findChildren(Worker):
            worker.cancel()

    def set_alert(self, alert: bool) -> None:
        """While Restore is closed, the user's new layers are none of the plugin's business."""
        was, self.inputs.is_alert = self.inputs.is_alert, alert
        if alert != was:
            self.marker.use("")
            self.marker.show_marks(alert)
        if alert and not was and (layer := self.inputs.likeliest()) is not self.layer:
            self.choose(layer)

    def _stop_work(self) -> None:
        self.previewing.is_on = False
        self.live.cancel()
        self.preview.cancel()
        self.first_picture.cancel()
        self.runner.stop(deliver=False)
        self.solver.cancel()

    def _is_busy(self) -> bool:
        return self.runner.is_users or self.solver.task == "sweep"

    # Previews

    @property
    def is_previewing(self) -> bool:
        return self.previewing.is_on

    def set_preview(self, on: bool = True) -> None:
        """While it is on, only the drawn region is restored, whenever it or a setting changes."""
        self.live.cancel()
        self.previewing.switch(on)
        if not on:
            self.live.request()

    def _drop_preview(self) -> None:
        if not self.runner.is_working:
            self.stage.drop_provisional()
        self.stage.drop_passing()

    # Results

    @property
    def shown(self) -> Frame | None:
        """What is in the layers, unless that is a provisional picture."""
        return self.stage.shown

    @property
    def result(self) -> Frame | None:
        """What Save writes: that which is shown, or the run behind what is no result."""
        return self.stage.result

    def is_outdated(self, frame: Frame) -> bool:
        """Whether the settings, marks, profile or input are other than those that made it."""
        return self.stage.is_outdated(frame)

    def scrub(self, index: int) -> None:
        """Show an iteration of the present run, counted from 0 through both phases."""
        if (frame := self.shown) and self.can_scrub:
            index = min(max(index, 0), len(frame.run.points) - 1)
            self.timeline.seek(frame.run, index, self.display.shows_scales)

    @property
    def can_scrub(self) -> bool:
        is_free = self.solver.task in ("", "replay") and not self.runner.is_working
        return is_free and self.shown is not None and not self.shown.run.is_passing

    def recall(self, run: Run) -> None:
        """Go back to what made a run, and to its result."""
        self.set_settings(run.settings)
        source, what = self.source, "settings"
        if source and source is run.cube() and source.knowledge != run.knowledge:
            self.marking.replace(run.knowledge.marks)
            self.profiles.choose(self.profiles.whole(run.knowledge.detector))
            what = "settings, marks and profile"
        said = f"The controls now have the {what} of run {run.number}"
        if run.result and run.result.source is source and not self._is_busy():
            self.live.cancel()
            self.preview.cancel()
            self.running.bring_back(run)
            self.messages.say(f"{said}, and the layers its result.")
        else:
            follows = self.live.is_on and self.result
            self.messages.say(f"{said}." + " Press Run to make its result again." * (not follows))

    @property
    def compared(self) -> tuple[Side, ...]:
        """The two cubes that are being compared, or none."""
        return self.comparing.sides

    def compare_run(self, run: Run) -> None:
        """Set one of the history against the present result."""
        self.comparing.compare(run, RESULT)

    # Keeping

    def save_as(self, path: str | Path) -> None:
        """Write the input's workspace as NAME.mltl2p. A message says how that went."""
        self.keeper.save_as(path)

    def reopen(self, path: str | Path) -> None:
        """Open a workspace, and make its result again. If it cannot be, a message says why."""
        self.keeper.reopen(path)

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
