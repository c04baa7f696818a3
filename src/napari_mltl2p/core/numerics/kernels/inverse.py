"""The inverses of many small positive definite matrices, each in a lane of its own.

The sweep operator is Gauss–Jordan elimination that keeps a matrix symmetric. Once every pivot is
swept, the matrix is minus its inverse (Goodnight, A Tutorial on the SWEEP Operator, 1979).
"""

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from .lanes import WIDTH, aligned, load, spread, store


def inverses(triangles: Array, diagonals: Array) -> Array:
    """Of matrices plus diagonals. Both ways, a matrix is its lower triangle, row after row."""
    result = np.empty_like(triangles)
    work = (aligned(a.shape[1], WIDTH, dtype=result.dtype) for a in (triangles, diagonals))
    _invert(triangles, diagonals, result, *work)
    return result


@kernel
def _invert(triangles: Array, diagonals: Array, result: Array, a: Array, column: Array) -> None:
    count, size = diagonals.shape
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            n = min(first + lane, count - 1)
            for place in range(len(a)):
                a[place, lane] = triangles[n, place]
            for i in range(size):
                a[_place(i, i), lane] += diagonals[n, i]
        for pivot in range(size):
            _sweep(a, pivot, column)
        for lane in range(min(WIDTH, count - first)):
            for place in range(len(a)):
                result[first + lane, place] = -a[place, lane]


@kernel
def _place(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def _sweep(a: Array, pivot: int, column: Array) -> None:
    for i in range(len(column)):
        store(column, (i,), load(a, (_place(i, pivot),)))
    scale = spread(1.0) / load(column, (pivot,))
    for i in range(len(column)):
        row, factor = _place(i, 0), load(column, (i,)) * scale
        for j in range(i + 1):
            store(a, (row + j,), load(a, (row + j,)) - factor * load(column, (j,)))
    for i in range(len(column)):
        store(a, (_place(i, pivot),), load(column, (i,)) * scale)
    store(a, (_place(pivot, pivot),), spread(0.0) - scale)
