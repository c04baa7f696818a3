"""Features outside the subspace that neighbouring bands or pixels confirm. L keeps them."""

import math

import numpy as np

from ..arrays import Array, median
from ..compiled import kernel
from .noise import Noise

CLIP = 3  # σ. No single value counts for more, so that impulses cannot vouch for each other
ODD_PIXEL = 0.6  # of the largest power that clipped scores can have
# Half-widths in rows, columns and bands of a neighbourhood and of what is kept around it, and the
# mean score in it that makes a feature: over 5.5 standard errors, and well above the noise kept.
NEIGHBOURHOODS = (
    ((1, 1, 1), (1, 1, 3), 1.6),
    ((1, 1, 0), (1, 1, 0), 2.0),
    ((0, 0, 2), (0, 0, 3), 2.5),
)
BORDER = np.max([kept for _, kept, _ in NEIGHBOURHOODS], axis=0)


def find_rare(scores: Array, noise: Noise) -> Array:
    """From residuals in units of their noise. Pixels that are odd in most bands are rare too."""
    levels = np.zeros(scores.shape + 2 * BORDER, np.int8)
    power = _rounded(scores, levels)
    spread = np.sqrt(max(float(median(power.ravel())), 1))
    rare = np.zeros(scores.shape, bool)
    rare[power > ODD_PIXEL * CLIP**2] = True
    for summed, kept, mean in NEIGHBOURHOODS:
        sides = [2 * steps + 1 for steps in summed]
        least = mean * spread * noise.in_box(*sides) * math.prod(sides)
        sums, first = _box_sums(levels, summed)
        centres = np.flatnonzero(np.abs(sums, out=sums) > min(int(least), np.iinfo(np.int8).max))
        _mark(rare, centres + first, kept)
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


def _box_sums(levels: Array, reach: tuple[int, int, int]) -> tuple[Array, int]:
    """Around each value from some flat index on, and that index.

    With a border of zeros, a shift along any axis is a shift of the flat array, which is faster.
    """
    sums, first = levels.ravel(), 0
    for stride, steps in zip(levels.strides, reach, strict=True):
        if steps:
            size = len(sums) - 2 * steps * stride
            one, two, *others = (sums[k * stride :][:size] for k in range(2 * steps + 1))
            sums, first = one + two, first + steps * stride
            for other in others:
                sums += other
    return sums, first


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


def noise_in_rare(residual: Array, rare: Array) -> Array:
    """What Lee's filter over 3 × 3 × 3 values takes for noise: (r − mean) / max(variance, 1)."""
    noise = np.zeros(residual.shape, np.float32)
    _lee(np.ascontiguousarray(residual), np.flatnonzero(rare), noise)
    return noise


@kernel
def _lee(residual: Array, where: Array, noise: Array) -> None:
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
            squares / 27 - mean * mean, 1
        )
