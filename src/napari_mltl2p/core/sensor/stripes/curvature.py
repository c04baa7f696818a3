"""Fits each element's offset, gain and curvature together, on what the rest predicts for it.

Values are (places along the lines, lines, bands), in σ, with NaN where there is no measurement.
The three numbers of an element have a Gaussian prior, whose covariance each band learns by EM. So
where the parabolas all touch at one level, or all cross at two as after a calibration on dark and
white, a line that shows only its gain has shown its curvature too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, median
from ...numerics.bend import Bend
from ...verification.trial import Trial
from ..subspace.basis import Subspace
from .gains import GAIN_RANGE
from .prediction import CLIP, despiked, predict, robust_weights, unpredicted

ROUNDS, PRIOR_ROUNDS = 4, 4
PIECES = 8  # of a line, which go to its two halves in turn
SIGN = 4.0  # standard errors
FAINTEST = 0.35  # squared standard errors in half a line; a fit would be mostly noise
NEXT_LINE = 0.35  # the correlation of adjacent lines' curvatures, from which they are the scene's


class Curves(NamedTuple):
    """Each element reads `bend`(u) + `lift`, where u is a straight line in the scene."""

    bend: Bend
    lift: Array  # (lines, bands)
    halves: Trial  # (2, lines, bands): what each half of a line shows of the curvature
    mean: Array  # (bands,)
    smoother: Array  # as a `Prediction`'s


def show_curvature(values: Array, scene: Subspace) -> bool:
    """Whether, on most lines, the two halves agree on the elements' curvatures."""
    missing = np.isnan(values)
    deviations = np.where(missing, 0, values - _means(values, missing))
    residual = unpredicted(deviations, scene)
    seen, _ = _halves(deviations - residual, residual, robust_weights(residual, missing))
    products = np.prod(np.clip(seen, -CLIP, CLIP), axis=0)
    lines = products.sum(axis=1) / np.sqrt(np.sum(products**2, axis=1) + 1e-12)
    own = products.mean() - max(_in_next_line(seen), 0) / NEXT_LINE
    return bool(own > FAINTEST and median(lines) * np.sqrt(2 / np.pi * len(lines)) > SIGN)


def _in_next_line(seen: Array) -> float:
    """The curvatures' covariance. Comparing unlike halves leaves the noise out of it."""
    one, other = np.clip(seen, -CLIP, CLIP)
    return float(np.mean(one[1:] * other[:-1] + one[:-1] * other[1:]) / 2)


def joined_trial(fits: list[Curves]) -> Trial:
    """Elements bend one by one, while what the prediction misses of a scene shows in the next
    line too: that is the blur."""
    seen, claimed = np.concatenate([fit.halves[:2] for fit in fits], axis=2)
    own = max(float(np.prod(np.clip(seen, -CLIP, CLIP), axis=0).mean()), 1e-12)
    whole = Trial(seen, claimed).pooled(lambda terms: terms.sum(axis=(1, 2)))
    return whole._replace(blur=_in_next_line(seen) / own / NEXT_LINE)


def fit_curves(values: Array, cuts: Sequence[int] = ()) -> Curves:
    """Each round predicts from the values less the last one's parabolas. At each of the `cuts`
    along the lines, another scene begins."""
    missing = np.isnan(values)
    straight = values = np.where(missing, _means(values, missing), values)
    centre, unit = values.mean(axis=(0, 1)), values.std(axis=(0, 1)) + 1
    weights, prior = (~missing).astype(np.float32), np.eye(3) * unit[:, None, None] ** 2 / 100
    offset, slope, curvature = np.zeros((3, *values.shape[1:]), np.float32)
    for _ in range(ROUNDS):
        parts = (np.split(a, cuts) for a in (straight, missing, weights.mean(2, keepdims=True)))
        scenes, noises, smoothers = zip(*map(predict, *parts), strict=True)
        scene, noise = np.concatenate(scenes), np.mean(noises, axis=0)
        level, residual = (scene - centre) / unit, values - scene
        misfit = (residual - level * (slope + level * curvature)) / noise
        misfit -= np.sum(weights * misfit, axis=0) / (weights.sum(axis=0) + 1e-12)
        weights = robust_weights(misfit, missing) / noise**2
        terms, prior = _posterior(level, residual, weights, prior)
        offset, slope, curvature = np.moveaxis(terms, -1, 0).astype(np.float32)
        # A step of Newton's method, cut short where the response is flat.
        rise = 1 + (slope + 2 * curvature * level) / unit
        step = np.clip(2 * rise, -1, 1) / np.maximum(np.abs(rise), 1)
        left = (residual - offset - level * (slope + level * curvature)) / noise
        straight = scene + step * noise * despiked(left, missing)
    # The bend takes along as much of the offsets and gains as follows from it.
    height, tilt = prior[:, :2, 2].T / prior[:, 2, 2]
    vertex = -tilt / 2
    lift = curvature * (height - vertex**2)
    gain = np.clip(1 + (slope - curvature * tilt) / unit, *GAIN_RANGE)
    pivot = centre + vertex * unit + offset + vertex * (slope + vertex * curvature) - lift
    reach = np.max(np.abs(level - vertex) * ~missing, axis=0) * unit * gain
    seen, precision = _halves(level, residual, weights)
    bend = Bend(curvature / (unit * gain) ** 2, pivot, reach)
    return Curves(bend, lift, Trial(seen, curvature * np.sqrt(precision)), centre, smoothers[0])


def _means(values: Array, missing: Array) -> Array:
    return np.nansum(values, axis=0) / np.maximum(np.sum(~missing, axis=0, dtype=np.float32), 1)


def _sums(level: Array, terms: Array, count: int) -> Array:
    """Σ terms × levelⁿ along each line, for the first `count` powers."""
    sums = [terms.sum(axis=0)]
    for _ in range(1, count):
        terms = terms * level
        sums.append(terms.sum(axis=0))
    return np.array(sums, float)


def _posterior(level: Array, residual: Array, weights: Array, prior: Array) -> tuple[Array, Array]:
    """The (lines, bands, 3) terms of the parabolas, and each band's new prior covariance."""
    level, weights = level.astype(float), weights.astype(float)
    normal = np.moveaxis(_sums(level, weights, 5), 0, -1)[..., np.add.outer(range(3), range(3))]
    pulls = np.moveaxis(_sums(level, weights * residual, 3), 0, -1)[..., None]
    for _ in range(PRIOR_ROUNDS):
        errors = np.linalg.inv(normal + np.linalg.inv(prior))
        terms = errors @ pulls
        prior = np.mean(terms * terms.swapaxes(2, 3) + errors, axis=0)
    return terms[..., 0], prior


def _halves(level: Array, residual: Array, weights: Array) -> tuple[Array, Array]:
    """The curvatures that each half of a line shows, in standard errors, and their precisions.
    What all lines have in common is an error of the prediction, and is left out."""
    half, found = np.arange(len(level)) * PIECES // len(level) % 2, []
    for n in (0, 1):
        away, misfit, weight = (a[half == n] for a in (level, residual, weights))
        count, total = _sums(away, weight, 2) + 1e-12
        away -= total / count
        second, third, fourth = _sums(away, weight * away**2, 3) + 1e-12
        mean, slope, square = _sums(away, weight * misfit, 3)
        precision = np.maximum(fourth - third**2 / second - second**2 / count, 1e-4 * fourth)
        curvature = (square - slope * third / second - mean * second / count) / precision
        say = np.minimum(precision, np.quantile(precision, 0.75, axis=0, method="lower"))
        found.append([curvature - np.average(curvature, 0, say), precision])
    curvature, precision = np.swapaxes(found, 0, 1)
    return curvature * np.sqrt(precision), precision
