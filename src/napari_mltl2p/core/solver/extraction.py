"""The extraction operators R: which values make up each low-rank tensor, and the way back.

An operator is a list of `Groups`, each a few neighbouring tensors that are handled in one batch.
The band mode is always contracted first, which turns a tensor into a few *planes*, an array of
shape (tensors, m₁, spectral rank, m₂). In that order, a product along either spatial mode is one
BLAS call for each tensor; many tiny calls would queue for BLAS's lock. R(L) is never built in full.
"""

from dataclasses import dataclass
from itertools import product
from typing import Protocol, Self

import numpy as np

from ..geometry.fibres import added_up
from ..numerics.arrays import Array, energy, length, spans
from ..numerics.compiled import kernel
from .proximal import eigh

BATCH_VALUES = 2**19  # a batch's planes then stay in the cache
LARGEST_SMALL = 64  # along any mode of a tensor that is worked on by itself


@dataclass(frozen=True)
class Groups:
    """Tensors inside one box of the cube. Entry (a, b) of tensor n is the box's pixel
    number ``first[a] + second[n, b]``."""

    box: tuple[slice, slice, slice]
    first: Array
    second: Array

    @classmethod
    def from_positions(cls, first: Array, second: Array, bands: slice) -> Self:
        """Build from (row, column) pairs in the cube, on the first axis of both arrays."""
        low = second.min(axis=(1, 2))
        high = second.max(axis=(1, 2)) + first.max(axis=1) + 1
        width = high[1] - low[1]
        return cls(
            (slice(int(low[0]), int(high[0])), slice(int(low[1]), int(high[1])), bands),
            (first[0] * width + first[1]).astype(np.int32),
            ((second[0] - low[0]) * width + second[1] - low[1]).astype(np.int32),
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """(m₁, m₂, m₃) of each tensor."""
        return len(self.first), self.second.shape[1], length(self.box[2])

    def pixels(self) -> Array:
        return self.first[:, None] + self.second[:, None, :]

    def counts(self) -> Array:
        """How often each pixel of the box is extracted: its share of W = RᵀR."""
        rows, columns = length(self.box[0]), length(self.box[1])
        return np.bincount(self.pixels().ravel(), minlength=rows * columns).reshape(rows, -1, 1)


class Stack(Protocol):
    """R(L) for one `Groups`, seen only through products along the band mode."""

    def energy(self) -> float:
        """‖R(L)‖²."""

    def spectral_basis(self, rank: int) -> Array:
        """Each tensor's leading left singular vectors along the band mode."""

    def contract(self, basis: Array) -> Array:
        """The planes R(L) ×₃ basisᵀ."""

    def correlate(self, planes: Array) -> Array:
        """The product of R(L)'s and the planes' mode-3 unfoldings."""

    def put_back(self, planes: Array, basis: Array) -> Array:
        """Rᵀ(planes ×₃ basis), as (pixels of the box, bands)."""


def leading_vectors(grams: Array, rank: int) -> Array:
    values, vectors = eigh(grams)
    order = np.argsort(values, kind="stable")[..., None, : -rank - 1 : -1]
    return np.take_along_axis(vectors, order, axis=-1).astype(grams.dtype, order="C")


def spectral_unfolding(planes: Array) -> Array:
    """(tensors, spectral rank, m₁·m₂)."""
    return planes.swapaxes(1, 2).reshape(len(planes), planes.shape[2], -1)


class GatheredStack:
    """Copies every tensor out: best when the spectral rank is close to the number of bands."""

    def __init__(self, cube: Array, groups: Groups) -> None:
        spectra = cube[groups.box].reshape(-1, groups.shape[2])
        self._size = len(spectra)
        self._pixels = groups.pixels()
        self._values = spectra.take(self._pixels.reshape(len(self._pixels), -1), axis=0)

    def energy(self) -> float:
        return energy(self._values)

    def spectral_basis(self, rank: int) -> Array:
        return leading_vectors(self._values.mT @ self._values, rank)

    def contract(self, basis: Array) -> Array:
        unfolded = (basis.mT @ self._values.mT).reshape(len(basis), -1, *self._pixels.shape[1:])
        return np.ascontiguousarray(unfolded.swapaxes(1, 2))

    def correlate(self, planes: Array) -> Array:
        return (spectral_unfolding(planes) @ self._values).mT

    def put_back(self, planes: Array, basis: Array) -> Array:
        values = (spectral_unfolding(planes).mT @ basis.mT).reshape(self._pixels.size, -1)
        return added_up(values, self._pixels.ravel(), self._size)


class SharedStack:
    """Contracts each distinct pixel once, then gathers a few channels in place of all bands."""

    def __init__(self, cube: Array, groups: Groups) -> None:
        self._spectra = cube[groups.box].reshape(-1, groups.shape[2])
        self._pixels = groups.pixels()

    def energy(self) -> float:
        norms = np.einsum("ij,ij->i", self._spectra, self._spectra)
        return float(norms.take(self._pixels).sum(dtype=np.float64))

    def spectral_basis(self, rank: int) -> Array:
        # The tensors share most of their pixels, so one large eigenproblem serves them all.
        shared = leading_vectors(self._spectra.T @ self._spectra, 2 * rank)
        values = (self._spectra @ shared).take(self._pixels.reshape(len(self._pixels), -1), axis=0)
        return shared @ leading_vectors(values.mT @ values, rank)

    def contract(self, basis: Array) -> Array:
        count, m1, m2 = self._pixels.shape
        table = (self._spectra @ _side_by_side(basis)).reshape(-1, count, basis.shape[2])
        planes = np.empty((count, m1, basis.shape[2], m2), table.dtype)
        _gather(table, self._pixels, planes)
        return planes

    def correlate(self, planes: Array) -> Array:
        products = self._sum_by_pixel(planes).T @ self._spectra
        return products.reshape(len(planes), planes.shape[2], -1).mT

    def put_back(self, planes: Array, basis: Array) -> Array:
        return self._sum_by_pixel(planes) @ _side_by_side(basis).T

    def _sum_by_pixel(self, planes: Array) -> Array:
        table = np.zeros((len(self._spectra), len(planes), planes.shape[2]), planes.dtype)
        _scatter(planes, self._pixels, table)
        return table.reshape(len(table), -1)


@kernel
def _gather(table: Array, pixels: Array, planes: Array) -> None:
    """From a table of (pixels of the box, tensors, spectral rank)."""
    count, m1, rank, m2 = planes.shape
    for n in range(count):
        for a in range(m1):
            for k in range(rank):
                for b in range(m2):
                    planes[n, a, k, b] = table[np.uintp(pixels[n, a, b]), n, k]


@kernel
def _scatter(planes: Array, pixels: Array, table: Array) -> None:
    count, m1, rank, m2 = planes.shape
    for n in range(count):
        for a in range(m1):
            for k in range(rank):
                for b in range(m2):
                    table[np.uintp(pixels[n, a, b]), n, k] += planes[n, a, k, b]


def _side_by_side(bases: Array) -> Array:
    return bases.swapaxes(0, 1).reshape(bases.shape[1], -1)


def stack(cube: Array, groups: Groups, spectral_rank: int) -> Stack:
    """R(cube), in whichever form is faster."""
    m1, m2, bands = groups.shape
    overlapping = m1 * m2 * len(groups.second) > 2 * length(groups.box[0]) * length(groups.box[1])
    shared = overlapping and 4 * spectral_rank <= bands
    return SharedStack(cube, groups) if shared else GatheredStack(cube, groups)


def starts(size: int, block: int, step: int) -> Array:
    """Where blocks begin: every `step`, and the last one flush with the edge."""
    return np.unique(np.r_[0 : size - block : step, size - block])


def block_groups(shape: tuple[int, ...], block: tuple[int, ...]) -> list[Groups]:
    """The local extraction: a grid of blocks. A block as large as the cube is the global one."""
    tops, lefts, fronts = (starts(n, m, m) for n, m in zip(shape, block, strict=True))
    down = np.stack([np.arange(block[0]), np.zeros(block[0], int)])
    half = len(tops) * len(lefts) // 2  # so that a small cube has work for two threads
    batch = max(min(BATCH_VALUES // int(np.prod(block)), half), 1)
    groups = []
    for front, rows, columns in product(
        fronts, spans(len(tops), max(batch // len(lefts), 1)), spans(len(lefts), batch)
    ):
        top, left = (grid.reshape(-1, 1) for grid in np.meshgrid(tops[rows], lefts[columns]))
        across = np.stack(np.broadcast_arrays(top, left + np.arange(block[1])))
        groups.append(Groups.from_positions(down, across, slice(front, front + block[2])))
    return groups
