"""The standard error of each value of L, and one figure for the error of a whole result."""

import numpy as np
from scipy import sparse

from ..diagnostics.fill_errors import between_bands, between_pixels, local_mean
from ..inputs.marks import KEEP
from ..inputs.rulings import SPIKES
from ..numerics.arrays import Array, Window, mixed, row_blocks
from ..numerics.parallel import Mapper, single_threaded_blas
from ..sensor.estimates import Estimates
from ..sensor.noise.model import VARIANCE_RANGE
from ..sensor.subspace.basis import MOST_SAMPLES
from ..sensor.subspace.inpainting import is_hole
from ..solver.stripe_term import compressed
from .flags import NO_DATA, PREDICTED, SATURATED, fates
from .outcome import Outcome
from .probing import Probe
from .solution import KEPT, SPARED, SPIKE, Solution, Variances

NEAR, FAR = 1.5, 5.0  # pixels, over which the noise that passes and the lost scene are averaged
UNSEEN = 8  # the scene outside the subspace, over the sampling error of its basis: rank/pixels


def variances(outcome: Outcome, solution: Solution, probe: Probe, run: Mapper) -> Variances:
    estimates, bands = outcome.estimates, outcome.estimates.sensor.shape[2]
    subspace, holes = estimates.projection.subspace, np.empty(probe.seen.shape[:2], bool)

    def in_gaps(rows: slice) -> sparse.csr_array:
        lost = np.unpackbits(probe.lost[rows], 2, bands).view(bool)
        holes[rows] = is_hole(lost)
        return compressed(between_bands((lost > holes[rows, :, None]).reshape(-1, bands), subspace))

    def in_channel(number: int) -> None:
        own = slice(number, number + 1)
        found = local_mean(probe.passed[..., own], (~holes[..., None]).astype(np.float32), NEAR)
        found += _taken(probe, own) if pooled is None else pooled
        if holes.any():
            found[holes] += between_pixels(solution.clean[..., own], holes)
        channels[..., own] = found * units[number]

    # A band by itself holds too little of the error to measure it by.
    pooled = None if outcome.settings.extensions.subspace else _taken(probe, slice(None))
    channels, units = np.empty_like(probe.passed), _units(outcome)
    with single_threaded_blas():
        gaps = sparse.vstack(list(run(in_gaps, row_blocks((*holes.shape, bands)))), "csr")
        list(run(in_channel, range(len(units))))
    return Variances(channels, gaps)


def _taken(probe: Probe, channels: slice) -> Array:
    """The squared bias: what the solver took of the scene."""
    passed, risk, seen = (values[..., channels] for values in probe[:3])
    excess = np.sum(risk - passed, axis=2, keepdims=True, where=seen > 0)
    weights = np.count_nonzero(seen, axis=2, keepdims=True).astype(np.float32)
    return np.maximum(local_mean(excess / np.maximum(weights, 1), weights, FAR), 0)


def _units(outcome: Outcome) -> Array:
    """From each channel's variance in the solver's units to σ²."""
    estimates, is_subspace = outcome.estimates, outcome.settings.extensions.subspace
    levels = estimates.noise_levels if is_subspace else np.ones(estimates.sensor.shape[2])
    return np.square(levels / estimates.sigma, dtype=np.float32)


def _outside(estimates: Estimates) -> Array:
    """In each working band, in σ²: the scene that is too faint to join the subspace, or that a
    lower rank leaves out."""
    space, sensor = estimates.space, estimates.sensor
    pixels = min(sensor.measurements.usable.sum() / sensor.noise.footprint, MOST_SAMPLES)
    free = np.maximum(1 - space.directions.first(space.rank).leverage(), 0)
    cut = slice(estimates.rank, space.rank)
    left_out = np.square(space.directions.basis[:, cut]) @ space.directions.variances[cut]
    return np.asarray(free * min(UNSEEN * space.rank / pixels, 1) + left_out, np.float32)


def estimated_error(outcome: Outcome, probe: Probe) -> float:
    """The root mean square error of L where it was measured, in σ."""
    seen, units = probe.seen > 0, _units(outcome)
    if not seen.any():
        return np.nan
    count = np.maximum(seen.sum(axis=(0, 1)), 1)
    passed, risk = (a.sum((0, 1), float, where=seen) / count @ units for a in probe[:2])
    squared = max(risk, passed) / outcome.estimates.sensor.shape[2]
    if outcome.settings.extensions.subspace:
        squared += _outside(outcome.estimates).mean()
    own = float(np.mean(np.square(outcome.estimates.sensor.noise.own)))
    return float(np.sqrt(_with_noise(squared, outcome.settings.noise_kept, own) / own))


def _with_noise(variance: Array | float, share: Array | float, noise: Array | float) -> Array:
    """The variance of L + share × (D − S − L), whose two terms are uncorrelated."""
    return np.asarray(variance + np.square(share) * (noise - variance))


def uncertainty(outcome: Outcome, solution: Solution, window: Window, bands: Array) -> Array:
    """In the input's units, and the coordinates of the whole cube."""
    estimates, measurements = outcome.estimates, outcome.estimates.sensor.measurements
    mix = np.abs(measurements.bands.mix[bands])
    working = np.flatnonzero(mix.any(axis=0)) if mix.any() else np.zeros(1, int)
    originals = measurements.bands.working[working]
    fate = fates(outcome, solution, window, originals)
    predicted = outcome.predicted(solution, window, working)

    assert solution.variances
    squared = solution.variances.channels[solution.local(window)]
    if outcome.settings.extensions.subspace:
        weights = np.square(estimates.projection.subspace.basis[working])
        squared = mixed(squared, weights.T) + _outside(estimates)[working]
    else:
        squared = squared[..., working]
    squared = squared + solution.dense(solution.variances.gaps, window, working)
    share = _is_as_measured(outcome, solution, window, working).astype(np.float32)
    share = np.maximum(share, outcome.settings.noise_kept) * (fate & (PREDICTED | SATURATED) == 0)
    if share.any():
        squared = _with_noise(squared, share, _noise(estimates, predicted, working))
    errors = np.sqrt(squared) * estimates.sensor.noise.sigma[working].astype(predicted.dtype)
    if measurements.source.poisson:  # the slope of the inverse Anscombe transform
        errors *= np.sqrt(np.maximum(predicted, 0) + 3 / 8)
    if (clipped := fate & SATURATED != 0).any():
        beyond = (predicted - outcome.measured(window, originals)[0])[clipped]
        errors[clipped] = np.hypot(errors[clipped], beyond)

    if not np.array_equal(originals, bands):  # the errors of near bands are nearly the same
        errors = mixed(errors, mix[:, working].T.astype(errors.dtype))
        fate = fates(outcome, solution, window, bands)
    errors[fate == NO_DATA] = np.nan
    if given := estimates.given:
        errors[..., np.isin(bands, given.marks.skipped)] = np.nan
    return errors


def _is_as_measured(outcome: Outcome, solution: Solution, window: Window, working: Array) -> Array:
    """The values of L that keep all or most of their noise."""
    marks, estimates = solution.dense(solution.marks, window, working), outcome.estimates
    found = np.isin(marks, (KEPT, SPARED))
    if (given := estimates.given) and given.hides_values:
        found |= (
            given.verdicts(window, estimates.sensor.measurements.bands.working[working]) == KEEP
        )
    if rejected := outcome.rejected:
        found |= rejected.lines(window, working) | ((marks == SPIKE) & (SPIKES in rejected.kinds))
    return found


def _noise(estimates: Estimates, clean: Array, working: Array) -> Array | float:
    """The variance of each value's own noise, in σ²."""
    measurements, noise = estimates.sensor.measurements, estimates.sensor.noise
    sigma = noise.sigma[working]
    if measurements.few_counts:
        return np.asarray(np.maximum(clean / sigma**2, 1), np.float32)
    own = np.broadcast_to(np.square(noise.own), noise.sigma.shape)[working]
    if noise.growth is None:
        return own.astype(np.float32)
    level = (measurements.source.transformed(clean) - measurements.centre[working]) / sigma
    growth = noise.growth[working] * (level - estimates.space.mean[working])
    return np.asarray(own * np.maximum(1 + growth, VARIANCE_RANGE[0]), np.float32)
