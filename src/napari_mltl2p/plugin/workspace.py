"""The model under all the docks of one viewer. Whatever a button does, a script can do here."""

from collections.abc import Mapping
from pathlib import Path
from weakref import WeakValueDictionary

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QTimer

from ..core.inputs.settings import Settings
from ..lab.sweeps import Study
from .assembly import Assembly
from .canvas.comparing import RESULT
from .canvas.display import FLIP_KEY as FLIP_KEY
from .work.jobs import Worker
from .work.run import Frame, Run
from .work.sides import Side

_workspaces: "WeakValueDictionary[int, Workspace]" = WeakValueDictionary()


class Workspace(Assembly):
    @staticmethod
    def of(viewer: Viewer) -> "Workspace":
        """The one workspace of a viewer."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # napari hands widgets a proxy
        if (workspace := _workspaces.get(id(viewer))) is None:
            workspace = _workspaces[id(viewer)] = Workspace(viewer)
        return workspace

    def choose(self, layer: Image | None) -> None:
        """Make a layer the input. Whatever was running on the last one stops."""
        self.inputs.choose(layer)

    def set_reference(self, layer: Image | None) -> None:
        """Name the ground truth of the present input."""
        self.inputs.set_reference(layer)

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

    def set_preview(self, on: bool = True) -> None:
        """While it is on, only the drawn region is restored, whenever it or a setting changes."""
        self.live.cancel()
        self.previewing.switch(on)
        if not on:
            self.live.request()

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

    def save_as(self, path: str | Path) -> None:
        """Write the input's workspace as NAME.mltl2p. A message says how that went."""
        self.keeper.save_as(path)

    def reopen(self, path: str | Path) -> None:
        """Open a workspace, and make its result again. If it cannot be, a message says why."""
        self.keeper.reopen(path)
