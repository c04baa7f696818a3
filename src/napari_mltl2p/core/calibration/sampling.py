"""A bounded sample of a capture's lines. Each line has been seen by the whole detector."""

import numpy as np

from ..arrays import Array, Sliceable, row_blocks
from ..estimation.source import is_nodata
from ..outcome import output_type

FEWEST_LINES = 8
PILE, FEWEST_PILED = 1e-3, 4  # the share of a band's values, and their number


def sample_lines(data: Sliceable, nodata: float | None, axis: int, most: int) -> Array:
    """(lines, fibres, bands), evenly spread, with NaN for no-data. `axis` counts the fibres."""
    length = data.shape[1 - axis]
    count = min(length, max(most, FEWEST_LINES))
    lines = (2 * np.arange(count) + 1) * length // (2 * count)
    if axis == 0:
        parts = [np.asarray(data[rows, :, :])[:, lines] for rows in row_blocks(data.shape)]
        stored = np.concatenate(parts).swapaxes(0, 1)
    elif count == length:
        stored = np.asarray(data[:, :, :])
    else:
        stored = np.concatenate([np.asarray(data[at : at + 1, :, :]) for at in lines.tolist()])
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
