"""The profile that one run has found: each element's straight line through D and D − S."""

import numpy as np

from ..inputs.detector import FIBRES, DetectorProfile
from ..numerics.arrays import BLOCK_VALUES, Array, spans
from ..numerics.sampling import piles, sample_lines, without_piles
from ..pipeline.step import Step
from ..sensor.estimates import Estimates
from ..sensor.stripes.gains import GAIN_RANGE

SAMPLED_VALUES = 2**24
FEWEST_LINES, REFITS = 8, 4
TIGHT = 0.5  # σ from the line, where a value has half the weight; S itself holds no noise


def profile_of(step: Step, estimates: Estimates, nodata: float | None) -> DetectorProfile:
    """Of a run on a whole cube. It holds what went to S, and so no more than one capture shows."""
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
    parts = [
        _lines(scene[:, part], stripes[:, part], np.where(noise > 0, noise, 1))
        for part in spans(shape[axis], BLOCK_VALUES // (len(scene) * shape[2]))
    ]
    slope, offset, gain_error, offset_error = map(np.concatenate, zip(*parts, strict=True))
    dead = dead | (1 + slope < GAIN_RANGE[0] / 2)
    return DetectorProfile(
        np.where(dead, 1, 1 + slope),
        np.where(dead, 0, offset),
        dead,
        gain_error * noise,
        offset_error * noise,
        FIBRES[axis],
    )


def _lines(scene: Array, stripes: Array, noise: Array) -> tuple[Array, Array, Array, Array]:
    """S = slope × scene + offset, past any impulses; and both errors over σ."""
    known = np.isfinite(scene) & np.isfinite(stripes)
    scene, stripes = (np.where(known, a, 0).astype(np.float64) for a in (scene, stripes))
    middle = known.sum(axis=0)[None] // 2
    fitted = np.take_along_axis(np.sort(np.where(known, stripes, np.inf), axis=0), middle, 0)
    fitted = np.nan_to_num(fitted, posinf=0)
    for _ in range(REFITS):
        weights = known / (1 + np.square((stripes - fitted) / (TIGHT * noise)))
        total = weights.sum(axis=0) + 1e-30
        level, mean = ((weights * a).sum(axis=0) / total for a in (scene, stripes))
        contrast = np.sum(weights * (scene - level) ** 2, axis=0) + 1e-3 * total * noise**2
        slope = np.sum(weights * (scene - level) * stripes, axis=0) / contrast
        fitted = mean + slope * (scene - level)
    contrast = np.sum(known * (scene - level) ** 2, axis=0) + noise**2
    return slope, mean - slope * level, contrast**-0.5, np.maximum(known.sum(axis=0), 1) ** -0.5
