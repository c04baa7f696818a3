"""Whether a cube fits in memory, and the tiles that do if it does not."""

import sys
from itertools import product
from math import prod
from typing import NamedTuple

import psutil

from ..core.inputs.settings import Settings
from ..core.numerics.arrays import Window, spans
from ..core.numerics.parallel import thread_count
from ..core.pipeline.memory import (
    band_memory,
    pass_memory,
    require_few_bands,
    size_text,
    solver_memory,
)
from ..core.pipeline.restorer import MARGIN
from ..core.sensor.subspace.basis import HIGHEST_RANK
from ..machine import available_memory
from .scheduling import cluster_workers

WRITING = 100_000_000  # bytes for the blocks that a file is written from
COMPILER, DASK = 130_000_000, 40_000_000  # bytes that Numba and dask take once they are loaded
SLACK = 1.15  # dask's threads each keep some of what they have freed
TILE_SIDES = (384, 256, 192, 128, 64)  # larger tiles save little more of the margins' work


class Plan(NamedTuple):
    tiles: list[Window]
    threads: int


def fits_in_memory(shape: tuple[int, ...], settings: Settings, memory: int | None = None) -> bool:
    """Whether a process limited to `memory` bytes can hold a cube, restore it and write it."""
    needed = 8 * prod(shape) + solver_memory(shape, settings, settings.rank or HIGHEST_RANK)
    return needed + max(WRITING, _estimates_memory(shape)) <= spare_memory(memory)


def require_passes_fit(shape: tuple[int, ...], settings: Settings, memory: int | None) -> None:
    """Refuse at once what could never fit, whatever the estimates turn out to be."""
    require_few_bands(shape)
    smallest = _tile_memory(shape, settings, settings.rank or HIGHEST_RANK, TILE_SIDES[-1])
    needed = DASK + max(SLACK * _estimates_memory(shape) + pass_memory(shape), WRITING, smallest)
    if needed > (spare := spare_memory(memory)):
        raise MemoryError(
            f"Even in tiles, {' × '.join(map(str, shape))} values need about "
            f"{size_text(needed + _used())} of memory, and {size_text(spare + _used())} "
            "is allowed. Allow more, or restore a crop or fewer bands."
        )


def plan(shape: tuple[int, ...], settings: Settings, rank: int, memory: int | None) -> Plan:
    """The most threads, and then the largest tiles, that fit here or on every worker."""
    shares = [
        w["memory_limit"] // (2 * w["nthreads"]) for w in cluster_workers() if w["memory_limit"]
    ]
    for threads, side in product(range(thread_count(), 0, -1), TILE_SIDES):
        if _tile_memory(shape, settings, rank, side) <= min(
            [spare_memory(memory) // threads, *shares]
        ):
            break
    return Plan(list(product(spans(shape[0], side), spans(shape[1], side))), threads)


def _estimates_memory(shape: tuple[int, ...]) -> int:
    """Masks and stripe images of the whole scene, and sums for each fibre and band."""
    rows, columns, bands = shape
    return 16 * rows * columns + 450 * (rows + columns) * bands + band_memory(shape)


def _tile_memory(shape: tuple[int, ...], settings: Settings, rank: int, side: int) -> int:
    rows, columns = (min(size, side + 3 * MARGIN) for size in shape[:2])
    return solver_memory((rows, columns, shape[2]), settings, rank, threads=1)


def _used() -> int:
    return int(psutil.Process().memory_info().rss) + COMPILER * ("numba" not in sys.modules)


def spare_memory(memory: int | None) -> int:
    """Bytes that are left to a process that may use `memory` in all."""
    free = available_memory()
    return free if memory is None else min(free, memory - _used())
