"""Each detector element's gain (PRNU), and whether it is dead or erratic.

The gain is the slope of the element's values on what the other bands predict for them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...numerics.arrays import Array, median, mirrored, running_median
from ...verification.optics import ACROSS_BANDS, NEAR, broad_part, softness
from ...verification.trial import Trial, verify
from ..model import SensorModel
from .fibre_sums import FibreSums
from .mixture import shrunk

GAIN_RANGE = (0.6, 1.7)  # beyond it, a detector element is dead
DEAD_EVIDENCE = 3.0  # standard errors
FEWEST_VALUES = 8  # behind a gain
COMMON_ERRORS = 3.0  # from which a gain that all fibres have is dropped
NEIGHBOURS = 12  # on each side of a fibre
FALSE_DISCOVERIES = 0.005  # the share of sound elements among those that are called erratic
CROWDED = 4  # times the erratic elements of a typical fibre, plus one


class Verdicts(NamedTuple):
    gains: Array
    dead: Trial
    explained: float  # the variance, in σ², that the change of gains takes out
    energy_excess: float  # how far above its length a sound fibre's energy strays, in sd


def judge_elements(sums: FibreSums, gains: Array, sensor: SensorModel) -> Verdicts:
    """From the residuals r that are left under the present `gains`.

    An element's gain changes by cov(r, scene) / var(scene), with the variance 1 / Σ scene².
    """
    counts, extensions = np.maximum(sums.counts, 1), sensor.extensions
    contrast = np.maximum(sums.scene_squares - sums.scene**2 / counts, 1e-9)
    slopes = (sums.scene_times_residual - sums.scene * sums.residual / counts) / contrast
    error_variance = np.where(counts >= FEWEST_VALUES, 1 / contrast, np.inf)
    excess = gains * (1 + slopes) - 1
    excess -= _common(excess, np.isfinite(error_variance))
    believed = 1 + shrunk(excess - broad_part(excess), error_variance)
    broken = _is_out_of_range(believed)
    trial = Trial(*np.zeros((2, 1, *gains.shape)))
    if extensions.dead_lines and not sensor.has_few_bands:  # those cannot fill each other
        erratic = _erratic(sums, slopes * (believed - 1) * contrast)
        alone = broken & ~_is_out_of_range(running_median(believed, NEIGHBOURS))
        seen = np.where(alone, np.abs(believed - 1) * np.sqrt(contrast), erratic)
        seen *= np.mean(seen > 0, axis=1, keepdims=True) < 0.5  # else too few are left to judge by
        trial = Trial(seen[None], seen[None], _blur(sums, seen > 0))
    dead = verify(trial, DEAD_EVIDENCE).passed & (trial.seen[0] > 0)
    new = np.where(broken | dead, 1, believed).astype(np.float32) if extensions.gains else gains
    stray = ((sums.clipped_squares - counts) / np.sqrt(2 * counts))[(counts > 1) & ~dead]
    return Verdicts(
        new,
        trial,
        float(np.sum((new - gains) ** 2 * contrast) / counts.sum()),
        float(np.quantile(stray, 0.99)) if stray.size else 0.0,
    )


def _is_out_of_range(gains: Array) -> Array:
    return (gains < GAIN_RANGE[0]) | (gains > GAIN_RANGE[1])


def _common(values: Array, known: Array) -> Array:
    """The median over the fibres in each band, as far as it stands out from their scatter.

    What all fibres have is no stripe, and cannot be told from the scene. Clipped impulses give
    every gain such a bias, which on long fibres would be believed and stretch the band's contrast.
    """
    count, bands = known.sum(axis=0), np.arange(values.shape[1])
    ordered = np.sort(np.where(known, values, np.inf), axis=0)
    low, middle, high = (np.where(count > 0, ordered[count * k // 4, bands], 0) for k in (1, 2, 3))
    error = (high - low) / np.sqrt(np.maximum(count, 1))  # about that of a median
    return middle * np.maximum(1 - (COMMON_ERRORS * error) ** 2 / (middle**2 + 1e-30), 0)


def _erratic(sums: FibreSums, due_to_gain: Array) -> Array:
    """By how many standard errors a line's residual drifts from piece to piece more than its
    neighbours' does, and than its own does in other bands; 0 if that may be chance."""
    lengths, pieces = sums.piece_counts, sums.piece_sums
    scatter = np.sum(pieces**2 / np.maximum(lengths, 1), axis=1)
    scatter -= pieces.sum(axis=1) ** 2 / np.maximum(sums.counts, 1)
    freedom = np.maximum(np.count_nonzero(lengths, axis=1) - 1, 1)
    level = np.maximum(scatter - np.maximum(due_to_gain, 0), 0) / freedom
    level /= np.maximum(running_median(level, NEIGHBOURS), 1)
    level /= np.maximum(median(level)[:, None], 1)
    chances, high = np.ones_like(level), level > 2  # less is never rare enough
    chances[high] = special.chdtrc(freedom[high], (level * freedom)[high])
    erratic = _discoveries(chances)
    # Elements fail one by one. Many in one fibre are a part of the scene that the subspace lacks.
    count = erratic.sum(axis=1, keepdims=True)
    erratic &= count <= CROWDED * (np.median(count) + 1)
    return erratic * (level - 1) * np.sqrt(freedom / 2)


def _discoveries(chances: Array) -> Array:
    """The more faults there are, the less proof each needs (Benjamini and Hochberg, 1995)."""
    ordered = np.sort(chances[chances < FALSE_DISCOVERIES])
    allowed = FALSE_DISCOVERIES * np.arange(1, len(ordered) + 1) / chances.size
    return chances <= ordered[ordered <= allowed].max(initial=-1)


def _blur(sums: FibreSums, suspects: Array) -> Array:
    """How gradually each suspect's drift along its line fades in the bands beside it."""
    lines, bands = np.nonzero(suspects)
    near = mirrored(bands[:, None] + np.arange(-NEAR, NEAR + 1), suspects.shape[1])
    totals, lengths = (a[lines[:, None], :, near] for a in (sums.piece_sums, sums.piece_counts))
    drifts = totals / np.maximum(lengths, 1)
    drifts -= drifts.mean(axis=2, keepdims=True)
    blur = np.zeros(suspects.shape)
    blur[lines, bands] = (
        softness(np.vecdot(drifts, drifts[:, NEAR, None]), lengths.sum(axis=2) == 0) / ACROSS_BANDS
    )
    return blur
