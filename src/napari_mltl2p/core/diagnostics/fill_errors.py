"""The variance of values that were filled, from other pixels or from their pixel's other bands."""

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array
from ..sensor.subspace.basis import Subspace

REACH = 2.0  # pixels: the width of the Gaussian over which sound ground is tried
GROWTH = 1.5  # of the variance with a gap's width: between a random walk's and a slope's
STEP = 0.1  # of the squared step across a gap: an edge may lie anywhere in it
NOTABLE = 0.3  # of an eigenimage, that a pixel's gaps must take to matter


def local_mean(values: Array, weights: Array, reach: float) -> Array:
    """Of (rows, columns, channels). Far from any weight, it is the channel's mean."""
    values, least = values * weights, np.float32(1e-4)
    overall = values.sum((0, 1), float) / np.maximum(weights.sum((0, 1), float), least)
    total, count = (ndimage.gaussian_filter(a, reach, axes=(0, 1)) for a in (values, weights))
    return np.asarray((total + least * overall.astype(values.dtype)) / (count + least))


def between_pixels(images: Array, holes: Array) -> Array:
    """(holes, channels): by how much interpolation misses on the sound ground around each."""
    sound = (~holes[..., None]).astype(images.dtype)
    mean = np.sum(images * sound, (0, 1)) / max(sound.sum(), 1)
    least = local_mean(np.square(images - mean), sound, 2 * REACH)[holes]  # with no neighbours
    least += np.square(images[holes] - mean)
    for axis in (0, 1):
        misses = ndimage.correlate1d(images, [-0.5, 1, -0.5], axis, mode="mirror")
        steps = ndimage.correlate1d(images, [-0.5, 0, 0.5], axis, mode="mirror")[holes]
        tried = ndimage.minimum_filter1d(sound, 3, axis)
        local = local_mean(np.square(misses), tried, REACH)[holes] + STEP * np.square(steps)
        least = np.fmin(least, (local + 1e-30) * _distance(holes, axis)[holes, None] ** GROWTH)
    return least


def _distance(holes: Array, axis: int) -> Array:
    """The harmonic mean of the distances to the sound pixels on either side."""
    place, nearness = np.indices(holes.shape, np.float32)[axis], np.zeros(holes.shape, np.float32)
    for sign in (1, -1):
        sound = np.where(holes, -np.inf, sign * place).swapaxes(0, axis)[::sign]
        last = np.maximum.accumulate(sound)[::sign].swapaxes(0, axis)
        nearness += 1 / np.maximum(sign * place - last, 1)
    with np.errstate(divide="ignore"):
        return 2 / nearness


def between_bands(gaps: Array, subspace: Subspace) -> Array:
    """(pixels, bands), in σ²: what the gaps add to the kriging variance of the values in them."""
    basis, added = subspace.basis.astype(float), np.zeros(gaps.shape, np.float32)
    notable = (gaps.astype(np.float32) @ np.square(subspace.basis)).max(axis=1) > NOTABLE
    if notable.any():
        packed, which = np.unique(np.packbits(gaps[notable], axis=1), axis=0, return_inverse=True)
        patterns = np.unpackbits(packed, 1, len(basis))
        products = np.einsum("bi,bj->bij", basis, basis)
        whole = np.diag(1 + 1 / subspace.variances)
        more = np.linalg.inv(whole - np.tensordot(patterns, products, 1)) - np.linalg.inv(whole)
        added[notable] = (np.tensordot(more, products, ((1, 2), (1, 2))) * patterns)[which]
    return added
