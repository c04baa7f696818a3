"""Whether a cube holds few photon counts: whole numbers whose variance equals their mean."""

import numpy as np

from ...numerics.arrays import Array, Window, corners
from ..validity.raw_cube import RawCube

FEW = 10  # counts in a value, in a quarter of the bands; with more, the noise is nearly Gaussian
DISPERSION = 0.85, 1.2  # the variance over the mean; the scene's texture adds a little
ERRORS = 4  # standard errors, by which a small sample may miss that
FEWEST_BOXES = 200


def holds_few_counts(source: RawCube, spectra: Array, window: Window) -> bool:
    """`spectra` are a sample, which rules out most cubes before the `window` is read."""
    totals, known = np.nansum(spectra, axis=0), np.count_nonzero(~np.isnan(spectra), axis=0)
    if np.mean(totals < FEW * known) < 0.25 or (spectra % 1 > 0).any():
        return False
    totals, ratios = _dispersions(source.stored(window))
    dark = ratios[totals < 8 * FEW]  # brighter boxes show the scene's texture, and cosmic rays
    if len(dark) < FEWEST_BOXES or dark.mean() > DISPERSION[1] + ERRORS * np.sqrt(2 / len(dark)):
        return False
    # A noise of one level can equal the mean somewhere, but not in each octave of brightness.
    octaves = np.log2(totals).astype(int)
    sums, boxes = np.bincount(octaves, ratios), np.bincount(octaves)
    return bool(np.all(sums >= DISPERSION[0] * boxes - ERRORS * np.sqrt(2 * boxes)))


def _dispersions(counts: Array) -> tuple[Array, Array]:
    """The totals of boxes of 2 × 2 × 2 values, and their squared Haar detail over that. The detail
    holds little of the scene, and for any total the ratio is 1 on average."""
    a, b, c, d = corners(counts)
    detail, total = a - b - c + d, a + b + c + d
    if counts.shape[2] > 1:
        detail, total = np.diff(detail), total[..., 1:] + total[..., :-1]
    lit = total > 0
    return total[lit], np.square(detail[lit]) / total[lit]
