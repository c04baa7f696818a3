"""Restore a region, with the whole cube's estimates."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from weakref import ref

from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import Settings
from ...core.numerics.arrays import Window
from .estimator import Estimator
from .jobs import Checkpoint, Worker
from .messages import Messages
from .model import Model, alarm
from .provisional import FirstPicture
from .run import Point, Result, Run
from .scoring import Scorer
from .source import Source, WatchedRestorer

MARGIN = 8  # pixels; twice as many take a third longer, and gain under 0.05 dB
DRAWING = 0.1  # seconds that the audit leaves to the picture, as both want the processor


class Preview(Model):
    """Yields to runs and sweeps, and catches up once they pause or end.

    While a large cube's estimates are made, a provisional picture stands in.
    """

    changed = Signal()  # in whether a picture is due
    made = Signal(object)  # a Run
    audited = Signal()  # it now has its findings and doubts, for which its picture did not wait

    def __init__(
        self,
        solver: Worker,
        estimator: Estimator,
        first_picture: FirstPicture,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self._solver, self._messages = solver, messages
        self._estimator, self._first_picture = estimator, first_picture
        self._asked: Callable[[Checkpoint], Iterator[Run]] | None = None
        self.is_due = False
        self._timer = alarm(self, self._start)
        solver.changed.connect(self._catch_up)

    @property
    def is_waiting(self) -> bool:
        return self._asked is not None

    def request(self, name: str, source: Source, settings: Settings, window: Window) -> None:
        """Make this preview, in place of any that is not finished."""
        self.cancel()
        self._asked = partial(_restore, name, source, source.restorer, settings, window)
        is_slow = source.is_large and not source.restorer.has_estimates(settings)
        if is_slow and self._solver.task in ("", "estimate"):
            self._estimator.prepare(source, settings)
            self._first_picture.request(source, settings, window, is_preview=True)
        self._start()  # not after the window's next repaint

    def cancel(self) -> None:
        self._asked = None
        self._expect(False)
        if self._solver.task == "preview":
            self._solver.cancel()

    def _catch_up(self) -> None:
        if self._solver.task != "preview":  # another job may have taken its place
            self._expect(False)
        if self._asked:
            self._timer.start()

    def _start(self) -> None:
        if self._asked and not self._solver.task:
            work, self._asked = self._asked, None
            self._solver.start("preview", work, self._deliver, self._end)
            self._expect(True)

    def _expect(self, is_due: bool) -> None:
        if is_due != self.is_due:
            self.is_due = is_due
            self.changed.emit()

    def _deliver(self, run: Run) -> None:
        self._expect(False)
        self.made.emit(run)

    def _end(self, failure: str) -> None:
        self._expect(False)
        self._messages.complain(failure)
        self.audited.emit()


def _restore(
    name: str,
    source: Source,
    restorer: WatchedRestorer,
    settings: Settings,
    window: Window,
    checkpoint: Checkpoint,
) -> Iterator[Run]:
    start, scorer = time.perf_counter(), Scorer(source, window)
    run = Run(0, name, settings, window, restorer.knowledge, ref(source), "done")
    for step in restorer.steps(settings, region=window, margin=MARGIN, checkpoint=checkpoint):
        run.points += (Point.of(step, scorer.live_psnr(step.clean_view), 0.0),)
    run.result = Result(source, restorer, restorer.estimate(settings, checkpoint=checkpoint), step)
    run.seconds = time.perf_counter() - start
    yield run
    time.sleep(DRAWING)
    run.findings, run.doubts = (*restorer.findings, *step.findings), step.doubts
