"""A bounded sample of a capture's lines. Each line has been seen by the whole detector."""

import numpy as np

from .arrays import Array, Sliceable, is_nodata, output_type

READ_VALUES = 2**22  # at once
PILE, FEWEST_PILED = 1e-3, 4  # the share of a band's values, and their number


def sample_lines(
    data: Sliceable, nodata: float | None, axis: int, most: int, fibres: int | None = None
) -> Array:
    """(lines, fibres, bands), evenly spread, with NaN for no-data. `axis` counts the fibres, of
    which only so many are taken."""
    length, width = data.shape[1 - axis], min(data.shape[axis], fibres or data.shape[axis])
    count = min(length, max(most, 1))
    lines = (2 * np.arange(count) + 1) * length // (2 * count)
    runs = lines // max(READ_VALUES // (width * data.shape[2]), 1)
    parts = []
    for run in np.split(lines, np.flatnonzero(np.diff(runs)) + 1):
        window = [slice(0, width)] * 2
        window[1 - axis] = slice(int(run[0]), int(run[-1]) + 1)
        parts.append(np.moveaxis(np.asarray(data[*window, :]), axis, 1)[run - run[0]])
    stored = np.concatenate(parts)
    values = stored.astype(output_type(data), order="C")
    values[is_nodata(stored, () if nodata is None else (nodata,))] = np.nan
    return values


def piles(sample: Array) -> Array:
    """(2, bands): each band's floor and ceiling, where many values lie on them, and else ∓inf.

    Such values are saturated, clipped or a fill, so they hold no pattern.
    """
    values = sample.reshape(-1, sample.shape[2])
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    counts = np.array([np.count_nonzero(values == end, axis=0) for end in ends])
    is_pile = counts >= max(FEWEST_PILED, PILE * len(values))
    return np.where(is_pile, ends, [[-np.inf], [np.inf]])


def without_piles(sample: Array, bounds: Array) -> Array:
    return np.where((sample == bounds[0]) | (sample == bounds[1]), np.nan, sample)


def column_means(sample: Array) -> Array:
    """(fibres, bands), with NaN where no line has a value."""
    counts = np.sum(~np.isnan(sample), axis=0)
    return np.nansum(sample, axis=0, dtype=float) / np.where(counts > 0, counts, np.nan)
