"""From the solver's iterate back to L and S in the input's shape and units."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import sparse

from .arrays import Array, Sliceable, Window, length, mixed, relative
from .estimation.estimates import Estimates
from .estimation.source import is_nodata
from .posing import KEPT, REPLACED
from .preprocessing import algebraic_inverse_anscombe, anscombe, inverse_anscombe
from .settings import Settings
from .views import LazyCube

Part = Literal["clean", "stripes", "residual"]


def output_type(data: Sliceable) -> np.dtype[Any]:
    """float32, unless the input holds values that only float64 can."""
    return np.result_type(data.dtype, np.float32)


@dataclass(frozen=True)
class Solution:
    """The compact result for one window of the cube."""

    window: Window
    clean: Array  # the solver's L
    stripes: sparse.csr_array
    marks: sparse.csr_array
    scales: dict[str, Array]

    def cropped(self, window: Window) -> "Solution":
        if window == self.window:
            return self
        pixels = self._pixels(window).ravel()
        local = self.local(window)
        scales = {name: values[local] for name, values in self.scales.items()}
        return Solution(
            window, self.clean[local].copy(), self.stripes[pixels], self.marks[pixels], scales
        )

    def local(self, window: Window) -> Window:
        rows, columns = (
            relative(part, whole) for part, whole in zip(window, self.window, strict=True)
        )
        return rows, columns

    def dense(self, matrix: sparse.csr_array, window: Window, bands: Array) -> Array:
        """`stripes` or `marks` in a window."""
        pixels = self._pixels(window)
        if not matrix.nnz:
            return np.zeros((*pixels.shape, len(bands)), matrix.dtype)
        if pixels.size < matrix.shape[0]:
            matrix = matrix[pixels.ravel()]
        if not np.array_equal(bands, np.arange(matrix.shape[1])):
            matrix = matrix[:, bands]
        return matrix.toarray().reshape(*pixels.shape, -1)

    def _pixels(self, window: Window) -> Array:
        rows, columns = np.ogrid[self.local(window)]
        return rows * length(self.window[1]) + columns

    @property
    def nbytes(self) -> int:
        arrays = [self.clean, *self.scales.values()]
        for matrix in (self.stripes, self.marks):
            arrays += matrix.data, matrix.indices, matrix.indptr
        return sum(array.nbytes for array in arrays)


@dataclass(frozen=True)
class Outcome:
    """Computes any part of L, S or D − L − S from a `Solution` and the input."""

    data: Sliceable
    nodata: float | None
    estimates: Estimates
    settings: Settings

    def view(self, solution: Solution, part: Part) -> LazyCube:
        """In the coordinates of the solution's own window."""
        shape = (*solution.clean.shape[:2], self.data.shape[2])
        return LazyCube(shape, output_type(self.data), partial(self._shifted, solution, part))

    def _shifted(self, solution: Solution, part: Part, window: Window, bands: Array) -> Array:
        rows, columns = (
            slice(span.start + whole.start, span.stop + whole.start, span.step)
            for span, whole in zip(window, solution.window, strict=True)
        )
        return self.compute(solution, part, (rows, columns), bands)

    def compute(self, solution: Solution, part: Part, window: Window, bands: Array) -> Array:
        """In the coordinates of the whole cube."""
        scan = self.estimates.survey.scan
        stored = _read(self.data, window, bands)
        invalid = is_nodata(stored, self.nodata)
        measured = stored.astype(output_type(self.data))
        untouched = invalid | scan.source.blank[window][..., None] | (scan.twins.of[bands] < 0)
        marks = solution.dense(solution.marks, window, np.maximum(scan.twins.of[bands], 0))
        replaced = (marks == REPLACED) & (scan.twins.of[bands] >= 0)
        kept = marks == KEPT
        clean = destriped = self._predicted(solution, window, bands)
        if part != "clean" or not self.settings.denoise or kept.any():
            with np.errstate(invalid="ignore", over="ignore"):  # no-data is put back below
                destriped = self._destriped(solution, window, bands, measured)
            np.copyto(destriped, clean, where=replaced)
            np.copyto(clean, destriped, where=kept if self.settings.denoise else True)
        if part == "clean":
            np.copyto(clean, measured, where=untouched & ~replaced)
            return clean
        with np.errstate(invalid="ignore", over="ignore"):
            values = measured - destriped if part == "stripes" else destriped - clean
        if untouched.any():
            values[untouched] = 0
            values[invalid] = np.where(np.isfinite(measured), measured, np.nan)[invalid]
        return values

    def _predicted(self, solution: Solution, window: Window, bands: Array) -> Array:
        """The solver's L."""
        working = np.maximum(self.estimates.survey.scan.twins.of[bands], 0)
        clean = solution.clean[solution.local(window)]
        if self.settings.extensions.subspace:
            basis, streaks = self.estimates.screen.subspace.basis, self.estimates.streaks
            clean = mixed(clean, (basis if streaks is None else basis - streaks)[working].T)
        else:
            clean = clean[..., working]
        values = self._in_input_units(clean, working)
        return self._as_twins(inverse_anscombe(values) if self._poisson else values, bands)

    def _destriped(
        self, solution: Solution, window: Window, bands: Array, measured: Array
    ) -> Array:
        """D − S, but for the values that the solver's prediction replaces."""
        estimates, survey = self.estimates, self.estimates.survey
        source, working = survey.scan.source, np.maximum(survey.scan.twins.of[bands], 0)
        originals = source.bands[working]
        plain = source.data is self.data and np.array_equal(originals, bands)
        before = measured if plain else _read(source.data, window, originals).astype(measured.dtype)
        values = anscombe(before) if self._poisson else before
        centre, noise = (
            a[working].astype(values.dtype) for a in (survey.scan.centre, survey.noise)
        )
        whitened = ((values - centre) / noise).astype(np.float32, copy=False)
        stripes = estimates.stripes_in(whitened, estimates.fibres.labels(*window), working)
        if solution.stripes.nnz:
            stripes += solution.dense(solution.stripes, window, working) / np.float32(
                estimates.sigma
            )
        if estimates.streaks is not None:
            images = solution.clean[solution.local(window)] / np.float32(estimates.sigma)
            stripes += images @ estimates.streaks[working].T
        values = values - stripes * noise
        if self._poisson:
            values = np.where(stripes == 0, before, algebraic_inverse_anscombe(values))
        return self._as_twins(values, bands)

    @property
    def _poisson(self) -> bool:
        return self.estimates.survey.scan.source.poisson

    def _in_input_units(self, clean: Array, working: Array) -> Array:
        survey, dtype = self.estimates.survey, output_type(self.data)
        values = clean * (survey.noise / self.estimates.sigma)[working].astype(dtype)
        values += (survey.scan.centre + self.estimates.mean * survey.noise)[working].astype(dtype)
        return values

    def _as_twins(self, values: Array, bands: Array) -> Array:
        _, gain, offset = (a[bands].astype(values.dtype) for a in self.estimates.survey.scan.twins)
        return values if np.all((gain == 1) & (offset == 0)) else values * gain + offset


def _read(data: Sliceable, window: Window, bands: Array) -> Array:
    first, last = int(bands.min()), int(bands.max())
    values = np.asarray(data[*window, first : last + 1])
    return (
        values if np.array_equal(bands, np.arange(first, last + 1)) else values[..., bands - first]
    )
