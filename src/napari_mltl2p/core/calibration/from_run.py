"""The profile that one run has found: each element's response, fitted through D and D − S."""

import numpy as np

from ..inputs.detector import FIBRES, DetectorProfile
from ..inputs.rulings import NONLINEARITY
from ..numerics.arrays import BLOCK_VALUES, Array, spans
from ..numerics.bend import Bend
from ..numerics.sampling import piles, sample_lines, without_piles
from ..pipeline.placing import flight_of
from ..pipeline.step import Step
from ..sensor.estimates import Estimates
from ..sensor.stripes.gains import GAIN_RANGE

SAMPLED_VALUES = 2**24
FEWEST_LINES, REFITS = 8, 4
TIGHT = 0.5  # σ from the line, where a value has half the weight; S itself holds no noise


def profile_of(step: Step, estimates: Estimates, nodata: float | None) -> DetectorProfile:
    """Of a run on a whole cube. It holds what went to S, and so no more than one capture shows."""
    if flight_of(estimates):
        raise ValueError(
            "This is a flight on a map. Learn its profile from the file, with its look-up table: "
            "mltl2p calibrate FILE --glt TABLE."
        )
    if abs(estimates.angle) not in (0, 90):
        raise ValueError(
            f"The stripes are slanted by {estimates.angle:.0f}°, so no column is one element of "
            "the detector. Learn a profile from captures that have not been map-projected."
        )
    axis, shape = int(estimates.angle == 0), step.clean_view.shape
    most = max(SAMPLED_VALUES // (shape[axis] * shape[2]), FEWEST_LINES)
    clean = sample_lines(step.clean_view, nodata, axis, most)
    stripes, residual = (
        sample_lines(view, None, axis, most) for view in (step.stripes_view, step.residual_view)
    )
    scene, noise, dead = clean + residual, estimates.noise, estimates.dead
    scene[np.isnan(without_piles(clean, piles(clean)))] = np.nan
    bends = _bends(estimates)
    parts = [
        _responses(scene[:, part], stripes[:, part], np.where(noise > 0, noise, 1), bends)
        for part in spans(shape[axis], BLOCK_VALUES // (len(scene) * shape[2]))
    ]
    slope, offset, gain_error, offset_error, *bend = np.concatenate(parts, axis=1)
    dead = dead | (1 + slope < GAIN_RANGE[0] / 2)
    return DetectorProfile(
        np.where(dead, 1, 1 + slope),
        np.where(dead, 0, offset),
        dead,
        gain_error * noise,
        offset_error * noise,
        FIBRES[axis],
    ).with_bend(Bend(*np.where(dead | (not bends), 0, bend)))


def _bends(estimates: Estimates) -> bool:
    """Whether the run has straightened anything, by its own fit or by a profile."""
    given = estimates.given
    found = any(e.applied and e.subject.kind == NONLINEARITY for e in estimates.ledger)
    return found or bool(given and given.pattern and given.pattern.bend)


def _responses(scene: Array, stripes: Array, noise: Array, bends: bool) -> Array:
    """S = slope × scene + offset, past any impulses; both errors over σ; and the `Bend`."""
    known = np.isfinite(scene) & np.isfinite(stripes)
    scene, stripes = (np.where(known, a, 0).astype(np.float64) for a in (scene, stripes))
    middle = known.sum(axis=0)[None] // 2
    fitted = np.take_along_axis(np.sort(np.where(known, stripes, np.inf), axis=0), middle, 0)
    fitted = np.nan_to_num(fitted, posinf=0)
    for _ in range(REFITS):
        weights = known / (1 + np.square((stripes - fitted) / (TIGHT * noise)))
        total = weights.sum(axis=0) + 1e-30
        level, mean = ((weights * a).sum(axis=0) / total for a in (scene, stripes))
        away = scene - level
        contrast = np.sum(weights * away**2, axis=0) + 1e-3 * total * noise**2
        slope = np.sum(weights * away * stripes, axis=0) / contrast
        # A parabola that is orthogonal to that line.
        variance, skew = contrast / total, np.sum(weights * away**3, axis=0) / contrast
        square = away**2 - skew * away - variance
        power = np.sum(weights * square**2, axis=0) + total * noise**4
        curvature = bends * np.sum(weights * square * stripes, axis=0) / power
        fitted = mean + slope * away + curvature * square
    slope, mean = slope - curvature * skew, mean - curvature * variance  # its tangent at the level
    gain = np.maximum(1 + slope, GAIN_RANGE[0] / 2)
    bend = curvature / gain**2, level + mean, gain * np.max(known * np.abs(away), axis=0)
    contrast = np.sum(known * away**2, axis=0) + noise**2
    errors = contrast**-0.5, np.maximum(known.sum(axis=0), 1) ** -0.5
    return np.array([slope, mean - slope * level, *errors, *bend])
