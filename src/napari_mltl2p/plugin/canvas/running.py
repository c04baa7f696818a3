"""A run's way from the Run button to the layers and the history."""

from qtpy.QtCore import QObject

from ...scale import fits_in_memory
from ..work.estimator import Estimator
from ..work.history import History
from ..work.messages import Messages
from ..work.model import Model
from ..work.provisional import FirstPicture, can_thin
from ..work.run import Run
from ..work.runner import Runner
from ..work.timeline import Timeline
from ..work.tuning import Tuning
from .cube_layer import CubeLayer
from .display import FLIP_KEY, Display
from .inputs import Inputs
from .stage import Stage

TOO_LARGE = "In the Batch tab, This cube restores it in tiles, straight to a file."


class Running(Model):
    def __init__(
        self,
        runner: Runner,
        tuning: Tuning,
        estimator: Estimator,
        first_picture: FirstPicture,
        timeline: Timeline,
        history: History,
        inputs: Inputs,
        display: Display,
        stage: Stage,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self._runner, self._tuning, self._estimator = runner, tuning, estimator
        self._first_picture, self._timeline, self._history = first_picture, timeline, history
        self._inputs, self._display, self._stage = inputs, display, stage
        self._messages = messages
        runner.stepped.connect(self._show_step)
        runner.ended.connect(self._end)
        runner.changed.connect(self._follow)

    def advance(self, cube: CubeLayer, once: bool = False, is_live: bool = False) -> None:
        """Start, or carry on after a pause."""
        self._messages.withdraw("preview", "sweep", "replay", "save")
        self._timeline.cancel()
        source, settings, is_new = cube.source, self._tuning.settings, self._runner.run is None
        waits = self._estimator.is_making(source, settings)
        self._runner.advance(cube.name, source, settings, once, cube.run, waits, is_live)
        is_quick = cube.run and source.restorer.has_estimates(settings)
        # After a verdict, a thinned picture would hide the very line that is being judged.
        is_retuned = is_live and cube.run and cube.run.knowledge == source.knowledge
        if is_new and not is_quick and (source.is_large or (is_retuned and can_thin(source))):
            window = cube.window(self._display.panes.corners())
            self._first_picture.request(source, settings, window, is_preview=False)

    def bring_back(self, run: Run) -> None:
        """Make one that the history still has the result again."""
        self._timeline.follow(run)
        self._messages.withdraw("run")
        self._stage.adopt(run)

    def _show_step(self, run: Run) -> None:
        self._timeline.follow(run)
        if run.is_live:
            self._stage.show(run.frame())
        else:
            self._stage.adopt(run)

    def _end(self, run: Run, failure: str) -> None:
        self._keep_warnings(run)
        cube = self._inputs.current
        if run.status == "done":
            self._stage.adopt(run)
            flip = f"{FLIP_KEY} flips between before and after."
            self._messages.say(f"Run {run.number} is done, in {run.seconds:.1f} s. {flip}")
        elif failure:
            is_large = cube and not fits_in_memory(cube.source.shape, run.settings)
            self._messages.complain(failure + f"\n{TOO_LARGE}" * bool(is_large))
            self._stage.drop_passing()
        elif not run.is_live:
            self._messages.say("Stopped; the latest result is kept." if run.result else "Stopped.")
        if run.result and not run.is_passing:
            self._stage.tag_layers()
            self._history.add(run)
            self._history.release(cube.source if cube else None, self._inputs.runs)

    def _keep_warnings(self, run: Run) -> None:
        """They belong to the run: through its pauses, and whenever it is shown again."""
        run.warnings += self._messages.warnings_of("run")
        self._stage.show_warnings()

    def _follow(self) -> None:
        if self._runner.run:
            self._keep_warnings(self._runner.run)
        if not self._runner.is_working:
            self._display.results.update_list()
        self._stage.result_changed.emit()
