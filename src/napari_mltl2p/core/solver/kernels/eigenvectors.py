"""Eigenvectors of many small symmetric matrices, each in a lane of its own.

Householder's reflections make a matrix tridiagonal, and the implicit QR algorithm with Wilkinson's
shift diagonalises that (Golub and Van Loan, Matrix Computations, 8.3).
"""

import numpy as np

from ...arrays import Array
from ...compiled import kernel
from .lanes import WIDTH, aligned, copysign, load, spread, sqrt, store

# For each eigenvalue. Only close ones stay mixed, and the vectors are orthonormal after any number.
SWEEPS, FIRST_SWEEPS = 2, 4
TINY = 1e-17  # against entries of at most 1: it keeps 0/0 away, and its square is a normal number


def eigenvectors(grams: Array) -> Array:
    """Of (count, n, n) positive semi-definite matrices: as columns, in no particular order."""
    n = grams.shape[1]
    found = np.empty_like(grams)
    _solve(grams, found, aligned(2, n, n, WIDTH), aligned(3, n, WIDTH))
    return found


@kernel
def _solve(grams: Array, found: Array, squares: Array, lines: Array) -> None:
    count, n, _ = grams.shape
    a, vectors = squares[0], squares[1]
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            gram, largest = grams[min(first + lane, count - 1)], np.float32(1e-30)
            for i in range(n):
                largest = max(largest, gram[i, i])
            scale = np.float32(1) / largest
            for i in range(n):
                for j in range(i, n):
                    a[i, j, lane] = gram[i, j] * scale
        _tridiagonalise(a, lines[0], lines[1], lines[2])
        _accumulate(a, vectors)
        _diagonalise(lines[0], lines[1], vectors)
        for i in range(n):
            for lane in range(min(WIDTH, count - first)):
                for j in range(n):
                    found[first + lane, i, j] = vectors[j, i, lane]


@kernel
def _tridiagonalise(a: Array, diagonal: Array, beside: Array, p: Array) -> None:
    """From the upper triangle. Row k is left with the v of the reflection I − v·vᵀ."""
    n, zero = len(a), spread(0)
    for k in range(n - 1):
        store(diagonal, (k,), load(a, (k, k)))
        head = load(a, (k, k + 1))
        head = head + copysign(spread(TINY), head)
        total = head * head
        for i in range(k + 2, n):
            total = total + load(a, (k, i)) * load(a, (k, i))
        norm = copysign(sqrt(total), head)
        store(beside, (k,), zero - norm)
        store(a, (k, k + 1), head + norm)
        scale = spread(1) / sqrt(norm * (head + norm))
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
            store(p, (i,), load(p, (i,)) - total * spread(0.5) * load(a, (k, i)))
        for i in range(k + 1, n):
            v, product = load(a, (k, i)), load(p, (i,))
            for j in range(i, n):
                store(a, (i, j), load(a, (i, j)) - v * load(p, (j,)) - product * load(a, (k, j)))
    store(diagonal, (n - 1,), load(a, (n - 1, n - 1)))
    store(beside, (n - 1,), zero)


@kernel
def _accumulate(reflections: Array, vectors: Array) -> None:
    """The product of the reflections, transposed."""
    n = len(vectors)
    for i in range(n):
        for j in range(n):
            store(vectors, (i, j), spread(i == j))
    for k in range(n - 2, -1, -1):
        for i in range(k + 1, n):
            total = spread(0)
            for j in range(k + 1, n):
                total = total + load(vectors, (i, j)) * load(reflections, (k, j))
            for j in range(k + 1, n):
                store(vectors, (i, j), load(vectors, (i, j)) - total * load(reflections, (k, j)))


@kernel
def _diagonalise(diagonal: Array, beside: Array, vectors: Array) -> None:
    """From the last eigenvalue up, which keeps small ones exact beside a large first one."""
    n, tiny = len(vectors), spread(TINY)
    for last in range(n - 1, 0, -1):
        for _ in range(FIRST_SWEEPS if last == n - 1 else SWEEPS):
            corner, b = load(diagonal, (last,)), load(beside, (last - 1,))
            half = (load(diagonal, (last - 1,)) - corner) * spread(0.5)
            shift = corner - b * b / (half + copysign(sqrt(half * half + b * b) + tiny, half))
            x, bulge = load(diagonal, (0,)) - shift, load(beside, (0,))
            for k in range(last):
                x = x + copysign(tiny, x)
                radius = sqrt(x * x + bulge * bulge)
                cosine, sine = x / radius, bulge / radius
                if k:
                    store(beside, (k - 1,), radius)
                upper, lower = load(diagonal, (k,)), load(diagonal, (k + 1,))
                b, after = load(beside, (k,)), load(beside, (k + 1,))
                turn = sine * (lower - upper) + cosine * (b + b)
                store(diagonal, (k,), upper + sine * turn)
                store(diagonal, (k + 1,), lower - sine * turn)
                x, bulge = cosine * turn - b, sine * after
                store(beside, (k,), x)
                store(beside, (k + 1,), cosine * after)
                for j in range(n):
                    upper, lower = load(vectors, (k, j)), load(vectors, (k + 1, j))
                    store(vectors, (k, j), cosine * upper + sine * lower)
                    store(vectors, (k + 1, j), cosine * lower - sine * upper)
