"""A line that keeps its data under a stripe: one spectrum, whose strength changes along it.

A gain is such a stripe too, whose strength follows the ground's brightness.
"""

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, running_median
from ...numerics.segmentation import levels
from .suspect import BROAD, JUMP, SHORTEST, Fit, Suspect, trial

ROUNDS = 3
MOST_WAVES = 24
LEFT_OVER = 0.5  # of the log innovation, beyond a sound line's
LARGEST = 1.5  # times the scene's spread
LONE = 2.5  # times what a quarter of the other lines have of its spectrum
CARRIED = 0.4  # of the texture beside it, that the line must have


def shifted(line: Suspect) -> Fit | None:
    innovation, weights, filters = line.innovation, line.weights, line.strip.filters
    excess, seen = line.excess(innovation), innovation.mean(axis=1) @ filters
    strength = 1.0 * (excess >= np.quantile(excess, 0.75))
    for _ in range(ROUNDS):
        spectra = np.tensordot(weights * strength, innovation, 1) / (weights @ strength**2 + 1e-30)
        way = spectra.mean(axis=0) @ filters
        strength = _along(seen @ way / (way @ way + 1e-30), line.precision(way))
        if np.count_nonzero(strength) < SHORTEST:
            return None
    if np.ptp(strength) < np.abs(strength).max() / 100:
        return None  # the models of whole stripes measure it better
    active, fault = np.abs(strength) > np.abs(strength).max() / 5, strength[:, None, None] * spectra
    scale, left = np.sqrt(np.mean(strength[strength != 0] ** 2)), line.excess(innovation - fault)
    sizes = np.abs(fault[active]).mean(axis=(0, 1))
    bands, broad = sizes > max(sizes.max() / 4, 1), running_median(spectra.T, len(sizes) // 10).T
    if np.sum(((spectra - broad) @ filters) ** 2) > np.sum((broad @ filters) ** 2):
        return None  # an absorption, as of a dike
    if bands.mean() < BROAD or left[active].mean() > max(LEFT_OVER, excess[active].mean() / 4):
        return None
    own, beside = (a.mean(axis=1) * bands for a in (line.own, line.predicted))
    if line.is_edge(active) or not line.strip.carries(own, beside, active & (weights > 0), CARRIED):
        return None
    # Where no texture can vouch for it, what is as large as the scene's contrast is the scene.
    spread = line.sensor.measurements.spread / line.sensor.noise.sigma
    large = 0 if line.is_textured(active, bands) else np.median((sizes / spread)[bands]) / LARGEST
    others = [each.mean(axis=1) @ way for each in line.sound.values()] or [seen @ way]
    common = (
        LONE
        * np.quantile(np.abs(ndimage.uniform_filter1d(others, SHORTEST))[:, active], 0.75)
        / (way @ way)
    )
    likeness = max(line.blur(active, fault), large, common / scale)
    tried = trial(excess, excess - left, active, likeness)
    return Fit(strength / scale, spectra * scale, False, tried)


def _along(values: Array, weights: Array) -> Array:
    """In runs or smoothly, whichever explains more for the numbers that it takes."""
    fit, count = levels(values, weights, JUMP), len(values)
    fits: list[tuple[float, Array]] = [
        (int(np.count_nonzero(np.diff(fit))) + len(set(fit) - {0}), fit)
    ]
    # An object can be far larger than the ground's roughness says.
    surprise = weights * (values - ndimage.median_filter(values, SHORTEST)) ** 2
    weights = weights / np.maximum(surprise / JUMP, 1)
    orders = np.arange(min(count // SHORTEST + 1, MOST_WAVES))
    waves = np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, orders))
    normal, right = waves.T * weights @ waves, waves.T * weights @ values
    for used in orders + 1:
        solution = np.linalg.lstsq(normal[:used, :used], right[:used])[0]
        fits.append((float(used) / 2, waves[:, :used] @ solution))
    return min(fits, key=lambda each: JUMP * each[0] + weights @ (values - each[1]) ** 2)[1]
