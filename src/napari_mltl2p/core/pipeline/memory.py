"""How much memory a run takes, worked out before it starts."""

import ctypes
import sys

import numpy as np

from ...machine import available_memory
from ..inputs.settings import BlockScale, Phase, Settings
from ..numerics.arrays import BLOCK_VALUES
from ..numerics.parallel import thread_count
from ..sensor.subspace.basis import USUAL_RANK
from ..solver.low_rank import fitted_block, fitted_ranks

MOST_BANDS = 10_000


def release_freed_memory() -> None:
    """glibc keeps the solver's many small arrays after they are freed, about a cube's worth."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def size_text(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def solver_memory(
    shape: tuple[int, ...], settings: Settings, rank: int | None = None, threads: int | None = None
) -> int:
    """Bytes for solving a window of this shape, not counting the input or the dense results."""
    rows, columns, bands = shape
    channels = bands
    if settings.extensions.subspace:
        channels = min(rank or settings.rank or USUAL_RANK, bands)
    phases = (
        _phase_values((rows, columns, channels), p, settings)
        for p in (settings.phase1, settings.phase2)
    )
    # D; S and the marks, which are sparse; seven arrays like L; what the terms hold.
    values = rows * columns * (
        (0.9 if settings.extensions.subspace else 1.4) * bands + 7 * channels
    ) + max(phases)
    return int(4 * values) + pass_memory(shape, threads)


def band_memory(shape: tuple[int, ...]) -> int:
    """Bytes for the matrices of bands × bands that the estimates are made from."""
    return 90 * shape[2] ** 2


def pass_memory(shape: tuple[int, ...], threads: int | None = None) -> int:
    """Bytes for the blocks of rows that the threads are working on."""
    block = max(min(22, shape[0]) * shape[1] * shape[2], BLOCK_VALUES)
    return 4 * 8 * block * (threads or thread_count())  # eight float32 copies of it for each


def _phase_values(shape: tuple[int, int, int], phase: Phase, settings: Settings) -> float:
    total = 0.0
    for scale in phase.scales().values():
        total += float(np.prod(shape))  # Rᵀ(Y)
        if isinstance(scale, BlockScale):
            sides = fitted_block(scale, shape)
            count = float(np.prod(np.ceil(np.divide(shape, sides))))
            total += 4 * np.prod(sides)  # a block's working copies
        else:
            sides = (scale.patch**2, scale.matches, shape[2])
            count = shape[0] * shape[1] / min(scale.step, scale.patch) ** 2
        ranks = fitted_ranks(scale, sides)
        stored_share = 0.3 if settings.extensions.hard_threshold else 1
        total += count * (stored_share * np.prod(ranks) + np.dot(sides, ranks))
    return float(total)


def require_few_bands(shape: tuple[int, ...]) -> None:
    if shape[2] > MOST_BANDS:
        raise ValueError(
            f"The cube has {shape[2]:,} bands, and the limit is {MOST_BANDS:,}. Check the order of "
            "its axes, or bin the bands, or restore them in parts (--bands)."
        )


def require_memory(needed: int, shape: tuple[int, ...]) -> None:
    """For a run on a cube of this shape, whose estimates come first."""
    require_few_bands(shape)
    if (estimating := band_memory(shape)) > max(needed, free := available_memory()):
        raise MemoryError(
            f"Restoring {shape[2]:,} bands takes about {size_text(estimating)}, and "
            f"{size_text(free)} is free. Bin the bands, or restore them in parts (--bands)."
        )
    if needed > free:
        raise MemoryError(
            f"Restoring {' × '.join(map(str, shape))} values at once takes about "
            f"{size_text(needed)}, and {size_text(free)} is free. Crop the cube, or restore it "
            "in tiles from file to file: mltl2p restore IN -o OUT"
        )
