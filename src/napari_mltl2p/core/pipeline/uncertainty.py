"""The standard error of each value of L, and one figure for the error of a whole result."""

import numpy as np
from scipy import sparse

from ..diagnostics.fill_errors import between_bands, between_pixels, local_mean
from ..inputs.marks import KEEP
from ..inputs.rulings import ELEMENTS, PERIODIC, SHARED, SPIKES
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
LEAST = 0.25  # of the noise that seems to pass; SURE gives less only if σ is misjudged
UNSEEN = 8  # the scene outside the subspace, over the sampling error of its basis: rank/pixels


def variances(outcome: Outcome, solution: Solution, probe: Probe, run: Mapper) -> Variances:
    estimates, bands = outcome.estimates, outcome.estimates.sensor.shape[2]
    subspace, holes = estimates.projection.subspace, np.empty(probe.seen.shape[:2], bool)

    def in_gaps(rows: slice) -> sparse.csr_array:
        lost = np.unpackbits(probe.lost[rows], 2, bands).view(bool)
        holes[rows] = is_hole(lost)
        return compressed(between_bands((lost > holes[rows, :, None]).reshape(-1, bands), subspace))

    def in_channel(number: int) -> None:
        passed, risk, seen = (values[..., number, None] for values in probe[:3])
        weights = (seen > 0).astype(np.float32)
        found = local_mean(passed, weights, NEAR)
        found += np.maximum(local_mean(risk - passed, weights, FAR), 0)  # the squared bias
        if holes.any():
            found[holes] += between_pixels(images[..., number, None], holes)
        channels[..., number, None] = found * units[number]

    channels, units = np.empty_like(probe.passed), _units(outcome)
    with single_threaded_blas():
        is_subspace = outcome.settings.extensions.subspace
        images = solution.clean if is_subspace else mixed(solution.clean, subspace.basis)
        gaps = sparse.vstack(list(run(in_gaps, row_blocks((*holes.shape, bands)))), "csr")
        list(run(in_channel, range(len(units))))
        return Variances(channels, gaps, _outside(outcome, solution), _in_stripes(estimates))


def _units(outcome: Outcome) -> Array:
    """From each eigenimage's variance in the solver's units to σ²."""
    estimates, is_subspace = outcome.estimates, outcome.settings.extensions.subspace
    levels = estimates.noise_levels if is_subspace else np.ones(estimates.rank)
    return np.square(levels / estimates.sigma, dtype=np.float32)


def _outside(outcome: Outcome, solution: Solution) -> Array:
    """In each working band, in σ²: the scene that is too faint to join the subspace, and that a
    lower rank leaves out; or all that an L of all bands holds beyond it."""
    estimates, space, sensor = outcome.estimates, outcome.estimates.space, outcome.estimates.sensor
    pixels = min(sensor.measurements.usable.sum() / sensor.noise.footprint, MOST_SAMPLES)
    free = np.maximum(1 - space.directions.first(space.rank).leverage(), 0)
    found = free * min(UNSEEN * space.rank / pixels, 1)
    if outcome.settings.extensions.subspace:
        cut = slice(estimates.rank, space.rank)
        found += np.square(space.directions.basis[:, cut]) @ space.directions.variances[cut]
    elif len(spectra := solution.clean[sensor.measurements.usable[solution.window]]):
        basis = estimates.projection.subspace.basis
        found += np.var(spectra - spectra @ basis @ basis.T, axis=0) / estimates.sigma**2
    return np.asarray(found, np.float32)


def _in_stripes(estimates: Estimates) -> Array:
    """In each working band, in σ². Where most lines have stripes, no sound ones fix the level, and
    the part that the scene could have too stays in L. The shares are measured."""
    sensor, leverage = estimates.sensor, estimates.projection.subspace.leverage()
    shares: dict[str, Array | float] = {SHARED: 1.0, PERIODIC: 0.15, ELEMENTS: 1.5 * leverage}
    total = np.zeros(len(leverage), np.float32)
    for decision in sensor.decisions:
        if (kind := decision.proposal.kind) in shares:
            total += shares[kind] * np.median(np.square(sensor.sizes(decision, made=True)), axis=0)
    return total


def estimated_error(outcome: Outcome, solution: Solution, probe: Probe) -> float:
    """The root mean square error of L where it was measured, in σ."""
    seen, units = probe.seen > 0, _units(outcome)
    if not seen.any():
        return np.nan
    count = np.maximum(seen.sum(axis=(0, 1)), 1)
    passed, risk = (a.sum((0, 1), float, where=seen) / count @ units for a in probe[:2])
    squared = max(risk, LEAST * passed) / outcome.estimates.sensor.shape[2]
    squared += _outside(outcome, solution).mean()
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
    weights = np.square(estimates.projection.subspace.basis[working])
    squared = mixed(solution.variances.channels[solution.local(window)], weights.T)
    squared += solution.variances.outside[working]
    squared += solution.dense(solution.variances.gaps, window, working)
    share = _is_as_measured(outcome, solution, window, working).astype(np.float32)
    share = np.maximum(share, outcome.settings.noise_kept) * (fate & (PREDICTED | SATURATED) == 0)
    if share.any():
        squared = _with_noise(squared, share, _noise(estimates, predicted, working))
    squared += solution.variances.stripes[working]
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
