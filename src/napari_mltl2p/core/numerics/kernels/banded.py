"""A positive definite banded system, by A = L·D·Lᵀ. SciPy's solver is slower, and holds the GIL."""

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from .lanes import WIDTH, load, spread, store


def solve_banded(lower: Array, right: Array) -> Array:
    """Row j of `lower` is A[j:, j], as far as the band goes; past the end of A it is zero."""
    size, width = lower.shape
    # With zeros behind them, rows and vectors need no special last steps.
    factor, x = np.zeros((size + width, width + WIDTH)), np.zeros(size + width)
    factor[:size, :width], x[:size] = lower, right
    _solve(factor, x, size, width)
    return x[:size]


@kernel
def _solve(factor: Array, x: Array, size: int, width: int) -> None:
    for j in range(size):
        scale = 1 / factor[j, 0]
        for below in range(1, width):
            share = factor[j, below] * scale
            x[j + below] -= share * x[j]
            for k in range(0, width - below, WIDTH):
                entries = load(factor, (j + below, k)) - spread(share) * load(
                    factor, (j, below + k)
                )
                store(factor, (j + below, k), entries)
    for j in range(size - 1, -1, -1):
        total = x[j]
        for below in range(1, width):
            total -= factor[j, below] * x[j + below]
        x[j] = total / factor[j, 0]
