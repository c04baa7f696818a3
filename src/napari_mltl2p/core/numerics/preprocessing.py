"""The paper's optional preprocessing: Anscombe transform, median filling, midway equalisation."""

import warnings

import numpy as np
from scipy import ndimage

from .arrays import Array

MIDWAY_WIDTH = 4.0  # standard deviation, in lines, of the neighbours' weights
MEDIAN_REACH = 3


def anscombe(counts: Array) -> Array:
    """2√(x + 3/8): Poisson noise becomes nearly Gaussian, with σ = 1."""
    return 2 * np.sqrt(np.maximum(counts + 0.375, 0))


def inverse_anscombe(values: Array) -> Array:
    """The closed form of the exact unbiased inverse (Mäkitalo and Foi), for denoised values."""
    root = 1.5**0.5
    t = np.maximum(values, root)  # the transform of a mean count of zero
    return t**2 / 4 + root / 4 / t - 11 / 8 / t**2 + 5 / 8 * root / t**3 - 1 / 8


def algebraic_inverse_anscombe(values: Array) -> Array:
    """The inverse for values that still carry their noise."""
    return np.square(np.maximum(values, 0)) / 4 - 0.375


def median_fill(band: Array) -> Array:
    """Replace each constant column by the median, row by row, of the live columns near it."""
    dead = np.fmin.reduce(band) == np.fmax.reduce(band)
    live = np.flatnonzero(~dead)
    filled = band.copy()
    if len(live) <= dead.sum():
        return filled
    for column in np.flatnonzero(dead):
        at = np.searchsorted(live, column)
        near = live[max(at - MEDIAN_REACH, 0) : at + MEDIAN_REACH]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # rows of NaN
            median = np.nanmedian(band[:, near], axis=1)
        known = ~np.isnan(median + band[:, column])
        filled[known, column] = median[known]
    return filled


def midway_equalise(band: Array) -> Array:
    """Give each column the Gaussian-weighted mean of its neighbours' quantile functions."""
    height, width = band.shape
    order = np.argsort(band, axis=0)  # NaN sorts last
    ordered = np.take_along_axis(band, order, axis=0)
    counts = np.count_nonzero(~np.isnan(band), axis=0)
    levels, columns = np.arange(height)[:, None], np.arange(width)
    quantiles = np.nan_to_num(ordered[levels * counts // height, columns])
    weights = ndimage.gaussian_filter1d((counts > 0).astype(float), MIDWAY_WIDTH)
    midway = ndimage.gaussian_filter1d(quantiles, MIDWAY_WIDTH, axis=1) / np.maximum(weights, 1e-12)
    level_of_rank = np.minimum(levels * height // np.maximum(counts, 1), height - 1)
    equalised = np.empty_like(band)
    np.put_along_axis(equalised, order, midway[level_of_rank, columns], axis=0)
    return np.where(np.isnan(band), np.nan, equalised)
