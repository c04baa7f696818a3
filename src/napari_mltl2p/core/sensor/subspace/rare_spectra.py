"""Finds features outside the subspace that neighbouring bands or pixels confirm, by a scan
statistic over small boxes. L keeps them, under Lee's filter (Lee, 1980)."""

import math

import numpy as np

from ...numerics.arrays import Array, median
from ...numerics.compiled import kernel
from ..noise.model import Noise

CLIP = 3  # σ. No single value counts for more, so that impulses cannot vouch for each other
ODD_PIXEL = 0.6  # of the largest power that clipped scores can have
# Half-widths in rows, columns and bands of a neighbourhood and of what is kept around it, and the
# mean score in it that makes a feature: over 5.5 standard errors, and well above the noise kept.
NEIGHBOURHOODS = (
    ((1, 1, 1), (1, 1, 3), 1.6),
    ((1, 1, 0), (1, 1, 0), 2.0),
    ((0, 0, 2), (0, 0, 3), 2.5),
)
# The same for the mean size of the scores, which shows texture: noise has 0.76 ± 0.14 there.
TEXTURE = (2, 2, 0), (2, 2, 1), 1.45
RUN = 512  # sums that are passed over at once, if none is large
BORDER = np.array([2, 2, 3])  # the furthest that a neighbourhood reaches


def find_rare(scores: Array, noise: Noise, spared: Array) -> Array:
    """From residuals in units of their noise. Pixels that are odd in most bands are rare too, and
    so are the large values at the flat places `spared`, which proved to be no spikes."""
    levels = np.zeros(scores.shape + 2 * BORDER, np.int8)
    power = _rounded(scores, levels)
    spread = np.sqrt(max(float(median(power.ravel())), 1))
    rare = np.zeros(scores.shape, bool)
    rare[power > ODD_PIXEL * CLIP**2] = True
    for summed, kept, mean in NEIGHBOURHOODS:
        sides = [2 * steps + 1 for steps in summed]
        least = mean * spread * noise.in_box(*sides) * math.prod(sides)
        _mark(rare, _beyond(levels, summed, int(least)), kept)
    summed, kept, mean = TEXTURE
    least = mean * spread * noise.inflation**0.25 * math.prod(2 * steps + 1 for steps in summed)
    _mark(rare, _beyond(np.abs(levels), summed, int(least)), kept)
    centres = np.add(np.unravel_index(spared, scores.shape), BORDER[:, None])
    _mark(
        rare,
        np.ravel_multi_index(tuple(centres), levels.shape).astype(np.int32),
        NEIGHBOURHOODS[-1][1],
    )
    return rare


@kernel
def _rounded(scores: Array, levels: Array) -> Array:
    """Clipped and rounded scores go inside the border of `levels`. Returns each pixel's power."""
    height, width, bands = scores.shape
    power, limit = np.empty((height, width), np.float32), np.float32(CLIP)
    for i in range(height):
        for j in range(width):
            total, out = np.float32(0), levels[i + BORDER[0], j + BORDER[1], BORDER[2] :]
            for k in range(bands):
                level = np.rint(min(max(scores[i, j, k], -limit), limit))
                out[k] = np.int32(level)
                total += level * level
            power[i, j] = total / bands
    return power


@kernel
def _beyond(levels: Array, reach: tuple[int, int, int], least: int) -> Array:
    """Flat indices of the values around which a box's sum is larger in size than `least`.

    With a border of zeros, a shift along any axis is a shift of the flat array, which is faster.
    """
    sums, first = levels.ravel(), 0
    for axis in range(3):
        stride, steps = levels.strides[axis], reach[axis]
        if steps:
            wider = sums[: len(sums) - 2 * steps * stride].copy()
            for shift in range(1, 2 * steps + 1):
                shifted = sums[shift * stride :]
                for i in range(len(wider)):
                    wider[i] += shifted[i]
            sums, first = wider, first + steps * stride
    found, count, limit = np.empty(len(sums), np.int32), 0, np.int8(min(least, 127))
    for start in range(0, len(sums), RUN):
        run, peak = sums[start : start + RUN], np.int8(0)
        for i in range(len(run)):
            peak = np.int8(max(peak, np.int8(abs(run[i]))))
        for i in range(len(run) if peak > limit else 0):
            found[count] = first + start + i
            count += abs(run[i]) > limit
    return found[:count]


@kernel
def _mark(rare: Array, centres: Array, reach: tuple[int, int, int]) -> None:
    """A box around each centre that is not in the border."""
    height, width, bands = rare.shape
    for centre in centres:
        pixel, band = divmod(centre, bands + 2 * BORDER[2])
        row, column = divmod(pixel, width + 2 * BORDER[1])
        row, column, band = row - BORDER[0], column - BORDER[1], band - BORDER[2]
        if 0 <= row < height and 0 <= column < width and 0 <= band < bands:
            for i in range(max(row - reach[0], 0), min(row + reach[0] + 1, height)):
                for j in range(max(column - reach[1], 0), min(column + reach[1] + 1, width)):
                    for k in range(max(band - reach[2], 0), min(band + reach[2] + 1, bands)):
                        rare[i, j, k] = True


def noise_in_rare(residual: Array, rare: Array, variances: Array) -> Array:
    """What Lee's filter over 3 × 3 × 3 values takes for noise: (r − mean) / max(variance, 1),
    where the variance is over that of the value's noise."""
    noise = np.zeros(residual.shape, np.float32)
    _lee(np.ascontiguousarray(residual), np.flatnonzero(rare), variances, noise)
    return noise


@kernel
def _lee(residual: Array, where: Array, least: Array, noise: Array) -> None:
    height, width, bands = residual.shape
    for at in where:
        pixel, band = divmod(at, bands)
        row, column = divmod(pixel, width)
        total = squares = 0.0
        for i in (max(row - 1, 0), row, min(row + 1, height - 1)):
            for j in (max(column - 1, 0), column, min(column + 1, width - 1)):
                for k in (max(band - 1, 0), band, min(band + 1, bands - 1)):
                    total += residual[i, j, k]
                    squares += residual[i, j, k] * residual[i, j, k]
        mean = total / 27
        noise[row, column, band] = (residual[row, column, band] - mean) / max(
            (squares / 27 - mean * mean) / least[row, column, band], 1
        )
