"""One thread pool for chunks of work, with BLAS held to a single thread meanwhile."""

import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Out = TypeVar("Out")

_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0
_idle: defaultdict[tuple[int, int], list[ThreadPoolExecutor]] = defaultdict(list)


class Mapper(Protocol):
    """Applies a function to items, anywhere and in any order, and yields results in order."""

    def __call__(self, work: Callable[[Item], Out], items: Iterable[Item], /) -> Iterator[Out]: ...


def thread_count() -> int:
    """MLTL2P_THREADS if it is set, else the cores that this process may use, up to 16."""
    if asked := os.environ.get("MLTL2P_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise ValueError(f"MLTL2P_THREADS is {asked!r}; set it to 1 or more, or unset it.")
        return int(asked)
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 16)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is process-wide, so overlapping runs share it and the last one out lifts it."""
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit.enter_context(_blas().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()


@dataclass(frozen=True)
class Threads:
    """A `Mapper` on threads. `checkpoint` runs before each item, and may block or raise."""

    checkpoint: Callable[[], Any] | None = None
    count: int | None = None

    def __call__(self, work: Callable[[Item], Out], items: Iterable[Item], /) -> Iterator[Out]:
        def checked(item: Item) -> Out:
            if self.checkpoint:
                self.checkpoint()
            return work(item)

        count = self.count or thread_count()
        if count == 1:
            yield from map(checked, items)
            return
        waiting: deque[_Task[Out]] = deque()
        with _helpers(count - 1) as pool:
            try:
                for item in items:
                    waiting.append(_Task(pool, partial(checked, item)))
                    if len(waiting) > 3 * count:  # results must not pile up unread
                        yield _next_result(waiting)
                while waiting:
                    yield _next_result(waiting)
            finally:
                wait([task.future for task in waiting if not task.future.cancel()])


def together(first: Callable[[], Item], second: Callable[[], Out]) -> tuple[Item, Out]:
    """The results of two calls that need nothing of each other."""
    one, other = Threads()(lambda call: call(), (first, second))
    return cast(Item, one), cast(Out, other)


@contextmanager
def _helpers(count: int) -> Iterator[ThreadPoolExecutor]:
    """Borrow threads that outlast the pass, since a new one is slow to get its own core.

    They serve one pass at a time, or a paused run would hold up the others.
    """
    idle = _idle[count, os.getpid()]  # a fork has no threads
    try:
        pool = idle.pop()
    except IndexError:
        # Once it has freed so large a block, glibc lets a thread keep its heap between tasks.
        np.empty(30 * 2**20, np.uint8)
        pool = ThreadPoolExecutor(count, thread_name_prefix="mltl2p")
    try:
        yield pool
    finally:
        idle.append(pool)


class _Task(Generic[Out]):
    def __init__(self, pool: ThreadPoolExecutor, call: Callable[[], Out]) -> None:
        self.future, self._call = pool.submit(call), call

    def run_unless_started(self) -> None:
        if self.future.cancel():
            self.future = Future()
            self.future.set_result(self._call())


def _next_result(waiting: deque[_Task[Out]]) -> Out:
    """The caller works while it waits: one thread fewer then competes for the GIL."""
    for task in waiting:
        if waiting[0].future.done():
            break
        task.run_unless_started()
    return waiting.popleft().future.result()
