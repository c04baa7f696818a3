"""Bands with no noise of their own: copies, and those that were interpolated from their neighbours.

They make the noise covariance singular, and would make their sources look free of noise too. So the
method works on the other bands, and each of these is restored as the same mix of those.
"""

from typing import NamedTuple

import numpy as np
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


class BandMap(NamedTuple):
    """Input bands = working bands @ mix.T + offset. A row of zeros passes through."""

    working: Array  # the input band that each working band is
    mix: Array  # (input bands, working bands)
    offset: Array

    @property
    def nearest(self) -> Array:
        """The working band that each input band follows most, or −1."""
        return np.where(self.mix.any(axis=1), np.abs(self.mix).argmax(axis=1), -1)

    @property
    def derived(self) -> Array:
        """Whether each input band is restored through others."""
        return self.mix.any(axis=1) & ~np.isin(np.arange(len(self.mix)), self.working)

    @property
    def interpolated(self) -> Array:
        return np.count_nonzero(self.mix, axis=1) > 1


def map_bands(sample: Array, varied: Array, band_count: int, interpolated: bool) -> BandMap:
    """From (pixels, varied bands) values."""
    sample = sample[~np.isnan(sample).all(axis=1)].astype(np.float64)
    numbers = np.arange(len(varied))
    original = _originals(sample)
    own = numbers[original == numbers]
    complete = sample[~np.isnan(sample[:, own]).any(axis=1)]
    if interpolated and len(complete) > 4 * GAP + FEWEST_PIXELS:
        own = own[_measured(complete[:, own])]
    mix, offset = np.zeros((len(varied), len(own))), np.zeros(len(varied))
    mix[own, np.arange(len(own))] = 1
    for band in np.setdiff1d(numbers, own):
        at = np.searchsorted(own, original[band])
        sources = np.arange(max(at - REACH, 0), min(at + REACH, len(own)))
        if original[band] in own:
            sources = np.array([at])
        mix[band, sources], offset[band] = _regression(sample[:, own[sources]], sample[:, band])
    whole = BandMap(varied[own], np.zeros((band_count, len(own))), np.zeros(band_count))
    whole.mix[varied], whole.offset[varied] = mix, offset
    return whole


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
    steps = np.nan_to_num(np.diff(sample, axis=0))
    steps /= np.maximum(np.abs(steps).max(axis=0), 1e-300)
    sizes = np.linalg.norm(steps, axis=0)
    steps /= np.maximum(sizes, 1e-300)
    same = (np.abs(steps.T @ steps) > 1 - COPY_MISMATCH) & (sizes > 2)  # not just one shared spike
    original = (same | np.eye(len(numbers), dtype=bool)).argmax(axis=0)
    return np.where(original[original] == original, original, numbers)


def _measured(sample: Array) -> Array:
    """The bands that are left when interpolated ones are taken out, a few at a time."""
    centred = sample - sample.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    rounding = (ROUNDING * quantum(centred)) ** 2 * len(sample)
    correlation = centred.T @ centred + 1e-13 * np.eye(sample.shape[1])
    kept = np.arange(sample.shape[1])
    while len(kept) > 2 * GAP + 2:
        among = correlation[np.ix_(kept, kept)]
        near = _unexplained(among, np.r_[-REACH:0, 1 : REACH + 1])
        ratio = near / _unexplained(among, np.r_[-3 * GAP : -REACH, REACH + 1 : 3 * GAP + 1])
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


def _unexplained(correlation: Array, lags: Array) -> Array:
    """The variance that is left of each band after regression on the bands at these lags."""
    bands = np.arange(len(correlation))
    reach = int(np.abs(lags).max())
    padded = np.eye(len(bands) + 2 * reach)
    padded[reach:-reach, reach:-reach] = correlation
    others = bands[:, None] + reach + lags
    cross = padded[bands[:, None] + reach, others]
    weights = np.linalg.solve(padded[others[:, :, None], others[:, None]], cross[..., None])
    return np.maximum(correlation.diagonal() - np.vecdot(weights[..., 0], cross), 1e-13)
