"""Spikes: cosmic rays, hot pixels, salt and pepper.

A value that the other bands do not predict is proposed. The pixels around it are the witness, which
had no part in that. A spike is sharper than the optics allow, as in L.A.Cosmic (van Dokkum, 2001).
"""

import numpy as np

from ...numerics.arrays import Array, median, mirrored
from ...numerics.compiled import kernel
from ...verification.optics import ACROSS_BANDS, ACROSS_PIXELS, NEAR, softness
from ...verification.trial import Trial
from ..noise.model import FEWEST_BANDS, NORMAL_MEDIAN

OUTLIER = 5  # σ, which noise all but never reaches
WIDE = 15  # bands on either side, of which a feature fills far less than half
ALONE = 8  # times the median band of a pixel


def spike_trial(
    values: Array, residual: Array, missing: Array, contrast: Array, places: Array
) -> Trial:
    """Of the values at these flat `places`. `residual` is what the other bands leave of them, and
    `contrast` how much the scene varies in each band."""
    bands = values.shape[2]
    pixels, band = np.divmod(places, bands)
    size, near = residual.take(places), mirrored(band[:, None] + np.arange(-NEAR, NEAR + 1), bands)

    # How the pixel differs from its neighbours is the scene's, as far as many bands agree.
    unique, again = np.unique(pixels, return_inverse=True)
    excess = above_neighbours(values, unique) / contrast
    around = excess[again[:, None], mirrored(band[:, None] + np.arange(-WIDE, WIDE + 1, 2), bands)]
    level = median(around)[:, None]
    error = np.maximum(median(np.abs(around - level)) / NORMAL_MEDIAN * contrast[band], 1)
    witnessed = excess[again[:, None], near] - level
    seen = witnessed[:, NEAR] * contrast[band]

    # The fit takes a part of a feature, and bends the rest. A clear witness shows its shape better.
    gaps = missing.reshape(-1, bands)[pixels[:, None], near]
    unpredicted = residual.reshape(-1, bands)[pixels[:, None], near] / contrast[near]
    shown, doubt = softness(witnessed, gaps), error / (np.abs(seen) + 1e-6)
    smooth = softness(unpredicted, gaps) - 1 / np.abs(size)
    smooth = np.clip(smooth, shown - doubt, shown + OUTLIER * doubt)

    # Where the pixels around it are ill predicted too, the subspace lacks some of the scene.
    rows, columns = np.divmod(pixels, values.shape[1])
    down, across, deep = (
        mirrored(at[:, None] + np.array([-1, 1]), count)
        for at, count in zip((rows, columns, band), values.shape, strict=True)
    )
    rows, columns, band = rows[:, None], columns[:, None], band[:, None]
    sides = np.hstack([residual[down, columns, band], residual[rows, across, band]])
    texture = np.maximum(median(np.abs(sides)), 1)

    # Optics spread light to all four sides. A small target has it on two, and in a next band.
    sides, beside = (a * np.sign(size)[:, None] for a in (sides, residual[rows, columns, deep]))
    in_part = np.minimum(sides.reshape(-1, 2, 2).mean(axis=2).min(axis=1), beside.max(axis=1) / 2)
    spill = (np.maximum(sides.min(axis=1), in_part) - 1) / np.abs(size)
    blur = np.maximum(smooth / ACROSS_BANDS, spill / ACROSS_PIXELS)
    return Trial(
        np.array([size / texture, seen / error]), np.array([size / texture, size / error]), blur
    )


def obvious_spikes(values: Array, missing: Array) -> Array:
    """With no subspace yet: values far beyond the four pixels around them, in a few bands only.

    In a small cube, one such value would become an eigenimage, and then pass for scene.
    """
    found = np.zeros(values.shape, bool)
    if values.shape[2] < FEWEST_BANDS or min(values.shape[:2]) < 3:
        return found
    known = values
    if missing.any() and (gaps := np.isnan(values)).any():
        known = np.where(gaps, np.float32(0), values)
    sample = np.abs(known[1::3, ::3] - known[:-1:3, ::3])
    least = OUTLIER * (median(sample.reshape(-1, values.shape[2]).T) + sample.mean(axis=(0, 1)) / 2)
    least[least == 0] = np.inf  # a band that is flat here gives no scale
    pixels = np.flatnonzero(_jumps(known, least))
    pixels = pixels[median(np.abs(above_neighbours(known, pixels)) / least) < 1]  # or an object
    found.reshape(-1, values.shape[2])[pixels] = stand_alone(known, pixels, least)
    return found


@kernel
def _jumps(block: Array, least: Array) -> Array:
    """The pixels that, in some band, differ by more than `least` from those above and below."""
    height, width, bands = block.shape
    found = np.empty((height, width), np.bool_)
    for i in range(height):
        above, below = abs(i - 1), height - 1 - abs(height - 2 - i)
        for j in range(width):
            count = np.int32(0)
            for k in range(bands):
                up, down = block[i, j, k] - block[above, j, k], block[i, j, k] - block[below, j, k]
                count = np.int32(count + ((abs(up) > least[k]) & (abs(down) > least[k])))
            found[i, j] = count > 0
    return found


def stand_alone(block: Array, pixels: Array, least: Array | float) -> Array:
    """(pixels, bands): where these pixels differ from their neighbours' median by more than
    `least`, and by far more than in most of their bands."""
    excess = above_neighbours(block, pixels)
    excess /= least
    excess -= median(excess)[:, None]
    np.abs(excess, out=excess)
    return excess > np.maximum(ALONE * median(excess), 1)[:, None]


@kernel
def above_neighbours(block: Array, pixels: Array) -> Array:
    """These pixels less the median of the four around them, with a mirrored border."""
    height, width, bands = block.shape
    excess = np.empty((len(pixels), bands), block.dtype)
    for n, pixel in enumerate(pixels):
        i, j = divmod(pixel, width)
        a, b = block[abs(i - 1), j], block[height - 1 - abs(height - 2 - i), j]
        c, d = block[i, abs(j - 1)], block[i, width - 1 - abs(width - 2 - j)]
        own = block[i, j]
        for k in range(bands):
            middle = max(min(a[k], b[k]), min(c[k], d[k])) + min(max(a[k], b[k]), max(c[k], d[k]))
            excess[n, k] = own[k] - middle * np.float32(0.5)
    return excess
