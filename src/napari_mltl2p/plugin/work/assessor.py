"""Works out the figures and the stripe map of finished runs, whenever the solver is idle."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Array
from .jobs import Checkpoint, Worker
from .messages import Messages
from .model import Model, alarm
from .run import Result, Run
from .scoring import Scorer
from .source import Source
from .stripe_map import StripeMap

Figures = tuple[dict[str, float], Array | None]
Found = StripeMap | Figures | list[str]  # or the doubts
DELAY_MS = 80  # a run's last picture comes first


class Assessor(Model):
    """Takes the `runs` in the order given. It must not slow a run or a preview down."""

    changed = Signal()

    def __init__(
        self,
        runs: Callable[[], Iterable[Run]],
        solver: Worker,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self._runs, self._solver = runs, solver
        self._worker = Worker(messages, self)
        self._timer = alarm(self, self._start, DELAY_MS)
        solver.changed.connect(self.catch_up)

    def catch_up(self) -> None:
        if self._solver.task:
            self._worker.cancel()
        elif self._next():
            self._timer.start()

    def start_over(self, source: Source) -> None:
        """The reference of a cube has changed."""
        self._worker.cancel()
        for run in self._runs():
            if run.result and run.result.source is source:
                run.scored, run.figures, run.band_psnr = False, {}, None
                run.points = tuple(replace(point, band_psnr=None) for point in run.points)
        self.changed.emit()
        self.catch_up()

    def _next(self) -> Run | None:
        ended = (run for run in self._runs() if run.status in ("done", "stopped", "failed"))
        return next((run for run in ended if run.result and not run.scored), None)

    def _start(self) -> None:
        run = self._next()
        if run and run.result and not (self._solver.task or self._worker.task):
            work = partial(_assess, run, run.result)
            self._worker.start("score", work, partial(self._note, run), partial(self._close, run))

    def _note(self, run: Run, found: Found) -> None:
        if isinstance(found, list):
            run.doubts = tuple(found)
        elif not isinstance(found, StripeMap):
            run.figures, run.band_psnr = found
        elif run.result:
            run.stripe_map = found
        self.changed.emit()

    def _close(self, run: Run, failure: str) -> None:
        run.scored = True  # after a failure too: the figures stay blank, and are not tried for ever
        self.changed.emit()
        self.catch_up()


def _assess(run: Run, result: Result, checkpoint: Checkpoint) -> Iterator[Found]:
    source, estimates, step = result.source, result.estimates, result.step
    if run.status != "done":  # one that came to its end has them
        yield list(step.doubts)
    if run.stripe_map is None:
        yield StripeMap.measured(source, estimates, step.stripes_view, run.window, checkpoint)
    yield from Scorer(source, run.window).final(step, estimates, checkpoint)
