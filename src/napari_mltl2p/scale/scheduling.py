"""Runs the method's chunks of work as dask tasks: on threads here, or on a cluster."""

import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from ..core.numerics.parallel import Item, Out, single_threaded_blas, thread_count

CONNECT_SECONDS = 10


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Connect to a dask.distributed scheduler, and run tiles on it inside the block."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "Running on a cluster needs dask.distributed; install it with: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"There is no dask scheduler at {address} ({error}). Check the address, "
            "which looks like tcp://127.0.0.1:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise ValueError(
                f"The scheduler at {address} has no workers; start one with: dask worker {address}"
            ) from None
        yield client


def cluster_workers() -> list[dict[str, Any]]:
    """The workers of the client that dask is using; none if it runs on this machine's threads."""
    from dask.base import get_scheduler

    client: Any = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "scheduler_info"):
        return []
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


class _Collector:
    """Sorts warnings by the thread that raised them. `catch_warnings` is one for all threads."""

    def __init__(self) -> None:
        self._lock, self._undo = threading.Lock(), ExitStack()
        self._caught: dict[int, list[Warning | str]] = {}

    @contextmanager
    def collecting(self) -> Iterator[list[Warning | str]]:
        with self._lock:
            if not self._caught:  # the first one in sets up, and the last one out undoes it
                self._undo.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)  # the next cube may earn the same one
                warnings.showwarning = partial(self._sort, warnings.showwarning)
            caught = self._caught[threading.get_ident()] = []
        try:
            yield caught
        finally:
            with self._lock:
                del self._caught[threading.get_ident()]
                if not self._caught:
                    self._undo.close()

    def _sort(self, show: Callable[..., None], message: Warning | str, *where: object) -> None:
        if (caught := self._caught.get(threading.get_ident())) is None:
            show(message, *where)
        else:
            caught.append(message)


collected_warnings = _Collector().collecting


class _Opaque:
    """Hides a value from dask, which would otherwise walk through all that it holds."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(work: _Opaque, item: _Opaque, is_remote: bool) -> tuple[object, list[Warning | str]]:
    """A task's result, and the warnings that would otherwise stay in a worker's log."""
    with single_threaded_blas(), ExitStack() as stack:
        caught = stack.enter_context(collected_warnings()) if is_remote else []
        return work.value(item.value), caught


@dataclass(frozen=True)
class OnDask:
    """A `Mapper` on dask. It submits a few tasks at a time, so that results never pile up.

    Tasks have no side effects, so a cluster can repeat those of a lost worker.
    """

    report: Callable[[int, int], Any]
    threads: int | None = None  # on this machine

    def __call__(self, work: Callable[[Item], Out], items: Iterable[Item], /) -> Iterator[Out]:
        import dask

        todo = list(items)
        threads = self.threads or thread_count()
        remote = sum(worker["nthreads"] for worker in cluster_workers())
        slots = remote or threads
        name = f"mltl2p-{uuid.uuid4().hex}"
        # Sent to a cluster once, not with every task.
        (shared,) = dask.persist(dask.delayed(_Opaque(work), name=name, traverse=False))
        tasks = (
            dask.delayed(_call)(shared, _Opaque(item), remote > 0, dask_key_name=f"{name}-{number}")
            for number, item in enumerate(todo)
        )
        done, said = 0, set[str]()
        self.report(done, len(todo))
        while batch := list(islice(tasks, slots * max(min(len(todo) // (20 * slots), 8), 1))):
            for result, caught in dask.compute(*batch, num_workers=threads):
                for warning in caught:
                    if str(warning) not in said:  # each tile may raise the same one
                        said.add(str(warning))
                        warnings.warn(warning, stacklevel=2)
                yield result
            done += len(batch)
            self.report(done, len(todo))
