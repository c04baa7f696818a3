"""Background work that can be cancelled at once and can never flood the window."""

import atexit
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

from napari.qt.threading import FunctionWorker
from qtpy.QtCore import QElapsedTimer, QObject, Qt, QThreadPool, QTimer, Signal

from ..io import errors

Checkpoint = Callable[[], None]
Work = Callable[[Checkpoint], Iterable[Any]]
REST = 15  # times as long as a paced item took to draw
LONGEST_REST_MS = 1000
POOL_THREADS = 6  # Qt's default, one a core, would make a plot wait for a whole run


class Cancelled(Exception):
    """Raised from a checkpoint, to unwind work that is no longer wanted."""


def explain(error: BaseException) -> str:
    """A failure in words for the user. Only the unexpected leaves a traceback, in the log."""
    if isinstance(error, MemoryError) and (type(error) is not MemoryError or not str(error)):
        # Not a refusal of ours, which has its own remedy, but an allocation that failed.
        cause = f" ({error})" if str(error) else ""
        return f"The memory ran out{cause}. Load a crop, or use `mltl2p restore --memory`."
    if not isinstance(error, ValueError | OSError | MemoryError):
        logging.getLogger(__name__).error("Unexpected failure", exc_info=error)
    return errors.explain(error)


@dataclass(eq=False)
class _Job:
    work: Work
    on_item: Callable[[Any], None]
    on_end: Callable[[str], None]
    paced: bool
    cancelled: threading.Event = field(default_factory=threading.Event)
    mailbox: deque[Any] = field(default_factory=lambda: deque(maxlen=1))
    failure: str = ""


_at_work: WeakSet[_Job] = WeakSet()


@atexit.register
def _unwind() -> None:
    """A script that never ran napari's event loop may end while a job is still at work."""
    if _at_work:
        pool: Any = QThreadPool.globalInstance()
        for job in list(_at_work):
            job.cancelled.set()
        pool.waitForDone()


def alarm(parent: QObject, action: Callable[[], None]) -> QTimer:
    """A timer that acts once for each start."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


class Model(QObject):
    """A QObject under any parent; PyQt's type stubs allow only one of the same class."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)


class Lane(Model):
    """Runs one job at a time in a napari thread worker; a newer job cancels the older one.

    If the window falls behind, it gets only the newest item, so each must stand on its own.
    """

    changed = Signal()
    _posted = Signal()

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.task = ""  # what the wanted job is called; empty when there is none
        self._wanted: _Job | None = None
        self._started: _Job | None = None  # may be a cancelled one that is still unwinding
        self._worker: Any = None
        self._drawing = QElapsedTimer()
        self._drawn, self._rest = alarm(self, self._shorten_rest), alarm(self, self._deliver)
        self._posted.connect(self._deliver_if_rested, Qt.ConnectionType.QueuedConnection)
        pool: Any = QThreadPool.globalInstance()
        pool.setMaxThreadCount(max(pool.maxThreadCount(), POOL_THREADS))

    @property
    def quiet(self) -> bool:
        """Whether no job is wanted and no thread is left."""
        return self._wanted is None and self._started is None

    def start(
        self,
        task: str,
        work: Work,
        on_item: Callable[[Any], None],
        on_end: Callable[[str], None] = lambda failure: None,
        paced: bool = False,
    ) -> None:
        """Iterate `work(checkpoint)`. Unless cancelled, `on_end` gets the failure, or "".

        If `paced`, the window rests after drawing an item, as drawing holds the GIL and so the
        work. The first and the last item never wait.
        """
        if self._wanted:
            self._wanted.cancelled.set()
        self.task, self._wanted = task, _Job(work, on_item, on_end, paced)
        self._rest.stop()
        self._launch()
        self.changed.emit()

    def cancel(self, *, deliver: bool = False) -> None:
        """Drop the job now, after handing over its newest item if asked to."""
        if deliver:
            self._deliver()
        if self._wanted:
            self._wanted.cancelled.set()
            self.task, self._wanted = "", None
            self.changed.emit()

    def retire(self) -> None:
        """Cancel for good, as the widget that the lane worked for is gone."""
        self.cancel()
        self.changed.connect(self._leave)
        self._leave()

    def _leave(self) -> None:
        if self.quiet:
            self.deleteLater()

    def _launch(self) -> None:
        if self._wanted and not self._started:
            self._started = self._wanted
            _at_work.add(self._started)
            self._worker = FunctionWorker(self._run)
            self._worker.finished.connect(self._finish)
            self._worker.start()

    def _run(self) -> None:
        job, worker = self._started, self._worker
        assert job

        def checkpoint() -> None:
            if job.cancelled.is_set() or worker.abort_requested:  # napari aborts when it quits
                raise Cancelled

        try:
            checkpoint()
            for item in job.work(checkpoint):
                checkpoint()
                job.mailbox.append(item)
                self._posted.emit()
        except Cancelled:
            job.failure = "Cancelled."
        except Exception as error:  # the worker would swallow a RuntimeError and never finish
            unwanted = job.cancelled.is_set() or "interpreter shutdown" in str(error)
            job.failure = "Cancelled." if unwanted else explain(error)

    def _deliver_if_rested(self) -> None:
        if not self._rest.isActive():
            self._deliver()

    def _deliver(self) -> None:
        if (job := self._wanted) and job.mailbox:
            if job.paced:
                self._rest.start(LONGEST_REST_MS)
                self._drawing.start()
                self._drawn.start(0)  # Qt repaints first
            job.on_item(job.mailbox.pop())

    def _shorten_rest(self) -> None:
        if self._rest.isActive():
            self._rest.start(min(REST * self._drawing.elapsed(), LONGEST_REST_MS))

    def _finish(self) -> None:
        try:
            self._deliver()
        finally:
            job, self._started, self._worker = self._started, None, None
            if job and job is self._wanted:
                self.task, self._wanted = "", None
                job.on_end(job.failure)
            self._launch()
            self.changed.emit()
