"""Runs the method's chunks of work as dask tasks: on threads here, or on a cluster."""

import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from ..core.numerics.parallel import Item, Out, single_threaded_blas, thread_count

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client, Future

CONNECT_SECONDS = 10
LOST_SECONDS = 20  # without any worker. One that crashed is as a rule back sooner.
POLL_SECONDS = 0.2
CARRY_ON = "Finished files are kept, and --skip-existing carries on."

_once_staffed: "WeakSet[Client]" = WeakSet()  # any other client's workers may still be queueing


class ClusterLostError(ConnectionError):
    """No further task can be done."""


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
        _once_staffed.add(client)
        yield client


def cluster_workers() -> list[dict[str, Any]]:
    """The workers of the client that dask is using; none if it runs on this machine's threads."""
    if (client := _client()) is None or client.status != "running":
        return []
    if workers := list(client.scheduler_info(n_workers=-1)["workers"].values()):
        _once_staffed.add(client)
    return workers


def as_completed(
    futures: Iterable["Future"], checkpoint: Callable[[], object]
) -> Iterator["Future"]:
    """Like dask's, which would wait for ever once the last worker is gone."""
    from distributed import wait

    left, staffed = list(futures), time.monotonic()
    while left:
        client = left[0].client
        with suppress(TimeoutError, CancelledError):
            wait(left, POLL_SECONDS, return_when="FIRST_COMPLETED")
        if client.status != "running" or any(future.cancelled() for future in left):
            raise ClusterLostError(f"The cluster's scheduler was lost. Start it again. {CARRY_ON}")
        done = [future for future in left if future.done()]
        left = [future for future in left if future not in done]
        yield from done
        if not done:
            checkpoint()
        is_adaptive = getattr(client.cluster, "_adaptive", None)  # it will ask for new ones
        if done or is_adaptive or client not in _once_staffed or cluster_workers():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > LOST_SECONDS:
            raise ClusterLostError(
                f"The cluster has had no worker for {LOST_SECONDS} s. See in their logs why they "
                f"ended, and start one. {CARRY_ON}"
            )


def _client() -> "Client | None":
    from dask.base import get_scheduler

    client: Any = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _computed(
    tasks: list["Delayed"], threads: int, checkpoint: Callable[[], object]
) -> Iterable[Any]:
    import dask

    if (client := _client()) is None:
        return dask.compute(*tasks, num_workers=threads)
    futures = client.compute(tasks)
    results = {future.key: future.result() for future in as_completed(futures, checkpoint)}
    return [results[future.key] for future in futures]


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
            for result, caught in _computed(batch, threads, partial(self.report, done, len(todo))):
                for warning in caught:
                    if str(warning) not in said:  # each tile may raise the same one
                        said.add(str(warning))
                        warnings.warn(warning, stacklevel=2)
                yield result
            done += len(batch)
            self.report(done, len(todo))
