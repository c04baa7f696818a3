"""Runs the method's chunks of work as dask tasks: on threads here, or on a cluster."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ..core.parallel import Item, Out, single_threaded_blas, thread_count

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


class _Opaque:
    """Hides a value from dask, which would otherwise walk through all that it holds."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(work: _Opaque, item: _Opaque) -> Any:
    with single_threaded_blas():
        return work.value(item.value)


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
        slots = sum(worker["nthreads"] for worker in cluster_workers()) or threads
        name = f"mltl2p-{uuid.uuid4().hex}"
        # Sent to a cluster once, not with every task.
        (shared,) = dask.persist(dask.delayed(_Opaque(work), name=name, traverse=False))
        tasks = (
            dask.delayed(_call)(shared, _Opaque(item), dask_key_name=f"{name}-{number}")
            for number, item in enumerate(todo)
        )
        done = 0
        self.report(done, len(todo))
        while batch := list(islice(tasks, slots * max(min(len(todo) // (20 * slots), 8), 1))):
            yield from dask.compute(*batch, num_workers=threads)
            done += len(batch)
            self.report(done, len(todo))
