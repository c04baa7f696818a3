"""Going back through a run's iterations, in bounded memory."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

from qtpy.QtCore import QObject, Signal

from ...core.pipeline.memory import release_freed_memory
from ...core.pipeline.restorer import Restorer
from ...core.pipeline.step import Step
from .jobs import Checkpoint, Worker
from .messages import Messages
from .model import Model, alarm
from .run import Point, Run, place_of

MOST_BYTES = 256 * 2**20
SETTLE_MS = 120  # a dragged slider reports every notch


class Timeline(Model):
    """Keeps as many steps of one run as fit, and computes any other again when it is asked for."""

    found = Signal(object)  # a Frame

    def __init__(self, solver: Worker, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.wanted: int | None = None  # the iteration that is being computed again
        self.reached = -1  # the one that this has got to
        self._run: Run | None = None
        self._steps: dict[int, Step] = {}  # by index among the run's points
        self._solver, self._messages = solver, messages
        self._target = 0
        self._with_scales = False
        self._timer = alarm(self, self._start, SETTLE_MS)
        solver.changed.connect(self._follow_solver)

    @property
    def nbytes(self) -> int:
        return sum(step.nbytes for step in self._steps.values())

    def follow(self, run: Run | None) -> None:
        """Take in a run's latest step. Those of any other run go."""
        self.cancel()
        latest = len(run.points) - 1 if run and run is self._run else 0
        self._run = run
        self._steps = {at: step for at, step in self._steps.items() if at < latest}
        if run and run.result:
            self._steps[len(run.points) - 1] = run.result.step
            self._thin_out()

    def seek(self, run: Run, index: int, with_scales: bool) -> None:
        """Emit that iteration: at once if it is kept, else the nearest one first."""
        if run is not self._run:
            self.follow(run)
        self._target, self._with_scales = index, with_scales
        nearest = min(self._steps, key=lambda at: abs(at - index))
        step = self._steps[nearest]
        self.wanted = None if nearest == index and (step.scales or not with_scales) else index
        if self.wanted is not None and (self._solver.task != "replay" or self.reached >= index):
            self._timer.start()
        self.found.emit(run.frame(step))

    def cancel(self) -> None:
        self.wanted = None
        self._timer.stop()
        if self._solver.task == "replay":
            self._solver.cancel()

    def _follow_solver(self) -> None:
        if self._solver.task not in ("", "replay"):
            self.cancel()
        if self._solver.quiet and self.reached >= 0:
            self.reached = -1
            release_freed_memory()  # of the steps that a replay has pushed out

    def _start(self) -> None:
        if self.wanted is not None and self._run and (result := self._run.result):
            points = self._run.points[:-1]  # the last is always kept
            work = partial(_replay, result.restorer, points, self._with_scales)
            self.reached = -1
            self._solver.start("replay", work, self._note, self._end)

    def _note(self, step: Step) -> None:
        assert self._run
        index = self.reached = [point.place for point in self._run.points].index(place_of(step))
        self._steps[index] = step
        self._thin_out(around=self._target)
        if index == self.wanted:
            self.wanted = None
            self.found.emit(self._run.frame(step))
        elif index > self._target and index not in self._steps and self.wanted is None:
            self._solver.cancel()  # the memory is full of nearer ones

    def _end(self, failure: str) -> None:
        if not self._timer.isActive():
            self.wanted = None
        self._messages.complain(failure)

    def _thin_out(self, around: int | None = None) -> None:
        """Keep the steps nearest to one index, or else evenly spread ones; and always the last."""
        while self.nbytes > MOST_BYTES:
            kept = sorted(self._steps)
            gaps = {b: c - a for a, b, c in zip([-1, *kept], kept, kept[1:], strict=False)}
            worth = (
                gaps if around is None else {at: -abs(at - around) for at in gaps if at != around}
            )
            if not worth:
                return
            del self._steps[min(worth, key=worth.__getitem__)]


def _replay(
    restorer: Restorer, points: Sequence[Point], with_scales: bool, checkpoint: Checkpoint
) -> Iterator[Step]:
    """The same steps again, each stretch of a phase under the settings that it had."""
    last = None
    for (phase, settings), stretch in groupby(points, lambda point: (point.phase, point.settings)):
        end = list(stretch)[-1].place
        # With a phase 2 to go on to, the Restorer would skip to its kept end of phase 1.
        asked = settings.changed({"phase2.iterations": 0}) if phase == 1 else settings
        steps = restorer.steps(asked, resume=last, diagnostics=with_scales, checkpoint=checkpoint)
        for last in steps:
            yield last
            if place_of(last) >= end:
                break
