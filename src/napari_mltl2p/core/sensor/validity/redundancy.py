"""Bands with no noise of their own: copies, and those that were interpolated from their neighbours.

They make the noise covariance singular, and would make their sources look free of noise too. So the
method works on the other bands, and each of these is restored as the same mix of those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...numerics.arrays import Array
from .raw_cube import quantum

FEWEST_PIXELS = 32
COPY_MISMATCH = 1e-10  # 1 − |correlation|
REACH = 2  # working bands on either side that an interpolated one may draw on
GAP = 5  # so that the bands beyond it share no interpolation with a band
# What neighbours leave unexplained of a band, over what the bands beyond the gap do:
EXACT = 1e-4  # rounding alone
LOW, LOW_AGAINST_TYPICAL = 0.02, 0.05  # which smoothed noise reaches too, but in every band
ROUNDED = 0.15  # where what is left is also under this many steps of the stored numbers:
ROUNDING = 0.75


@dataclass(frozen=True)
class BandMap:
    """Input bands = working bands @ mix.T + offset. A row of zeros passes through."""

    working: Array  # the input band that each working band is
    mix: Array  # (input bands, working bands)
    offset: Array

    @cached_property
    def nearest(self) -> Array:
        """The working band that each input band follows most, or −1."""
        return np.array([np.abs(row).argmax() if row.any() else -1 for row in self.mix])

    @property
    def derived(self) -> Array:
        """Whether each input band is restored through others."""
        return (self.nearest >= 0) & ~np.isin(np.arange(len(self.mix)), self.working)

    @property
    def interpolated(self) -> Array:
        return np.count_nonzero(self.mix, axis=1) > 1


def map_bands(sample: Array, varied: Array, band_count: int, interpolated: bool) -> BandMap:
    """From (pixels, varied bands) values."""
    sample = sample[~np.isnan(sample).all(axis=1)].astype(np.float64)
    numbers, gaps = np.arange(len(varied)), np.isnan(sample)
    original = _originals(sample)
    own = numbers[original == numbers]
    complete = np.flatnonzero(~gaps[:, own].any(axis=1))
    if interpolated and len(complete) > 4 * GAP + FEWEST_PIXELS:
        own = own[_measured(sample[np.ix_(complete, own)])]
    mix, offset = np.zeros((band_count, len(own))), np.zeros(band_count)
    mix[varied[own], np.arange(len(own))] = 1
    for band in np.setdiff1d(numbers, own):
        at = np.searchsorted(own, original[band])
        sources = np.arange(max(at - REACH, 0), min(at + REACH, len(own)))
        if original[band] in own:
            sources = np.array([at])
        fit = _regression(sample[:, own[sources]], sample[:, band])
        mix[varied[band], sources], offset[varied[band]] = fit
    return BandMap(varied[own], mix, offset)


def _regression(sources: Array, band: Array) -> tuple[Array, float]:
    known = ~np.isnan(sources).any(axis=1) & ~np.isnan(band)
    x, y = sources[known], band[known]
    scale = x.std(axis=0) + 1e-300
    weights = np.linalg.lstsq((x - x.mean(axis=0)) / scale, y - y.mean())[0] / scale
    return weights, float(y.mean() - x.mean(axis=0) @ weights)


def _originals(sample: Array) -> Array:
    """For each band, the first one that it is a copy of, in any units."""
    numbers = np.arange(sample.shape[1])
    if len(sample) < FEWEST_PIXELS:
        return numbers
    steps = np.nan_to_num(np.diff(sample, axis=0), copy=False)
    steps /= np.maximum(steps.max(axis=0), -steps.min(axis=0)) + 1e-300
    sizes = np.sqrt(np.einsum("ij,ij->j", steps, steps))
    steps /= np.maximum(sizes, 1e-300)
    # Copies agree in any projection, so only such bands need be compared.
    keys, original = (
        np.abs(np.random.default_rng(0).uniform(-1, 1, len(steps)) @ steps),
        numbers.copy(),
    )
    for band in numbers[sizes > 2]:  # not just one shared spike
        alike = np.flatnonzero(np.abs(keys[:band] - keys[band]) < 10 * COPY_MISMATCH**0.5)
        if (same := alike[np.abs(steps[:, band] @ steps[:, alike]) > 1 - COPY_MISMATCH]).size:
            original[band] = same[0]
    return np.where(original[original] == original, original, numbers)


def _measured(sample: Array) -> Array:
    """The bands that are left when interpolated ones are taken out, a few at a time."""
    centred = sample - sample.mean(axis=0)
    centred /= np.sqrt(np.einsum("ij,ij->j", centred, centred)) + 1e-300
    rounding = (ROUNDING * quantum(centred)) ** 2 * len(sample)
    kept = np.arange(sample.shape[1])
    while len(kept) > 2 * GAP + 2:
        correlations = _at_lags(centred.T[kept], 6 * GAP)
        near = _unexplained(correlations, np.r_[-REACH:0, 1 : REACH + 1])
        ratio = near / _unexplained(correlations, np.r_[-3 * GAP : -REACH, REACH + 1 : 3 * GAP + 1])
        limit = max(min(LOW, LOW_AGAINST_TYPICAL * np.median(ratio)), EXACT)
        limits = np.where(near < rounding[kept], max(ROUNDED * np.median(ratio), limit), limit)
        # The mix explains its sources too, but each of them less well than itself.
        suspects = np.where(ratio < limits, near, np.inf)
        mixed = (ratio < limits) & (suspects == ndimage.minimum_filter1d(suspects, 2 * REACH + 1))
        mixed[1:] &= ~mixed[:-1]
        if not mixed.any():
            break
        kept = kept[~mixed]
    return kept


def _at_lags(bands: Array, longest: int) -> Array:
    """(bands, lags): each one's products with itself and with those that follow."""
    padded = np.pad(bands, ((0, longest), (0, 0)))
    return (bands[:, None] @ sliding_window_view(padded, longest + 1, axis=0))[:, 0]


def _unexplained(correlations: Array, lags: Array) -> Array:
    """The variance that is left of each band after regression on the bands at these lags."""
    reach = int(np.abs(lags).max())
    padded, bands = np.pad(correlations, ((reach, reach), (0, 0))), np.arange(len(correlations))
    padded[:, 0] = 1 + 1e-13

    def between(one: Array, other: Array | int) -> Array:
        return padded[np.add.outer(bands + reach, np.minimum(one, other)), np.abs(one - other)]

    cross = between(lags, 0)
    weights = np.linalg.solve(between(lags[:, None], lags), cross[..., None])
    return np.maximum(correlations[:, 0] + 1e-13 - np.vecdot(weights[..., 0], cross), 1e-13)
