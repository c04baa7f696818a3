"""What the solver leaves of a run: L in its own coordinates, and a few sparse matrices."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..diagnostics.corrections import Tally
from ..geometry.fibres import Fibres
from ..numerics.arrays import Array, Window, length, relative, row_blocks

# What became of a value, besides the usual:
REPLACED = 1  # L is the solver's prediction, and S all the rest
KEPT = 2  # a rare spectrum: L is the measurement, destriped and lightly filtered
BOUND = 3  # clipped: L is the value as it came
SCENE = 4  # marked so by the user: as KEPT, but with no stripes taken out
SPIKE = 5  # as REPLACED
SPARED = 6  # as KEPT: it was proposed as a spike, and failed the test


class Variances(NamedTuple):
    """Of L's errors, in σ²."""

    channels: Array  # (rows, columns, rank): of each eigenimage
    gaps: sparse.csr_array  # (pixels, bands): what filling from other bands adds
    outside: Array  # (bands,): of the scene outside the subspace
    stripes: Array  # (bands,): of what stays of the stripes that were fitted


@dataclass(frozen=True)
class Solution:
    """The compact result for one window of the cube."""

    window: Window
    clean: Array  # the solver's L
    stripes: sparse.csr_array
    marks: sparse.csr_array
    rare_noise: sparse.csr_array
    scales: dict[str, Array]
    spikes: Array  # of SPIKE and SPARED, margins included: the number, Σ size² and Σ evidence
    shifts: Array | None = None  # for photon counts: those that keep each band's total
    variances: Variances | None = None  # on request

    def cropped(self, window: Window) -> "Solution":
        if window == self.window:
            return self
        pixels = self._pixels(window).ravel()
        local = self.local(window)
        scales = {name: values[local] for name, values in self.scales.items()}
        stripes, marks, rare_noise = (matrix[pixels] for matrix in self._matrices)
        clean = self.clean[local].copy()
        if variances := self.variances:
            own = variances.channels[local]
            variances = variances._replace(channels=own, gaps=variances.gaps[pixels])
        return Solution(
            window, clean, stripes, marks, rare_noise, scales, self.spikes, self.shifts, variances
        )

    def strips(self) -> list["Solution"]:
        shape = (*self.clean.shape[:2], self.marks.shape[1])
        return [
            self.cropped((rows, self.window[1])) for rows in row_blocks(shape, self.window[0].start)
        ]

    @property
    def _matrices(self) -> tuple[sparse.csr_array, ...]:
        return self.stripes, self.marks, self.rare_noise

    def local(self, window: Window) -> Window:
        rows, columns = (
            relative(part, whole) for part, whole in zip(window, self.window, strict=True)
        )
        return rows, columns

    def dense(self, matrix: sparse.csr_array, window: Window, bands: Array) -> Array:
        """One of the sparse matrices, in a window."""
        pixels = self._pixels(window)
        if not matrix.nnz:
            return np.zeros((*pixels.shape, len(bands)), matrix.dtype)
        if pixels.size < matrix.shape[0]:
            matrix = matrix[pixels.ravel()]
        if not np.array_equal(bands, np.arange(matrix.shape[1])):
            matrix = matrix[:, bands]
        return matrix.toarray().reshape(*pixels.shape, -1)

    def tally(self, fibres: Fibres) -> Tally:
        """`fibres` are those that the solver's stripe term follows."""
        bands, labels = self.marks.shape[1], fibres.labels(*self.window).ravel()
        elements = np.repeat(labels, np.diff(self.stripes.indptr)) * bands + self.stripes.indices
        freed = [
            np.bincount(elements, weights, fibres.count * bands).reshape(-1, bands)
            for weights in (None, self.stripes.data**2)
        ]
        marked = (self.marks.indices[self.marks.data == mark] for mark in (SPIKE, SPARED))
        counts = [np.bincount(found, minlength=bands) for found in marked]
        return Tally(np.array(freed, float), np.array(counts), self.spikes)

    def _pixels(self, window: Window) -> Array:
        rows, columns = np.ogrid[self.local(window)]
        return rows * length(self.window[1]) + columns

    @property
    def nbytes(self) -> int:
        arrays = [self.clean, *self.scales.values()]
        if self.variances:
            arrays += self.variances.channels, self.variances.gaps.data, self.variances.gaps.indices
        for matrix in self._matrices:
            arrays += matrix.data, matrix.indices, matrix.indptr
        return sum(array.nbytes for array in arrays)


def spike_mask(marks: sparse.csr_array, shape: tuple[int, ...], left: bool) -> Array:
    """(rows, columns, working bands): the spikes that were left alone, or else replaced."""
    return np.asarray((marks == (SPARED if left else SPIKE)).toarray()).reshape(*shape[:2], -1)
