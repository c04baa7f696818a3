"""Verdicts on each fibre and band: its gain, and whether it is dead."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..arrays import Array
from ..settings import Extensions
from .mixture import shrunk
from .tallies import SEGMENTS, Tally

GAIN_RANGE = (0.6, 1.7)  # beyond it, a detector element is dead
NEIGHBOURS = 5  # on each side of a fibre
FALSE_ALARM = 1e-4  # the chance that a sound fibre is called erratic


class Faults(NamedTuple):
    gains: Array
    dead: Array
    explained: float  # the variance, in σ², that the change of gains takes out
    energy_excess: float  # how far above its length a sound fibre's energy strays, in sd


def judge(tally: Tally, gains: Array, extensions: Extensions) -> Faults:
    """From the residuals that are left under the present `gains`."""
    counts = np.maximum(tally.counts, 1)
    contrast = np.maximum(tally.scene_squares - tally.scene**2 / counts, 1e-9)
    slopes = (tally.scene_times_residual - tally.scene * tally.residual / counts) / contrast
    believed = (
        1 + shrunk(gains * (1 + slopes) - 1, np.where(counts >= 8, 1 / contrast, np.inf)).mean
    )
    broken = (believed < GAIN_RANGE[0]) | (believed > GAIN_RANGE[1])
    dead = np.zeros(gains.shape, bool)
    if extensions.dead_lines:
        dead = broken | _erratic(tally, slopes * (believed - 1) * contrast)
        dead &= dead.mean(axis=1, keepdims=True) < 0.5  # else too few bands are left to judge by
    new = np.where(broken | dead, 1, believed).astype(np.float32) if extensions.gains else gains
    stray = ((tally.clipped_squares - counts) / np.sqrt(2 * counts))[(counts > 1) & ~dead]
    return Faults(
        new,
        dead,
        float(np.sum((new - gains) ** 2 * contrast) / counts.sum()),
        float(np.quantile(stray, 0.99)) if stray.size else 0.0,
    )


def _erratic(tally: Tally, due_to_gain: Array) -> Array:
    """Fibres whose residual drifts from piece to piece, far more than their neighbours' does
    and than their own does in other bands."""
    lengths, sums = tally.piece_counts, tally.piece_sums
    scatter = np.sum(sums**2 / np.maximum(lengths, 1), axis=1)
    scatter -= sums.sum(axis=1) ** 2 / np.maximum(tally.counts, 1)
    freedom = np.maximum(np.count_nonzero(lengths, axis=1) - 1, 1)
    level = np.maximum(scatter - np.maximum(due_to_gain, 0), 0) / freedom
    level /= np.maximum(_running_median(level), 1)
    level /= np.maximum(np.median(level, axis=1, keepdims=True), 1)
    return level * freedom > special.chdtri(np.arange(1, SEGMENTS), FALSE_ALARM)[freedom - 1]


def _running_median(values: Array) -> Array:
    """Across the fibres. Sorting takes a third of the time of SciPy's median filter."""
    padded = np.pad(values, ((NEIGHBOURS, NEIGHBOURS), (0, 0)), "reflect")
    return np.sort(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0))[..., NEIGHBOURS]
