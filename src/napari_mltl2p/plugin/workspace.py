"""The model under all the docks of one viewer. Whatever a button does, a script can do here."""

from collections.abc import Mapping
from weakref import WeakValueDictionary

from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, QTimer, Signal

from ..core.inputs.settings import Settings
from ..lab.sweeps import Study
from ..scale import fits_in_memory
from .canvas.display import Display
from .canvas.events import ViewerEvents
from .canvas.inputs import Inputs
from .canvas.map_layers import MapLayers
from .canvas.marker import Marker
from .canvas.previewing import Previewing
from .canvas.regions import Regions
from .work.assessor import Assessor
from .work.batcher import Batcher
from .work.compiling import CompilerNotice
from .work.estimator import Estimator
from .work.history import History
from .work.jobs import Worker
from .work.marking import Marking
from .work.messages import Messages
from .work.model import alarm
from .work.preview import Preview
from .work.profiles import Profiles
from .work.provisional import FirstPicture, Provisional
from .work.run import Frame, Run
from .work.runner import Runner
from .work.source import Source
from .work.sweeper import Sweeper
from .work.timeline import Timeline

FLIP_KEY = "H"  # hides the result; napari's shapes and labels have taken B
TOO_LARGE = "In the Batch tab, This cube restores it in tiles, straight to a file."
LOOK_AHEAD_MS = 60  # a dragged slider reports every notch
_workspaces: "WeakValueDictionary[int, Workspace]" = WeakValueDictionary()


class Workspace(QObject):
    """Holds the settings, and joins the work that is done with them to the canvas."""

    settings_changed = Signal()
    frame_changed = Signal()  # what is in the layers
    result_changed = Signal()  # the same, or its figures, or whether it is outdated
    preview_switched = Signal()
    knowledge_changed = Signal()  # the input's marks or profile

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
        self.settings = Settings()
        self.messages = messages = Messages(self)
        # One worker for all who use the Restorer, which serves one thread at a time.
        self.solver = solver = Worker(messages, self)
        self._compiler_notice = CompilerNotice(solver, messages, self)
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

        self.events = events = ViewerEvents(viewer, self)
        events.removed.connect(self._stop_without)  # while the layer is still known
        self.display = Display(viewer, events, messages, self)
        self.regions = Regions(viewer, events, messages, self)
        self.marker = Marker(viewer, self.display, self.marking, messages, self)
        self.inputs = Inputs(
            viewer, events, self.display.results.owns, self._is_busy, messages, self
        )
        self.maps = MapLayers(self.inputs, self.display, messages, self)
        canvas = self.inputs, self.regions, self.display
        self.previewing = Previewing(self.preview, lambda: self.settings, *canvas, messages, self)
        self._idle = alarm(self, self._use_lull, LOOK_AHEAD_MS)
        self._connect()
        # This binding also keeps the workspace alive for as long as its viewer.
        viewer.bind_key(FLIP_KEY, lambda _: self.display.flip(), overwrite=True)
        self.choose(self.inputs.likeliest())

    def _connect(self) -> None:
        self.inputs.chosen.connect(self._turn_to_input)
        self.inputs.reference_changed.connect(self.assessor.start_over)
        self.events.slider_moved.connect(self._follow_time)
        self.events.removals_done.connect(self._tidy_regions)
        self.frame_changed.connect(self.maps.follow)
        self.previewing.switched.connect(self.preview_switched)
        self.previewing.dropped.connect(self._drop_preview)
        self.solver.changed.connect(self._idle.start)
        self.runner.stepped.connect(self._show_step)
        self.runner.ended.connect(self._end_run)
        self.runner.changed.connect(self._follow_runner)
        self.preview.made.connect(self._show_preview)
        self.first_picture.made.connect(self._show_provisional)
        self.timeline.found.connect(self._show)
        self.estimator.proposed.connect(self.change)
        self.assessor.changed.connect(self.result_changed)
        self.assessor.changed.connect(self._show_warnings)
        self.marking.changed.connect(self._follow_knowledge)
        self.profiles.changed.connect(self._follow_knowledge)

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
        self.display.set_input(self.inputs.current, self._latest)
        self.marking.source = self.source
        self.profiles.follow(self.source)
        self.marker.set_input(self.inputs.current)
        self.history.release(self.source, self.inputs.runs)
        self.preview_switched.emit()
        self._announce_frame()
        self._idle.start()

    def _stop_without(self, layer: Layer) -> None:
        """A run or a preview ends with a layer that it needs."""
        made = self.display.results.layers
        if layer in (self.layer, made.get("L"), made.get("S")):
            if self.runner.state != "idle":
                self.runner.stop(deliver=False)
                said = f"Stopped, as the layer '{layer.name}' was deleted."
                QTimer.singleShot(0, lambda: self.messages.say(said))
            if self.is_previewing:
                QTimer.singleShot(0, lambda: self.set_preview(False))

    def _follow_time(self) -> None:
        if self.inputs.current and self.inputs.current.point:
            self._tag_layers()

    def _tidy_regions(self) -> None:
        if self.layer is None:
            self.regions.withdraw()

    # Settings

    def set_settings(self, settings: Settings) -> None:
        if settings != self.settings:
            self.settings = settings
            self.estimator.follow_preset(settings)
            self.settings_changed.emit()
            self._follow_change()

    def _follow_knowledge(self) -> None:
        self.estimator.start_over()
        self.knowledge_changed.emit()
        self._follow_change()

    def _follow_change(self) -> None:
        self._tag_layers()
        self.previewing.request()
        self._idle.start()

    def change(self, changes: Mapping[str, object]) -> None:
        """Change settings by path. If one is impossible, none changes and a message says why."""
        try:
            self.set_settings(self.settings.changed(changes))
        except ValueError as error:
            self.messages.complain(str(error))

    def estimate(self) -> None:
        """Give every setting that is on auto the value that the cube suggests."""
        if not self.runner.is_working and (cube := self.inputs.require()):
            self.estimator.unfill(self.settings)
            self.messages.say("")
            self.estimator.fill(cube.source, self.settings)

    def _use_lull(self) -> None:
        """Until there is a result, keep the estimates of a small cube up to date."""
        if not (self.solver.task or self.preview.is_waiting):
            self._drop_provisional()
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
        """Start, or carry on after a pause; with `once`, for one iteration."""
        if cube := self.inputs.require():
            self.messages.say("")
            self.messages.withdraw("preview", "sweep", "replay", "save")
            self.preview.cancel()
            self.timeline.cancel()
            source, settings, is_new = cube.source, self.settings, self.runner.run is None
            waits = self.estimator.is_making(source, settings)
            self.runner.advance(cube.name, source, settings, once, cube.run, waits)
            is_quick = cube.run and source.restorer.has_estimates(settings)
            if is_new and source.is_large and not is_quick:
                window = cube.window(self.display.panes.corners())
                self.first_picture.request(source, settings, window, is_preview=False)

    def sweep(self, study: Study) -> None:
        """Try a grid of settings, on the previewed region if there is one."""
        if self.runner.is_working:
            self.messages.complain("A run is under way; pause or stop it, then start the sweep.")
        elif cube := self.inputs.require():
            self.sweeper.start(study, cube.source, self.previewing.window)

    def stop(self) -> None:
        """Stop the sweep, estimate or preview if there is one, else the run."""
        if (task := self.solver.task) in ("", "run"):
            self.runner.stop()
        else:
            self.solver.cancel(deliver=True)
            self.timeline.cancel()
            self.preview.cancel()
            self._drop_provisional()
            self.messages.say(f"The {task} was stopped.")
            self.result_changed.emit()

    def halt(self) -> None:
        """Stop everything, without touching the viewer, which may be closing."""
        self._stop_work()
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
        self.preview.cancel()
        self.first_picture.cancel()
        self.runner.stop(deliver=False)
        self.solver.cancel()

    def _is_busy(self) -> bool:
        return self.runner.state != "idle" or self.solver.task == "sweep"

    def _show_step(self, run: Run) -> None:
        assert self.inputs.current
        self.inputs.current.run = run
        self.timeline.follow(run)
        self._show(run.frame())

    def _end_run(self, run: Run, failure: str) -> None:
        self._keep_warnings(run)
        if run.result:
            self.history.add(run)
            self.history.release(self.source, self.inputs.runs)
            self.assessor.catch_up()
        if run.status == "done":
            self._show(run.frame())
            flip = f"{FLIP_KEY} flips between before and after."
            self.messages.say(f"Done in {run.seconds:.1f} s. {flip}")
        else:
            kept = "Stopped; the latest result is kept." if run.result else "Stopped."
            if failure and self.source and not fits_in_memory(self.source.shape, run.settings):
                failure += f"\n{TOO_LARGE}"
            self.messages.say(failure or kept, bool(failure))

    def _keep_warnings(self, run: Run) -> None:
        """They belong to the run: through its pauses, and whenever it is shown again."""
        run.warnings += self.messages.warnings_of("run")
        self._show_warnings()

    def _show_warnings(self) -> None:
        texts = [*self.shown.run.warnings, *self.shown.run.doubts] if self.shown else []
        self.messages.set_warnings("result", list(dict.fromkeys(texts)))

    def _follow_runner(self) -> None:
        if self.runner.run:
            self._keep_warnings(self.runner.run)
        if not self.runner.is_working:
            self.display.results.update_list()
        self.result_changed.emit()

    # Previews

    @property
    def is_previewing(self) -> bool:
        return self.previewing.is_on

    def set_preview(self, on: bool = True) -> None:
        """While it is on, the drawn region is restored again whenever it or a setting changes."""
        self.previewing.switch(on)

    def _drop_preview(self) -> None:
        if not self.runner.is_working:
            self._drop_provisional()
        if self.shown and self.shown.run.is_preview:
            self._show(self._latest)

    def _show_preview(self, run: Run) -> None:
        self._show(run.frame())
        rows, columns = (span.stop - span.start for span in run.window)
        hint = "" if self.display.side_by_side else " Side by side has its S and residual."
        self.messages.say(f"Preview of {rows} × {columns} pixels in {run.seconds:.2f} s.{hint}")

    # Provisional pictures

    def _show_provisional(self, picture: Provisional) -> None:
        self._show(picture)
        self.messages.say(picture.summary)

    def _drop_provisional(self) -> None:
        """Nothing is on its way to replace it."""
        self.first_picture.cancel()
        if self.display.provisional:
            self._show(self._latest)

    # Results

    @property
    def shown(self) -> Frame | None:
        """What is in the layers, unless that is a provisional picture."""
        return self.display.frame

    @property
    def result(self) -> Frame | None:
        """What Save writes: that which is shown, or the run behind what is no result."""
        is_in_front = self.display.provisional or (self.shown and self.shown.is_preview)
        return self._latest if is_in_front else self.shown

    def is_outdated(self, frame: Frame) -> bool:
        """Whether the settings, marks, profile or input are other than those that made it."""
        if not (self.source and self.inputs.is_at_time_point):
            return True
        return not frame.matches(self.source, self.settings)

    def scrub(self, index: int) -> None:
        """Show an iteration of the present run, counted from 0 through both phases."""
        if (frame := self.shown) and self.can_scrub:
            index = min(max(index, 0), len(frame.run.points) - 1)
            self.timeline.seek(frame.run, index, self.display.shows_scales)

    @property
    def can_scrub(self) -> bool:
        is_free = self.solver.task in ("", "replay") and not self.runner.is_working
        return is_free and self.shown is not None and not self.shown.run.is_preview

    def recall(self, run: Run) -> None:
        """Go back to what made a run, and to its result if the history still has that."""
        self.set_settings(run.settings)
        cube, what = self.inputs.current, "settings"
        if cube and cube.source is run.cube() and cube.source.knowledge != run.knowledge:
            self.marking.replace(run.knowledge.marks)
            self.profiles.go_back_to(run.knowledge.detector)
            what = "settings, marks and profile"
        said = f"The controls now have the {what} of run {run.number}"
        if cube and run.result and run.result.source is cube.source and not self._is_busy():
            cube.run = run
            self.preview.cancel()
            self.timeline.follow(run)
            self.messages.withdraw("run")
            self._show(run.frame())
            self.messages.say(f"{said}, and the layers its result.")
        else:
            self.messages.say(f"{said}. Press Run to make its result again.")

    @property
    def _latest(self) -> Frame | None:
        cube = self.inputs.current
        return cube.run.frame() if cube and cube.run else None

    def _runs_by_interest(self) -> list[Run]:
        return [*([self.shown.run] if self.shown else []), *reversed(self.history.runs)]

    def _show(self, picture: Frame | Provisional | None) -> None:
        if isinstance(picture, Frame):
            self.first_picture.cancel()
        if (before := self.display.provisional) and self.messages.text == before.summary:
            self.messages.say("")
        self.display.show(picture)
        self._announce_frame()

    def _announce_frame(self) -> None:
        if (frame := self.shown) and frame.source is self.source:
            self.estimator.note(frame.run.settings, frame.estimates)
        self._show_warnings()
        self.assessor.catch_up()
        self.frame_changed.emit()
        self._tag_layers()

    def _tag_layers(self) -> None:
        frame, tag = self.shown, ""
        if provisional := self.display.provisional:
            tag = "provisional preview" if provisional.is_preview else "provisional"
        elif frame and frame.run.is_preview:
            tag = "outdated preview" if self.is_outdated(frame) else "preview"
        elif frame and self.is_outdated(frame):
            tag = "outdated"
        elif frame and not frame.is_last:
            tag = f"iteration {frame.index + 1}"
        self.display.tag(tag)
        self.result_changed.emit()
