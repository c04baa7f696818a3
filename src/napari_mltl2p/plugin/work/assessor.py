"""Works out the figures, stripe maps and error bars of results, whenever the solver is idle."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from weakref import WeakSet

from qtpy.QtCore import QObject, Signal

from ...core.pipeline.step import Step
from .jobs import Checkpoint, Worker
from .messages import Messages
from .model import Model, alarm
from .run import Result, Run
from .scoring import Figures, Scorer
from .source import Source
from .stripe_map import StripeMap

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
        self._messages = messages
        self._wanted: dict[str, Step] = {}  # by the name of a slow output
        self._failed: WeakSet[Step] = WeakSet()
        self._worker = Worker(messages, self)
        self._timer = alarm(self, self._start, DELAY_MS)
        solver.changed.connect(self.catch_up)

    def catch_up(self) -> None:
        if self._solver.task:
            self._wanted = {}  # whoever still wants one asks again at the next picture
            self._worker.cancel()
        elif self._next() or self._wanted:
            self._timer.start()

    def prepare(self, step: Step, name: str) -> bool:
        """Whether the step has this output ready. If not, `changed` says when to ask again."""
        if not (step.has(name) or step in self._failed or self._wanted.get(name) is step):
            self._wanted[name] = step
            self.catch_up()
        return step.has(name)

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
        if self._solver.task or self._worker.task:
            return
        if (run := self._next()) and run.result:
            work = partial(_assess, run, run.result)
            self._worker.start("score", work, partial(self._note, run), partial(self._close, run))
        elif self._wanted:
            wanted = dict(self._wanted)
            end = partial(self._close_outputs, wanted)
            self._worker.start("outputs", partial(_prepare, wanted), lambda _: None, end)

    def _close_outputs(self, done: dict[str, Step], failure: str) -> None:
        self._wanted = dict(self._wanted.items() - done.items())
        if failure:
            self._failed.update(done.values())
            self._messages.complain(failure)
        self.changed.emit()
        self.catch_up()

    def _note(self, run: Run, found: Found) -> None:
        if isinstance(found, list):
            run.doubts = tuple(found)
        elif not isinstance(found, StripeMap):
            run.figures, run.band_psnr = found.values, found.band_psnr
            run.input_figures = found.of_input or {}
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
    yield from Scorer(source, run.window).final(step, checkpoint)


def _prepare(wanted: dict[str, Step], checkpoint: Checkpoint) -> Iterator[object]:
    for name, step in wanted.items():
        yield step.view(name, checkpoint)
