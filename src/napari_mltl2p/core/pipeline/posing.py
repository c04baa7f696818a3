"""From a window of the cube and the estimates to the solver's `Problem`."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ..geometry.fibres import Sums
from ..inputs.settings import Settings
from ..numerics.arrays import (
    Array,
    Window,
    length,
    mixed,
    paired_row_blocks,
    relative,
    row_blocks,
    with_margin,
)
from ..numerics.parallel import Mapper
from ..sensor.counts import excess
from ..sensor.counts.weighting import pixel_variances
from ..sensor.estimates import Estimates
from ..sensor.subspace.inpainting import fill_from_neighbours, is_hole
from ..sensor.subspace.kriging import fill_lines
from ..sensor.subspace.projection import REACH, TRIED
from ..sensor.subspace.rare_spectra import noise_in_rare
from ..sensor.validity.censoring import BLANK_WIDTH
from ..sensor.validity.spikes import OUTLIER
from ..solver.problem import Problem, packed
from ..solver.stripe_term import compressed
from .solution import BOUND, KEPT, REPLACED, SPARED, SPIKE


class Posed(NamedTuple):
    problem: Problem
    marks: sparse.csr_array  # (pixels, bands) of the codes in `solution.py`
    rare_noise: sparse.csr_array  # in σ, where KEPT
    spikes: Array  # as in `Solution`


def pose(estimates: Estimates, settings: Settings, window: Window, run: Mapper) -> Posed:
    height, width, bands = estimates.sensor.shape
    shape = (length(window[0]), length(window[1]))
    extensions, sigma = settings.extensions, np.float32(estimates.sigma)
    basis = estimates.projection.subspace.basis if extensions.subspace else None
    observed = np.empty((*shape, bands), np.float32 if basis is None else np.int16)
    steps = np.ones(shape, np.float32)
    start = np.empty((*shape, bands if basis is None else estimates.rank), np.float32)
    holes = np.empty(shape, bool)
    noise, levels = estimates.sensor.noise, estimates.noise_levels
    measurements = estimates.sensor.measurements
    few_counts = measurements.few_counts
    variances = np.empty(shape, np.float32) if few_counts or noise.growth is not None else None
    labels = estimates.fibres.labels(*window)
    labels = labels - labels.min()
    halo = BLANK_WIDTH if settings.fill_lines else REACH
    halo = max(halo, excess.HALO * few_counts)

    def block(rows: slice) -> tuple[sparse.csr_array, sparse.csr_array, Array, Array, Array]:
        outer, inner = with_margin((rows, window[1]), halo, (height, width))
        here = relative(rows, window[0])
        values, missing, clipped = estimates.destriped(outer)
        nodata = np.isnan(values)
        marks = (missing & ~nodata).astype(np.int8)
        marks[clipped], spikes = BOUND, np.zeros((2, 3))
        rare_noise = sparse.csr_array((length(rows) * shape[1], bands), dtype=np.float32)
        if settings.fill_lines and nodata.any():
            areas = ndimage.grey_opening(nodata, (BLANK_WIDTH, BLANK_WIDTH, 1), mode="nearest")
            marks[nodata & ~areas] = REPLACED
        if extensions.need_statistics():
            filled, coefficients, impulses, rare, _, tried = estimates.projection(values, missing)
            if measurements.screen:
                screened = measurements.screen(outer)
                sizes = np.abs(values - filled)[screened]
                more = np.rec.fromarrays([np.flatnonzero(screened), sizes, sizes], TRIED)
                marks[screened], tried = SPIKE, np.concatenate([tried, more])
            if few_counts and basis is not None and extensions.rare_spectra:
                rare = _rare_lines(estimates, values, mixed(coefficients, basis.T), missing)
            impulses &= ~missing
            missing |= impulses
            marks += np.int8(SPIKE) * impulses + np.int8(KEPT) * (rare & ~impulses)
            spared = (marks.take(tried["place"]) == KEPT) & (tried["size"] > OUTLIER)
            marks.put(tried["place"][spared & extensions.impulses], SPARED)
            spikes = np.array(
                [_sums(tried[marks.take(tried["place"]) == m]) for m in (SPIKE, SPARED)]
            )
            if basis is not None and rare.any():
                fitted = mixed(coefficients, basis.T)
                filtered = rare & ~impulses & (not few_counts)  # the filter would move their totals
                rare_noise = compressed(
                    noise_in_rare(filled - fitted, filtered, noise.in_values(fitted))[inner]
                )
                np.copyto(values, fitted, where=rare)  # or the stripe term would take them
            if basis is not None and (levels != 1).any():
                values += mixed(coefficients * (1 / levels - 1), basis.T)
                coefficients /= levels
            if variances is not None:
                variances[here] = (
                    pixel_variances(estimates.sensor, estimates.projection.subspace.basis, filled)[
                        inner
                    ]
                    if few_counts
                    else noise.in_pixels(filled[inner])
                )
            start[here] = (filled if basis is None else coefficients)[inner] * sigma
        else:
            filled = values.copy()
            fill_from_neighbours(filled, missing)
            start[here] = filled[inner] * sigma
        missing = missing[inner]
        holes[here] = is_hole(missing)
        if basis is None:
            np.multiply(values[inner], sigma, out=observed[here])
            np.copyto(observed[here], np.nan, where=missing)
        else:
            rest = values[inner] * sigma - mixed(start[here], basis.T)
            observed[here], steps[here] = packed(rest, missing)
        sums = Sums(labels[here])
        return compressed(marks[inner]), rare_noise, spikes, sums.present, sums(~missing)

    marks, rare_noises, lengths = [], [], np.zeros((labels.max() + 1, bands))
    # A guess from neighbours depends on its block, and `paper` must keep its results.
    cut = paired_row_blocks if extensions.need_statistics() else row_blocks
    spikes = np.zeros((2, 3))
    for part, rare_noise, more, present, counts in run(block, cut(observed.shape, window[0].start)):
        marks.append(part)
        spikes += more
        rare_noises.append(rare_noise)
        lengths[present] += counts
    inside = start.copy() if basis is not None and holes.any() else start
    fill_from_neighbours(start, holes[..., None])
    if extensions.dead_lines and holes.any():
        fill_lines(start, holes, run)
    striped = settings.follows(estimates.fibres.family, estimates.angle) and not few_counts
    problem = Problem(
        observed,
        start,
        basis,
        labels,
        lengths,
        holes,
        float(sigma),
        extensions.whiten,
        striped,
        variances,
        None if basis is None else (inside, steps),
    )
    return Posed(problem, sparse.vstack(marks, "csr"), sparse.vstack(rare_noises, "csr"), spikes)


def _rare_lines(estimates: Estimates, values: Array, fitted: Array, missing: Array) -> Array:
    sigma = estimates.sensor.noise.sigma.astype(np.float32)
    mean = estimates.sensor.measurements.centre + estimates.space.mean * sigma
    mean = mean.astype(np.float32)
    expected = np.maximum(fitted * sigma + mean, sigma**2)  # a pixel's own fit is noisy
    return excess.rare_lines(values * sigma + mean, expected, missing)


def _sums(tried: Array) -> list[float]:
    return [len(tried), np.sum(tried["size"] ** 2, dtype=float), tried["evidence"].sum()]
