"""A line that keeps its data under a stripe: one spectrum, whose strength changes along it.

    stripe(pixel, band) = strength(pixel) · spectrum(band) · (1 + gain · level(pixel, band))
"""

import numpy as np

from ...numerics.segmentation import levels
from .strip import smooth
from .suspect import BROAD, JUMP, SHORTEST, Fit, Suspect, trial

ROUNDS = 3
LEFT_OVER = 0.5  # of the log innovation, beyond a sound line's
CARRIED = 0.4  # of the texture beside it, that the line must have
LEAST_GAIN = 0.3


def shifted(line: Suspect) -> Fit | None:
    innovation, weights, filters = line.innovation, line.weights, line.strip.filters
    excess, spread = line.excess(innovation), line.sensor.measurements.spread / line.sensor.noise.sigma
    strength = 1.0 * (excess >= np.quantile(excess, 0.75))
    for _ in range(ROUNDS):
        pull = weights * strength / (weights @ strength**2 + 1e-30)
        spectra = smooth(np.tensordot(pull, innovation, 1))
        centre = np.tensordot(pull * strength, line.predicted, 1)
        lever, along = spectra * (line.predicted - centre) / spread, strength[:, None, None]
        rest = innovation - along * spectra
        gain = line.strip.slope(rest.mean(axis=1), (along * lever).mean(axis=1), weights * (strength != 0))
        unit = spectra + gain * lever
        way, seen = (a.mean(axis=1) @ filters for a in (unit, innovation))
        power = np.vecdot(way, way) + 1e-30
        strength = levels(np.vecdot(seen, way) / power, weights * power, JUMP)
        if np.count_nonzero(strength) < SHORTEST:
            return None
    active, fault = strength != 0, strength[:, None, None] * unit
    scale, left = np.sqrt(np.mean(strength[active] ** 2)), line.excess(innovation - fault)
    bands = scale * np.abs(spectra).mean(axis=0) > 1
    if bands.mean() < BROAD or left[active].mean() > max(LEFT_OVER, excess[active].mean() / 4):
        return None
    own, beside = (a.mean(axis=1) * bands for a in (line.own, line.predicted))
    if not line.strip.carries(own, beside, active & (weights > 0), CARRIED):
        return None
    slope = np.maximum(scale * gain * spectra / spread, LEAST_GAIN - 1)
    intercept = scale * spectra - slope * centre
    tried = trial(excess, excess - left, active, line.blur(active, fault))
    return Fit(strength / scale, intercept / (1 + slope), slope / (1 + slope), tried)
