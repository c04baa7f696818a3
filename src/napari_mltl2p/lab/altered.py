"""The pixels that a restoration changed most."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.numerics.arrays import Sliceable, row_blocks
from .cubes import finite_mean


class Altered(NamedTuple):
    row: int
    column: int
    band: int  # in which it changed most
    size: float  # the root mean square over its bands, in σ
    peak: float  # D − L in that band, in σ


def most_altered(
    change: Sliceable, count: int = 20, checkpoint: Callable[[], object] = lambda: None
) -> list[Altered]:
    """From the output "change", the largest first. No two share a row or a column, or one dead
    line would fill the list."""
    sizes = np.zeros(change.shape[:2])
    for rows in row_blocks(change.shape):
        checkpoint()
        sizes[rows] = np.nan_to_num(finite_mean(np.square(change[rows, :, :], dtype=float), 2))
    found: list[Altered] = []
    while len(found) < count and sizes.max() > 0:
        row, column = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
        spectrum = np.nan_to_num(change[row, column, :])
        band, size = int(np.abs(spectrum).argmax()), float(np.sqrt(sizes[row, column]))
        found.append(Altered(row, column, band, size, float(spectrum[band])))
        sizes[row], sizes[:, column] = 0, 0
    return found
