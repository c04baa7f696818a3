"""Lines that measure nothing, in all or a part of their length.

Replacing destroys what was measured, so each needs a sign that no road has.
"""

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, median, mixed, spans
from ...numerics.segmentation import levels
from ...verification.trial import Trial
from .suspect import BROAD, JUMP, SCATTER, SHORTEST, Fit, Suspect, trial

BAND_JUMP = 2.0  # the squared log ratios that a change from band to band must explain
STILL = 2.0  # a stuck line's variance, over its noise's
APART = 2.5  # σ², by which it misses the lines beside it in those bands; a sound one by 1.5
QUIETEST = 0.05  # σ², of the darkest light
JAGGED = 0.5  # a step from band to band, over the contrast with the ground, which no material has
NOISY = 4.0  # times its neighbours' variance
LONGEST_SLIP, SLIPPED = 16, 2.2  # pixels; standard errors by which the textures agree better
SHARP, UNDECIDED = 0.5, 1.3  # of `Trial.blur`
GROUPS = 4  # of neighbouring bands


def stuck(line: Suspect) -> Fit | None:
    """It reads one spectrum, to within its noise."""
    excess = line.excess(line.innovation)
    texture = line.strip.texture[:, line.start : line.start + line.width].mean(axis=1)
    high, rough = ndimage.uniform_filter1d([excess, texture], SHORTEST, mode="constant")
    first = np.argmax(high - np.log(rough + np.median(texture) + 1e-6) / 2) - SHORTEST // 2
    core = np.isin(np.arange(len(excess)) - first, range(SHORTEST))
    # On ground with faint texture, the sound bands are those that do not stand out.
    apart = _bands(np.log(np.mean(line.innovation[core] ** 2, axis=(0, 1)) / 2 + 1))
    starts = [(core, apart >= share * apart.max()) for share in (0, 0.25, 0.6)]
    found = [_still(line, *start) for start in (*starts, (line.weights > 0, apart > -1))]
    if not any(found):
        return None
    energy = line.innovation**2
    lost, bands = max(filter(None, found), key=lambda at: at[0] @ energy.mean(axis=1) @ at[1])
    if median(energy[lost][..., bands].mean(axis=0)).min() < APART or line.is_edge(lost):
        return None
    if bands.mean() > 1 - BROAD and _may_be_material(line, lost):
        return None
    # Optics would have mixed in some of the texture beside it, if there is any.
    blur = line.blur(lost, line.innovation) / (2.5 if line.is_textured(lost, bands) else 1)
    return _replaced(line, lost, bands, trial(excess, excess, lost, blur))


def _may_be_material(line: Suspect, pixels: Array) -> bool:
    """Light has noise, and a spectrum that is neither one level nor jagged."""
    sigma, level = line.sensor.noise.sigma, line.own[pixels].mean(axis=0)
    stored = level * sigma + line.sensor.measurements.centre
    contrast = level - line.predicted[pixels].mean(axis=0)
    return bool(
        np.var(line.own[pixels] - level) > QUIETEST
        and np.median(np.abs(stored - np.median(stored)) / sigma) > 1
        and np.median(np.abs(np.diff(contrast))) < JAGGED * np.median(np.abs(contrast))
    )


def _still(line: Suspect, lost: Array, allowed: Array) -> tuple[Array, Array] | None:
    """The pixels and the bands that vary only by their noise, from a few such pixels."""
    for _ in range(2):
        deviations = line.own - line.own[lost].mean(axis=0)
        variances = np.mean(deviations[lost] ** 2, axis=(0, 1))
        if (bands := allowed & (_bands(np.log(variances + 0.3) - 0.2) < 0.35)).mean() < BROAD:
            return None
        # The mean over the bands shows far fainter texture than any one of them.
        scores = deviations[..., bands].mean(axis=(1, 2)) * np.sqrt(line.width * bands.sum())
        scores /= line.sensor.noise.in_box(1, line.width, 8)
        still = (np.abs(scores) < 5) & (np.mean(deviations[..., bands] ** 2, axis=(1, 2)) < 3)
        lost = ndimage.binary_opening(still, np.ones(SHORTEST)) & (line.weights > 0)
        if not lost.any():
            return None
    return (lost, bands) if scores[lost].var() < STILL * variances[bands].mean() + 0.1 else None


def noisy(line: Suspect) -> Fit | None:
    """It has far more than its neighbours of what changes from band to band and pixel to pixel."""
    values = line.strip.values[:, line.start - 1 : line.start + line.width + 1]
    scene = line.strip.basis[:, : min(values.shape[2] // 4, 8)]
    rest = np.diff(values, axis=0, prepend=values[1:2])
    power = np.square(np.gradient(rest - mixed(mixed(rest, scene), scene.T), axis=2)) + 0.01
    own, beside = power[:, 1:-1].mean(axis=1), power[:, [0, -1]].mean(axis=1)
    lost = np.ones(len(own), bool)
    for _ in range(2):
        found = _bands(np.log(own[lost].mean(axis=0) / beside[lost].mean(axis=0)))
        if (bands := found > max(found.max() / 2, 0.5)).mean() < BROAD:
            return None
        ratios = np.log(own[:, bands].mean(axis=1) / beside[:, bands].mean(axis=1))
        lost = (levels(ratios, np.ones(len(own)), BAND_JUMP) > np.log(NOISY)) & (line.weights > 0)
        if lost.sum() < SHORTEST:
            return None
    each = power[lost][..., bands].mean(axis=(0, 2))
    if each[1:-1].min() < NOISY / 2 * each[[0, -1]].max():
        return None
    # On a bright line, the scene and its photons give that too, but as a small part of all.
    if own[lost][:, bands].mean() < np.mean(line.innovation[lost][..., bands] ** 2) / 10:
        return None
    return _replaced(line, lost, bands, trial(ratios, ratios, lost))


def slipped(line: Suspect) -> Fit | None:
    """It fits between its neighbours far better some pixels further on."""
    count, known = len(line.own), line.weights > 0
    groups = spans(line.own.shape[2], -(-line.own.shape[2] // GROUPS))
    own, beside = (
        np.diff(np.dstack([a[..., group].mean(axis=2) for group in groups]), axis=0)
        for a in (line.own, line.predicted)
    )
    reach = min(LONGEST_SLIP, count // 4)
    lags = np.arange(-reach, reach + 1)
    moved = own[np.clip(np.arange(count - 1) + lags[:, None], 0, count - 2)]
    # The correlation of the signs, which no single object can make.
    likeness = np.mean(np.sign(moved) * np.sign(beside), axis=(1, 2))
    gains = (likeness - np.maximum(likeness[reach], 0)) * np.sqrt(count)
    lag = lags[gains.max(axis=1).argmax()]
    if gains.max() < SLIPPED:
        return None
    back = line.own[np.clip(np.arange(count) + lag, 0, count - 1)]
    before, after = (a - line.predicted for a in (line.own, back))
    before, after = (np.square(a - a.mean(axis=0)).mean(axis=1) + 0.1 for a in (before, after))
    found = _bands(2 * np.log(before.mean(axis=0) / after.mean(axis=0)))
    if (bands := (found >= 0) & (found.max() > 0)).mean() < BROAD:
        return None
    fall = np.log(before[:, bands].mean(axis=1) / after[:, bands].mean(axis=1))
    return _replaced(
        line, known | True, bands, trial(fall.mean() * known, fall.mean() * known, known)
    )


def unexplained(line: Suspect) -> Fit | None:
    """It is sharper than optics allow, and that is all. So it is left, for the user to decide."""
    excess = line.excess(line.innovation - median(np.moveaxis(line.innovation, 0, -1)))
    found = levels(excess, (line.weights > 0) / SCATTER**2, JUMP)
    active = found > max(found.max() / 4, SCATTER)
    if (
        active.sum() < SHORTEST
        or line.is_edge(active)
        or line.blur(active, line.innovation) > SHARP
    ):
        return None
    lost, bands = ndimage.binary_dilation(active, iterations=2), np.ones(line.own.shape[2], bool)
    return _replaced(line, lost, bands, trial(excess, excess, active, UNDECIDED))


def _bands(logs: Array) -> Array:
    return levels(logs, np.ones(len(logs)), BAND_JUMP)


def _replaced(line: Suspect, lost: Array, bands: Array, tried: Trial) -> Fit:
    sizes = np.sqrt(np.mean(line.innovation[lost] ** 2, axis=0) + 1e-6)
    return Fit(1.0 * lost, sizes * (bands | (bands.mean() > 1 - BROAD)), True, tried)
