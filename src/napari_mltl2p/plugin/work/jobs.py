"""Background work that can be cancelled at once, never floods the window, and loses no warning."""

import atexit
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar
from weakref import WeakSet

from napari.qt.threading import FunctionWorker
from qtpy.QtCore import QElapsedTimer, QObject, Qt, QThreadPool, Signal

from ...io.model import errors
from .messages import Messages
from .model import Model, alarm

Item = TypeVar("Item")
Checkpoint = Callable[[], None]
REST = 15  # when items may be skipped: times as long as one took to draw
LONGEST_REST_MS = 1000
POOL_THREADS = 6  # Qt's default, one a core, would make a plot wait for a whole run
FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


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
class _Job(Generic[Item]):
    work: Callable[[Checkpoint], Iterable[Item]]
    on_item: Callable[[Item], object]
    on_end: Callable[[str], object]
    may_skip: Callable[[], bool]
    cancelled: threading.Event = field(default_factory=threading.Event)
    taken: threading.Event = field(default_factory=threading.Event)
    mailbox: deque[Item] = field(default_factory=lambda: deque(maxlen=1))
    failure: str = ""


_at_work: WeakSet[_Job[Any]] = WeakSet()


def _pool() -> QThreadPool:
    pool: QThreadPool | None = QThreadPool.globalInstance()
    assert pool is not None
    return pool


@atexit.register
def _unwind() -> None:
    """A script that never ran napari's event loop may end while a job is still at work."""
    if _at_work:
        for job in list(_at_work):
            job.cancelled.set()
        _pool().waitForDone()


class _InOwnThread(FunctionWorker):
    """A thread of Qt's pool outlives its `threading.local` values, and pyproj then crashes on the
    context that it had kept there. So the pool's thread only waits for one of Python's."""

    def run(self) -> None:
        thread = threading.Thread(target=super().run, daemon=True)
        thread.start()
        thread.join()


class Worker(Model):
    """Does one job at a time in a thread; a newer job cancels the older one.

    A job's warnings go to `messages`, and stay there until the same task is started again.
    """

    changed = Signal()
    _posted = Signal()

    def __init__(self, messages: Messages, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.task = ""  # what the wanted job is called; empty when there is none
        self._messages = messages
        self._wanted: _Job[Any] | None = None
        self._started: _Job[Any] | None = None  # may be a cancelled one that is still unwinding
        self._thread: FunctionWorker | None = None
        self._free = threading.Event()
        self._free.set()
        self._drawing = QElapsedTimer()
        self._drawn, self._rest = alarm(self, self._shorten_rest), alarm(self, self._deliver)
        self._posted.connect(self._deliver_if_rested, Qt.ConnectionType.QueuedConnection)
        _pool().setMaxThreadCount(max(_pool().maxThreadCount(), POOL_THREADS))

    @property
    def quiet(self) -> bool:
        """Whether no job is wanted and no thread is left."""
        return self._wanted is None and self._started is None

    def start(
        self,
        task: str,
        work: Callable[[Checkpoint], Iterable[Item]],
        on_item: Callable[[Item], object],
        on_end: Callable[[str], object] = lambda failure: None,
        may_skip: Callable[[], bool] = lambda: False,
        *,
        after: bool = False,
    ) -> None:
        """Iterate `work(checkpoint)`. Unless cancelled, `on_end` gets the failure, or "".

        Every item reaches `on_item`, and the work waits rather than get further ahead than one.
        While it `may_skip`, it never waits: the window rests after drawing an item, as drawing
        holds the GIL, and then takes the newest. The first and the last item are never skipped.
        With `after`, a job of one item that is under way is finished first, though not heard.
        """
        if not after:
            self._cancel_jobs()
        self.task, self._wanted = task, _Job(work, on_item, on_end, may_skip)
        self._messages.withdraw(task)
        self._rest.stop()
        self._launch()
        self.changed.emit()

    def cancel(self, *, deliver: bool = False) -> None:
        """Drop the job now, after handing over its newest item if asked to."""
        if deliver:
            self._deliver()
        if self._wanted:
            self._cancel_jobs()
            self.task, self._wanted = "", None
            self.changed.emit()

    def hold(self, held: bool) -> None:
        """Make jobs wait at their checkpoints, so that a more urgent one has the processor."""
        (self._free.clear if held else self._free.set)()

    def retire(self) -> None:
        """Cancel for good, as the widget that this worked for is gone."""
        self.cancel()
        self.changed.connect(self._leave)
        self._leave()

    def _cancel_jobs(self) -> None:
        for job in filter(None, (self._wanted, self._started)):
            job.cancelled.set()

    def _leave(self) -> None:
        if self.quiet:
            self.deleteLater()

    def _launch(self) -> None:
        if self._wanted and not self._started:
            self._started = self._wanted
            _at_work.add(self._started)
            self._thread = _InOwnThread(self._run)
            self._thread.warned.connect(self._warn)
            self._thread.finished.connect(self._finish)
            self._thread.start()

    def _run(self) -> None:
        job, thread = self._started, self._thread
        assert job and thread

        def heed_cancel() -> None:
            if job.cancelled.is_set() or thread.abort_requested:  # napari aborts when it quits
                raise Cancelled

        def checkpoint() -> None:
            while not (self._free.is_set() or self._free.wait(0.02)):
                heed_cancel()
            heed_cancel()

        try:
            heed_cancel()  # a job that is held may still refuse its input at once
            for item in job.work(checkpoint):
                checkpoint()
                while job.mailbox and not job.may_skip():
                    job.taken.wait(0.02)
                    job.taken.clear()
                    checkpoint()
                job.mailbox.append(item)
                self._posted.emit()
        except Cancelled:
            job.failure = "Cancelled."
        except Exception as error:  # napari would swallow a RuntimeError and never finish
            unwanted = job.cancelled.is_set() or "interpreter shutdown" in str(error)
            job.failure = "Cancelled." if unwanted else explain(error)

    def _warn(self, shown: tuple[Warning, ...]) -> None:
        """Takes the arguments of `warnings.showwarning`."""
        if isinstance(shown[0], FOR_DEVELOPERS):
            logging.getLogger(__name__).info("%r", shown[0])
        elif self._started and not self._started.cancelled.is_set():
            self._messages.warn(self.task, str(shown[0]))

    def _deliver_if_rested(self) -> None:
        if not self._rest.isActive():
            self._deliver()

    def _deliver(self) -> None:
        if (job := self._wanted) and job.mailbox:
            self._rest.start(LONGEST_REST_MS)
            self._drawing.start()
            self._drawn.start()  # Qt repaints first
            item = job.mailbox.pop()
            job.taken.set()
            job.on_item(item)

    def _shorten_rest(self) -> None:
        if self._rest.isActive():
            rests = self._wanted and self._wanted.may_skip()
            self._rest.start(min(REST * self._drawing.elapsed(), LONGEST_REST_MS) if rests else 0)

    def _finish(self) -> None:
        try:
            self._deliver()
        finally:
            job, self._started, self._thread = self._started, None, None
            self._rest.stop()
            if job and job is self._wanted:
                self.task, self._wanted = "", None
                job.on_end(job.failure)
            self._launch()
            self.changed.emit()
