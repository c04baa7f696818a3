"""From the solver's iterate back to L and S in the input's shape and units."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import sparse

from .arrays import Array, Sliceable, Window, length, mixed, relative
from .estimation.estimates import Estimates
from .estimation.source import is_nodata
from .marks import BAD, KEEP
from .posing import BOUND, KEPT, REPLACED, SCENE
from .preprocessing import algebraic_inverse_anscombe, inverse_anscombe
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
    rare_noise: sparse.csr_array
    scales: dict[str, Array]

    def cropped(self, window: Window) -> "Solution":
        if window == self.window:
            return self
        pixels = self._pixels(window).ravel()
        local = self.local(window)
        scales = {name: values[local] for name, values in self.scales.items()}
        stripes, marks, rare_noise = (matrix[pixels] for matrix in self._matrices)
        return Solution(window, self.clean[local].copy(), stripes, marks, rare_noise, scales)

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

    def _pixels(self, window: Window) -> Array:
        rows, columns = np.ogrid[self.local(window)]
        return rows * length(self.window[1]) + columns

    @property
    def nbytes(self) -> int:
        arrays = [self.clean, *self.scales.values()]
        for matrix in self._matrices:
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
        measurements = self.estimates.sensor.measurements
        band_map, source = measurements.bands, measurements.source
        nearest, mix = band_map.nearest[bands], band_map.mix[bands]
        working = np.flatnonzero(mix.any(axis=0)) if mix.any() else np.zeros(1, int)
        originals = band_map.working[working]
        measured, invalid = self._measured(window, bands)
        plain = np.array_equal(originals, bands)
        known, absent = (measured, invalid) if plain else self._measured(window, originals)
        marks = solution.dense(solution.marks, window, working)
        unknown, given = invalid, source.given
        if marked := given is not None and given.hides_values:
            verdicts = given.verdicts(window, bands)
            in_working = verdicts if plain else given.verdicts(window, originals)
            marks[in_working == BAD], marks[in_working == KEEP] = REPLACED, SCENE
            unknown, absent = invalid | (verdicts == BAD), absent | (in_working == BAD)
        clean, destriped = self._restored(solution, part, window, working, known, marks)
        replaced = marks == REPLACED
        if not plain:
            # A band that is a mix of others keeps what that mix does not explain.
            weights = mix[:, working].T.astype(measured.dtype)
            gaps = absent | source.blank[window][..., None]
            own = measured - _mix(np.where(gaps, clean, known), weights)
            own = np.where(unknown, band_map.offset[bands].astype(own.dtype), own)
            clean, destriped = (
                _mix(np.where(gaps, clean, a), weights) + own for a in (clean, destriped)
            )
            replaced = replaced[..., np.searchsorted(working, nearest)] & (nearest >= 0)
        untouched = invalid | source.blank[window][..., None] | (nearest < 0)
        if marked:
            replaced = (replaced | (verdicts == BAD)) & (verdicts != KEEP)
            untouched &= invalid | (verdicts != BAD)
            untouched |= (verdicts == KEEP) & ~np.isin(bands, originals)
            np.copyto(destriped, measured, where=(verdicts == KEEP) & (part != "clean"))
        if part == "clean":
            np.copyto(clean, measured, where=untouched & ~replaced)
            return clean
        with np.errstate(invalid="ignore", over="ignore"):
            values = measured - destriped if part == "stripes" else destriped - clean
        if untouched.any():
            values[untouched] = 0
            values[invalid] = np.where(np.isfinite(measured), measured, np.nan)[invalid]
        return values

    def _measured(self, window: Window, bands: Array) -> tuple[Array, Array]:
        """The input, and where it is no-data."""
        stored = _read(self.data, window, bands)
        marks = self.estimates.sensor.measurements.source.nodata
        declared = () if self.nodata is None or self.nodata in marks else (self.nodata,)
        return stored.astype(output_type(self.data)), is_nodata(stored, marks + declared)

    def _restored(
        self,
        solution: Solution,
        part: Part,
        window: Window,
        working: Array,
        measured: Array,
        marks: Array,
    ) -> tuple[Array, Array]:
        """L and D − S in some working bands; the second only if `part` needs it."""
        replaced, scene = marks == REPLACED, marks == SCENE
        kept = (marks == KEPT) | scene
        clean = destriped = self._predicted(solution, window, working)
        if part != "clean" or not self.settings.denoise or kept.any():
            with np.errstate(invalid="ignore", over="ignore"):  # no-data is put back later
                destriped = self._destriped(solution, window, working, measured)
            np.copyto(destriped, clean, where=replaced)
            np.copyto(destriped, measured, where=scene)
            np.copyto(clean, destriped, where=kept if self.settings.denoise else True)
            if self.settings.denoise and solution.rare_noise.nnz and not self._poisson:
                sigma = self.estimates.sensor.noise.sigma[working].astype(clean.dtype)
                clean -= solution.dense(solution.rare_noise, window, working) * sigma
        bounds = self.estimates.sensor.measurements.bounds.of_bands(working)
        if bounds.floor_count.any() or bounds.ceiling_count.any():
            as_it_came = (marks == BOUND) | ((measured == bounds.ceiling) & ~replaced)
            for values in (clean, destriped):
                np.clip(values, bounds.floor, bounds.ceiling, out=values, where=~scene)
                np.copyto(values, measured, where=as_it_came)
        return clean, destriped

    def _predicted(self, solution: Solution, window: Window, working: Array) -> Array:
        """The solver's L."""
        estimates = self.estimates
        clean = solution.clean[solution.local(window)]
        if self.settings.extensions.subspace:
            basis, streaks = estimates.projection.subspace.basis, estimates.streaks
            scene = (basis if streaks is None else basis - streaks)[working]
            clean = mixed(clean, (scene * estimates.noise_levels).T)
        else:
            clean = clean[..., working]
        values = self._in_input_units(clean, working)
        return inverse_anscombe(values) if self._poisson else values

    def _destriped(
        self, solution: Solution, window: Window, working: Array, measured: Array
    ) -> Array:
        """D − S, but for the values that the solver's prediction replaces."""
        estimates, sensor = self.estimates, self.estimates.sensor
        source, before = sensor.measurements.source, measured
        if source.data is not self.data:  # it was corrected or preprocessed
            before = _read(source.data, window, source.bands[working]).astype(measured.dtype)
        values = source.transformed(before)
        centre, noise = (
            a[working].astype(values.dtype)
            for a in (sensor.measurements.centre, sensor.noise.sigma)
        )
        whitened = ((values - centre) / noise).astype(np.float32, copy=False)
        stripes = sensor.stripes(whitened, window, working)
        sigma = np.float32(estimates.sigma)
        if solution.stripes.nnz:
            stripes += solution.dense(solution.stripes, window, working) / sigma
        if estimates.streaks is not None:
            images = solution.clean[solution.local(window)] * (estimates.noise_levels / sigma)
            stripes += images @ estimates.streaks[working].T
        values = values - stripes * noise
        if self._poisson:
            values = np.where(stripes == 0, before, algebraic_inverse_anscombe(values))
        return values

    @property
    def _poisson(self) -> bool:
        return self.estimates.sensor.measurements.source.poisson

    def _in_input_units(self, clean: Array, working: Array) -> Array:
        estimates, dtype = self.estimates, output_type(self.data)
        centre, sigma = estimates.sensor.measurements.centre, estimates.sensor.noise.sigma
        values = clean * (sigma / estimates.sigma)[working].astype(dtype)
        values += (centre + estimates.space.mean * sigma)[working].astype(dtype)
        return values


def _mix(values: Array, weights: Array) -> Array:
    """`values @ weights`, where most columns only pick a band."""
    picked = np.abs(weights).argmax(axis=0)
    result = values[..., picked] * weights[picked, np.arange(len(picked))]
    blends = np.count_nonzero(weights, axis=0) > 1
    result[..., blends] = mixed(values, weights[:, blends]) if blends.any() else 0
    return result


def _read(data: Sliceable, window: Window, bands: Array) -> Array:
    first, last = int(bands.min()), int(bands.max())
    values = np.asarray(data[*window, first : last + 1])
    return (
        values if np.array_equal(bands, np.arange(first, last + 1)) else values[..., bands - first]
    )
