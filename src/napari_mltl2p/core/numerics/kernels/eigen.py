"""The eigenproblems of many small symmetric matrices, each in a lane of its own.

Householder's reflections make a matrix tridiagonal, and the QR algorithm with Wilkinson's
shift diagonalises that (Golub and Van Loan, Matrix Computations, 8.3).
"""

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from .lanes import WIDTH, aligned, copysign, load, spread, sqrt, store

LARGEST = 64  # beyond it, the matrices no longer fit in the cache together
SWEEPS, FIRST_SWEEPS, MOST_SWEEPS = 2, 4, 30  # for each eigenvalue
TOLERANCE = 1e-8  # of an entry beside the diagonal, over those on it


def eigen(grams: Array, exact: bool = True) -> tuple[Array, Array]:
    """Values and vectors of (count, n, n) positive semi-definite matrices, in no particular order.

    Only the upper triangles are read. Unless `exact`, the vectors of close values may stay mixed,
    but they are as orthonormal.
    """
    n, kind = grams.shape[1], grams.dtype
    values, vectors = np.empty(grams.shape[:2], kind), np.empty_like(grams)
    work = aligned(2, n, n, WIDTH, dtype=kind), aligned(3, n, WIDTH, dtype=kind)
    _solve(grams, TOLERANCE if exact else np.inf, values, vectors, *work)
    return values, vectors


@kernel
def _solve(
    grams: Array, tolerance: float, values: Array, found: Array, squares: Array, lines: Array
) -> None:
    count, n, _ = grams.shape
    a, vectors, sizes = squares[0], squares[1], np.empty(WIDTH, grams.dtype)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            gram, sizes[lane] = grams[min(first + lane, count - 1)], 1e-30
            for i in range(n):
                sizes[lane] = max(sizes[lane], gram[i, i])
            scale = np.float32(1) / sizes[lane]
            for i in range(n):
                for j in range(i, n):
                    a[i, j, lane] = gram[i, j] * scale
        _tridiagonalise(a, lines[0], lines[1], lines[2])
        _accumulate(a, vectors)
        _diagonalise(lines[0], lines[1], vectors, tolerance)
        for i in range(n):
            for lane in range(min(WIDTH, count - first)):
                values[first + lane, i] = lines[0, i, lane] * sizes[lane]
                for j in range(n):
                    found[first + lane, i, j] = vectors[j, i, lane]


@kernel
def _tiny(like: Array) -> float:
    """Against entries of at most 1: it keeps 0/0 away, and its square is still a normal number."""
    return like.dtype.type(1e-14 if like.itemsize == 4 else 1e-100)


@kernel
def _is_split(diagonal: Array, beside: Array, last: int, tolerance: float) -> bool:
    for lane in range(WIDTH):
        size = abs(diagonal[last, lane]) + abs(diagonal[last - 1, lane])
        if abs(beside[last - 1, lane]) > tolerance * size + 10 * _tiny(beside):
            return False
    return True


@kernel
def _tridiagonalise(a: Array, diagonal: Array, beside: Array, p: Array) -> None:
    """From the upper triangle. Row k is left with the v of the reflection I − v·vᵀ."""
    n, real = len(a), a.dtype.type
    zero = spread(real(0))
    for k in range(n - 1):
        store(diagonal, (k,), load(a, (k, k)))
        head = load(a, (k, k + 1))
        head = head + copysign(spread(_tiny(diagonal)), head)
        total = head * head
        for i in range(k + 2, n):
            total = total + load(a, (k, i)) * load(a, (k, i))
        norm = copysign(sqrt(total), head)
        store(beside, (k,), zero - norm)
        store(a, (k, k + 1), head + norm)
        scale = spread(real(1)) / sqrt(norm * (head + norm))
        for i in range(k + 1, n):
            store(a, (k, i), load(a, (k, i)) * scale)
            store(p, (i,), zero)
        # A ← A − v·pᵀ − p·vᵀ, with p = A·v − v·(vᵀ·A·v)/2
        total = zero
        for i in range(k + 1, n):
            v = load(a, (k, i))
            product = load(p, (i,)) + load(a, (i, i)) * v
            for j in range(i + 1, n):
                entry = load(a, (i, j))
                product = product + entry * load(a, (k, j))
                store(p, (j,), load(p, (j,)) + entry * v)
            store(p, (i,), product)
            total = total + product * v
        for i in range(k + 1, n):
            store(p, (i,), load(p, (i,)) - total * spread(real(0.5)) * load(a, (k, i)))
        for i in range(k + 1, n):
            v, product = load(a, (k, i)), load(p, (i,))
            for j in range(i, n):
                store(a, (i, j), load(a, (i, j)) - v * load(p, (j,)) - product * load(a, (k, j)))
    store(diagonal, (n - 1,), load(a, (n - 1, n - 1)))
    store(beside, (n - 1,), zero)


@kernel
def _accumulate(reflections: Array, vectors: Array) -> None:
    """The product of the reflections, transposed."""
    n, real = len(vectors), vectors.dtype.type
    for i in range(n):
        for j in range(n):
            store(vectors, (i, j), spread(real(i == j)))
    for k in range(n - 2, -1, -1):
        for i in range(k + 1, n):
            total = spread(real(0))
            for j in range(k + 1, n):
                total = total + load(vectors, (i, j)) * load(reflections, (k, j))
            for j in range(k + 1, n):
                store(vectors, (i, j), load(vectors, (i, j)) - total * load(reflections, (k, j)))


@kernel
def _diagonalise(diagonal: Array, beside: Array, vectors: Array, tolerance: float) -> None:
    """From the last eigenvalue up, which keeps small ones exact beside a large first one."""
    n, real = len(vectors), vectors.dtype.type
    tiny = spread(_tiny(diagonal))
    for last in range(n - 1, 0, -1):
        least = FIRST_SWEEPS if last == n - 1 else SWEEPS
        for sweep in range(MOST_SWEEPS):
            if sweep >= least and _is_split(diagonal, beside, last, tolerance):
                break
            corner, b = load(diagonal, (last,)), load(beside, (last - 1,))
            half = (load(diagonal, (last - 1,)) - corner) * spread(real(0.5))
            shift = corner - b * b / (half + copysign(sqrt(half * half + b * b) + tiny, half))
            # The shift is explicit: an implicit one gets lost where a lane has already split.
            pivot, cosine, sine = load(diagonal, (0,)) - shift, spread(real(1)), spread(real(0))
            for k in range(last):
                b, lower = load(beside, (k,)), load(diagonal, (k + 1,)) - shift
                b = b + copysign(tiny, b)
                radius, upper, above = sqrt(pivot * pivot + b * b), cosine * pivot, cosine * b
                if k:
                    store(beside, (k - 1,), sine * radius)
                cosine, sine = pivot / radius, b / radius
                pivot = cosine * lower - sine * above
                store(diagonal, (k,), upper + sine * (cosine * above + sine * lower) + shift)
                for j in range(n):
                    upper, lower = load(vectors, (k, j)), load(vectors, (k + 1, j))
                    store(vectors, (k, j), cosine * upper + sine * lower)
                    store(vectors, (k + 1, j), cosine * lower - sine * upper)
            store(beside, (last - 1,), sine * pivot)
            store(diagonal, (last,), cosine * pivot + shift)
