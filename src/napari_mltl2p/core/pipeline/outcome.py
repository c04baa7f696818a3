"""From the solver's iterate back to L and S in the input's shape and units."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from ..geometry.flight import Compute
from ..inputs.marks import BAD, KEEP
from ..inputs.rulings import NOISY, SPIKES, STREAKS
from ..inputs.settings import Settings
from ..numerics.arrays import (
    BLOCK_VALUES,
    Array,
    Sliceable,
    Window,
    is_nodata,
    mixed,
    output_type,
    spans,
)
from ..numerics.parallel import Threads, single_threaded_blas
from ..numerics.preprocessing import algebraic_inverse_anscombe, inverse_anscombe
from ..numerics.views import LazyCube, read_bands
from ..sensor.estimates import Estimates
from ..sensor.model import SensorModel
from ..sensor.rejecting import Rejected
from .memory import release_freed_memory
from .outputs import OUTPUTS
from .placing import Placing
from .solution import BOUND, KEPT, REPLACED, SCENE, SPARED, SPIKE, Solution

Part = Literal["clean", "stripes", "residual"]
PARTS: tuple[Part, ...] = "clean", "stripes", "residual"
LARGE = 100_000_000  # bytes; for less, asking the system for memory anew costs more than it saves


@dataclass(frozen=True)
class Outcome:
    """Computes any part of L, S or D − L − S from a `Solution` and the input.

    All but `placed` is in the frame that the run works in, as `data` is.
    """

    data: Sliceable
    nodata: float | None
    estimates: Estimates
    settings: Settings
    placing: Placing

    @cached_property
    def noise(self) -> Array:
        """σ of each input band, in its units."""
        if not self._poisson:
            return self.estimates.noise
        measurements = self.estimates.sensor.measurements
        sample = measurements.source.values(measurements.sample_window())
        levels = np.nansum(sample, (0, 1)) / np.maximum(np.isfinite(sample).sum((0, 1)), 1)
        slopes = np.abs(measurements.bands.mix) @ levels / 2  # of the inverse Anscombe transform
        return np.asarray(self.estimates.noise * slopes)

    @property
    def used_settings(self) -> Settings:
        return self.estimates.fill(self.settings)

    @property
    def angles(self) -> tuple[float, ...]:
        ways = (self.estimates.fibres, *self.estimates.sensor.directions)
        return tuple(dict.fromkeys(float(fibres.angle) for fibres in ways))

    def placed(self, name: str, compute: Compute) -> LazyCube:
        """An output on the input's grid, in the coordinates of the region that was asked for."""
        return self.placing.view(compute, OUTPUTS[name].outside, OUTPUTS[name].dtype)

    def arrays(self, strips: list[Solution], parts: tuple[Part, ...]) -> list[Array]:
        """Of the whole cube. The list is emptied, so that each strip goes as its parts come."""
        wholes = [np.empty(self.data.shape, output_type(self.data)) for _ in parts]
        bands, large = np.arange(self.data.shape[2]), wholes[0].nbytes > LARGE

        def fill(strip: Solution) -> None:
            width = BLOCK_VALUES // (len(strip.clean) * len(bands))
            for window in product(strip.window[:1], spans(self.data.shape[1], width)):
                found = self.parts(strip, parts, window, bands)
                for whole, values in zip(wholes, found, strict=True):
                    whole[window] = values

        with single_threaded_blas():
            for _ in Threads()(fill, (strips.pop() for _ in range(len(strips)))):
                if large:
                    release_freed_memory()
        return wholes

    def compute(self, solution: Solution, part: Part, window: Window, bands: Array) -> Array:
        """In the coordinates of the whole frame."""
        return self.parts(solution, (part,), window, bands)[0]

    def parts(
        self, solution: Solution, parts: tuple[Part, ...], window: Window, bands: Array
    ) -> list[Array]:
        """Several at once, for little more than the cost of one."""
        measurements = self.estimates.sensor.measurements
        band_map, source = measurements.bands, measurements.source
        nearest, mix = band_map.nearest[bands], band_map.mix[bands]
        working = np.flatnonzero(mix.any(axis=0)) if mix.any() else np.zeros(1, int)
        originals = band_map.working[working]
        measured, invalid = self.measured(window, bands)
        plain = np.array_equal(originals, bands)
        known, absent = (measured, invalid) if plain else self.measured(window, originals)
        marks = solution.dense(solution.marks, window, working)
        unknown, given, blank = invalid, source.given, source.blank[window][..., None]
        if marked := given is not None and given.hides_values:
            verdicts = given.verdicts(window, bands)
            in_working = verdicts if plain else given.verdicts(window, originals)
            marks[in_working == BAD], marks[in_working == KEEP] = REPLACED, SCENE
            unknown, absent = invalid | (verdicts == BAD), absent | (in_working == BAD)
        only_clean = parts == ("clean",) and not self.rejected
        clean, destriped = self._restored(solution, only_clean, window, working, known, marks)
        if self.rejected:
            change = self._put_back(solution, window, working, known, marks, destriped)
            for values in (clean, destriped):
                np.add(values, change, out=values, where=~absent & (marks != SCENE))
        self._bound((clean, destriped), working, known, marks)
        replaced, derived = _is_replaced(marks), ~np.isin(bands, originals)
        if not plain:
            # A band that is a mix of others keeps what that mix does not explain.
            weights = mix[derived][:, working].astype(measured.dtype)
            used = np.flatnonzero(weights.any(axis=0))
            gaps, stand_in = absent[..., used] | blank, clean[..., used]
            explained, *mixes = (
                np.where(gaps, stand_in, a[..., used]) @ weights[:, used].T
                for a in (known, clean, destriped)
            )
            offsets = band_map.offset[bands[derived]].astype(measured.dtype)
            own = np.where(unknown[..., derived], offsets, measured[..., derived] - explained)
            places = np.searchsorted(working, nearest)
            clean, destriped, replaced = (a.take(places, 2) for a in (clean, destriped, replaced))
            clean[..., derived], destriped[..., derived] = (part + own for part in mixes)
            replaced &= nearest >= 0
        untouched = invalid | blank | (nearest < 0)
        if marked:
            replaced = (replaced | (verdicts == BAD)) & (verdicts != KEEP)
            untouched &= invalid | (verdicts != BAD)
            untouched |= (verdicts == KEEP) & derived
            np.copyto(destriped, measured, where=(verdicts == KEEP) & (not only_clean))

        def difference(part: Part) -> Array:
            with np.errstate(invalid="ignore", over="ignore"):
                values = measured - destriped if part == "stripes" else destriped - clean
            _put(values, untouched, 0)
            if invalid.any():
                values[invalid] = np.where(np.isfinite(measured), measured, np.nan)[invalid]
            return values

        found = [clean if part == "clean" else difference(part) for part in parts]
        _put(clean, untouched & ~replaced, measured)
        return found

    def parts_of(
        self, clean: Array, stripes: Array, parts: tuple[Part, ...], window: Window, bands: Array
    ) -> list[Array]:
        """The same, from the finished L and S of the whole cube."""
        found = {
            "clean": read_bands(clean, window, bands),
            "stripes": read_bands(stripes, window, bands),
        }
        with np.errstate(invalid="ignore", over="ignore"):  # in no-data
            found["residual"] = (
                read_bands(self.data, window, bands) - found["stripes"] - found["clean"]
            )
        return [found[part] for part in parts]

    @cached_property
    def rejected(self) -> Rejected:
        return Rejected(self.estimates)

    def _put_back(
        self,
        solution: Solution,
        window: Window,
        working: Array,
        measured: Array,
        marks: Array,
        destriped: Array,
    ) -> Array:
        """What the rejected corrections took. The solver ran without it, so nothing else moves."""
        rejected = self.rejected
        with np.errstate(invalid="ignore", over="ignore"):  # in no-data
            values = self._destriped(
                solution, window, working, measured, rejected.sensor, rejected.kinds
            )
            _put(values, _is_replaced(marks), destriped)
            whole = rejected.lines(window, working) | (
                (marks == SPIKE) & (SPIKES in rejected.kinds)
            )
            _put(values, whole, self._as_fitted(window, working, measured))
            return values - destriped

    def _as_fitted(self, window: Window, working: Array, measured: Array) -> Array:
        """The input after any profile and preprocessing."""
        source = self.estimates.sensor.measurements.source
        if source.data is self.data:
            return measured
        return read_bands(source.data, window, source.bands[working]).astype(measured.dtype)

    def measured(self, window: Window, bands: Array) -> tuple[Array, Array]:
        """The input, and where it is no-data."""
        stored = read_bands(self.data, window, bands)
        marks = self.estimates.sensor.measurements.source.nodata
        declared = () if self.nodata is None or self.nodata in marks else (self.nodata,)
        return stored.astype(output_type(self.data), "C"), is_nodata(stored, marks + declared)

    def _restored(
        self,
        solution: Solution,
        only_clean: bool,
        window: Window,
        working: Array,
        measured: Array,
        marks: Array,
    ) -> tuple[Array, Array]:
        """L and D − S in some working bands. With `only_clean`, the second may be L again."""
        replaced, scene = _is_replaced(marks), marks == SCENE
        kept = (marks == KEPT) | (marks == SPARED) | scene
        clean = destriped = self.predicted(solution, window, working)
        share = self.settings.noise_kept
        if share or not only_clean or kept.any():
            with np.errstate(invalid="ignore", over="ignore"):  # no-data is put back later
                destriped = self._destriped(
                    solution, window, working, measured, self.estimates.sensor
                )
            _put(destriped, replaced, clean)
            _put(destriped, scene, measured)
            np.copyto(clean, destriped, where=kept if share < 1 else True)
            if share < 1 and solution.rare_noise.nnz and not self._poisson:
                sigma = self.estimates.sensor.noise.sigma[working].astype(clean.dtype)
                clean -= solution.dense(solution.rare_noise, window, working) * sigma
            if 0 < share < 1:
                with np.errstate(invalid="ignore", over="ignore"):
                    clean += share * (destriped - clean)
        return clean, destriped

    def _bound(
        self, parts: tuple[Array, ...], working: Array, measured: Array, marks: Array
    ) -> None:
        """In place: clipped values stay as they came, and no other is moved across a bound."""
        bounds = self.estimates.sensor.measurements.bounds.of_bands(working)
        if bounds.floor_count.any() or bounds.ceiling_count.any():
            floor, ceiling = (bound.astype(parts[0].dtype) for bound in bounds[:2])
            as_it_came = (marks == BOUND) | ((measured == ceiling) & ~_is_replaced(marks))
            beyond = ((measured < floor) | (measured > ceiling)) & ~_is_replaced(marks)
            bounded = (marks != SCENE) & ~beyond
            for values in parts:
                _put(values, (values < floor) & bounded, floor)
                _put(values, (values > ceiling) & bounded, ceiling)
                _put(values, as_it_came, measured)

    def predicted(self, solution: Solution, window: Window, working: Array) -> Array:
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
        if solution.shifts is not None:
            values = np.maximum(values + solution.shifts[working].astype(values.dtype), 0)
        return inverse_anscombe(values) if self._poisson else values

    def _destriped(
        self,
        solution: Solution,
        window: Window,
        working: Array,
        measured: Array,
        sensor: SensorModel,
        omitted: Container[str] = (),
    ) -> Array:
        """D − S, but for the values that the solver's prediction replaces."""
        estimates, source = self.estimates, sensor.measurements.source
        before = self._as_fitted(window, working, measured)
        values = source.transformed(before)
        centre, noise = (
            a[working].astype(values.dtype)
            for a in (sensor.measurements.centre, sensor.noise.sigma)
        )
        whitened = ((values - centre) / noise).astype(np.float32, copy=False)
        stripes = sensor.stripes(whitened, window, working)
        sigma = np.float32(estimates.sigma)
        if solution.stripes.nnz and NOISY not in omitted:
            stripes += solution.dense(solution.stripes, window, working) / sigma
        if estimates.streaks is not None and STREAKS not in omitted:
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


def _is_replaced(marks: Array) -> Array:
    return np.asarray((marks == REPLACED) | (marks == SPIKE))


def _put(values: Array, where: Array, others: Array | float) -> None:
    if where.any():
        np.copyto(values, others, where=where)
