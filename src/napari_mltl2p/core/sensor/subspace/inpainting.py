"""First guesses for missing values: from the pixel's other bands where there are any, as in
FastHyIn (Zhuang and Bioucas-Dias, 2018), and else from its neighbours."""

import numpy as np

from ...numerics.arrays import Array, in_each_pixel
from ...numerics.compiled import kernel
from .basis import Subspace


def is_hole(missing: Array) -> Array:
    """Pixels with too few bands left to predict the others."""
    return in_each_pixel(missing) > 0.8 * missing.shape[-1]


def fill_from_subspace(block: Array, missing: Array, subspace: Subspace) -> None:
    """Set the missing entries of contiguous spectra to their best linear prediction, in place.

    With the covariance C, the precision P, and m and o for the missing and the other bands, that is
    C_mo·C_oo⁻¹·x_o = −P_mm⁻¹·P_mo·x_o. Each pixel takes the form with the smaller system.
    """
    if missing.any():
        spectra, gaps = (a.reshape(-1, block.shape[-1]) for a in (block, missing))
        counts, precision = in_each_pixel(gaps), subspace.precision
        covariance = subspace.covariance if 2 * counts.max() > gaps.shape[1] else precision[:0]
        _predict(spectra, gaps.view(np.uint8), np.flatnonzero(counts), covariance, precision)


@kernel
def _predict(
    spectra: Array, gaps: Array, pixels: Array, covariance: Array, precision: Array
) -> None:
    bands = spectra.shape[1]
    known, right, factor = np.empty(bands), np.empty(bands), np.empty((bands // 2 + 1, bands))
    chosen, before = np.empty(bands + 1, np.uintp), np.zeros(bands, np.uint8)
    for pixel in pixels:
        spectrum, gap, missing, changed = spectra[pixel], gaps[pixel], np.int32(0), np.uint8(0)
        for band in range(bands):  # a loop for each width of number, so that each vectorises
            missing = np.int32(missing + gap[band])
            changed = np.uint8(changed | (gap[band] ^ before[band]))
        for band in range(bands):
            value = spectrum[band]
            known[band] = np.float32(0) if gap[band] else value
        few = 2 * missing <= bands
        count = missing if few else bands - missing
        if changed:  # neighbours often miss the same bands
            place = np.uintp(0)
            for band in range(bands):
                chosen[place] = band
                place += np.uintp(gap[band] == few)
            for band in range(bands):
                before[band] = gap[band]
            _factorise(precision if few else covariance, chosen[:count], factor)
        for i in range(count):
            total = 0.0 if few else known[chosen[i]]
            for band in range(bands * few):
                total -= precision[chosen[i], band] * known[band]
            right[i] = total
        _substitute(factor, right[:count])
        if few:
            for i in range(count):
                spectrum[chosen[i]] = right[i]
            continue
        known[:] = 0
        for i in range(count):
            for band in range(bands):
                known[band] += right[i] * covariance[chosen[i], band]
        for band in range(bands):
            spectrum[band] = known[band] if gap[band] else spectrum[band]


@kernel
def _factorise(matrix: Array, chosen: Array, factor: Array) -> None:
    """Cholesky's factor of the chosen rows and columns, with the reciprocals of its diagonal."""
    for i in range(len(chosen)):
        for j in range(i + 1):
            total = matrix[chosen[i], chosen[j]]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * factor[j, j] if j < i else 1 / np.sqrt(max(total, 1e-14))


@kernel
def _substitute(factor: Array, right: Array) -> None:
    for i in range(len(right)):
        total = right[i]
        for k in range(i):
            total -= factor[i, k] * right[k]
        right[i] = total * factor[i, i]
    for i in range(len(right) - 1, -1, -1):
        solved = right[i] = right[i] * factor[i, i]
        for k in range(i):
            right[k] -= factor[i, k] * solved


def fill_from_neighbours(values: Array, missing: Array) -> None:
    """Interpolate across the narrower way of each gap, in place.

    `missing` has the shape of `values`, (rows, columns, bands), or one band for all of them.
    """
    for _ in range(2):  # the second round reaches values with no data in their row or column
        if not missing.any():
            return
        assert values.flags.c_contiguous
        missing, weights = missing.copy(order="C"), np.zeros(missing.size, np.float32)
        where = np.flatnonzero(missing)
        _interpolate(
            values.reshape(missing.size, -1), missing.ravel(), missing.shape, where, weights
        )


@kernel
def _interpolate(
    values: Array, missing: Array, shape: tuple[int, ...], where: Array, weights: Array
) -> None:
    """Leaves `missing` set where nothing was in reach."""
    height, width, bands = shape
    for at in where:
        for k in range(values.shape[1]):
            values[at, k] = 0
    for at in where:
        row, column = divmod(at // bands, width)
        for place, size, step in ((row, height, width * bands), (column, width, bands)):
            if place and missing[at - step]:
                continue  # each gap is filled from its first value on
            gap = 1
            while place + gap < size and missing[at + gap * step]:
                gap += 1
            for i in range(gap):
                here = at + i * step
                back, ahead = (place > 0) / (i + 1), (place + gap < size) / (gap - i)
                for source, near in ((at - step, back), (at + gap * step, ahead)):
                    share = (back + ahead) ** 2 * near
                    weights[here] += share
                    for k in range(values.shape[1] if near else 0):
                        values[here, k] += share * values[source, k]
    for at in where:
        missing[at] = weights[at] == 0
        for k in range(values.shape[1]):
            values[at, k] /= max(weights[at], 1e-30)
