"""On a map that was interpolated, a pixel holds some of the next element's stripe too."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from ..numerics.arrays import Array, Sliceable, Window, is_nodata, output_type
from ..numerics.views import LazyCube, read_bands
from ..sensor.model import SensorModel

SMOOTHING = 0.02  # two values halfway between their elements do not determine them
ROWS = 5  # whose median is the stripe that runs the whole line


def sharpened(values: Array, nodata: float | None, fractions: Array) -> Array:
    """Rows of the frame as the elements saw them, by least squares. They are noisier, but a stripe
    in them is as sharp as the fault models expect."""
    missing = is_nodata(values, () if nodata is None else (nodata,))
    known = ~missing.all(axis=2)
    beside = fractions.copy()
    beside[:, 0], beside[:, -1] = np.maximum(beside[:, 0], 0), np.minimum(beside[:, -1], 0)
    shares = np.array([np.maximum(-beside, 0), 1 - np.abs(beside), np.maximum(beside, 0)]) * known
    left, own, right = shares.reshape(3, -1)
    sampling = sparse.diags_array([left[1:], own, right[:-1]], offsets=[-1, 0, 1]).tocsr()
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(own.size - 1, own.size))
    system = sampling.T @ sampling + SMOOTHING * (steps.T @ steps)
    filled = np.where(missing, np.nanmedian(np.where(missing, np.nan, values), axis=(0, 1)), values)
    spectra = sampling.T @ np.nan_to_num(filled).reshape(own.size, -1)
    found = solveh_banded([np.pad(system.diagonal(1), (1, 0)), system.diagonal()], spectra)
    return np.where(missing, values, found.reshape(values.shape).astype(values.dtype))


def evened(
    data: Sliceable, nodata: float | None, fractions: Array, sensor: SensorModel, sample: Array
) -> Sliceable:
    """The frame, with its own element's stripe alone in each column.

    `sensor` has those stripes. Values at the ends of the `sample`'s range may be clipped, so they
    stay, and no other is moved past them.
    """
    lines, elements, depth = sensor.shape
    every, measurements = -(-lines // ROWS), sensor.measurements
    window = slice(0, lines, every), slice(0, elements)
    flat = np.zeros((len(range(0, lines, every)), elements, depth), np.float32)
    at_centre, above = (
        np.median(sensor.stripes(flat + level, window, np.arange(depth)), axis=0)
        for level in (0, 1)
    )
    slope = above - at_centre  # S = offset + slope × value
    offset = at_centre * sensor.noise.sigma - slope * measurements.centre
    own = np.stack([offset, slope], axis=1) @ measurements.bands.mix.T
    steps = np.diff(own, axis=0, prepend=own[:1], append=own[-1:]).astype(output_type(data))
    valid = np.where(is_nodata(sample, () if nodata is None else (nodata,)), np.nan, sample)
    bounds = np.array([np.fmin.reduce(valid, (0, 1)), np.fmax.reduce(valid, (0, 1))])
    compute = partial(_evened, data, () if nodata is None else (nodata,), fractions, steps, bounds)
    return LazyCube(tuple(data.shape), output_type(data), compute)


def _evened(
    data: Sliceable,
    nodata: tuple[float, ...],
    fractions: Array,
    steps: Array,
    bounds: Array,
    window: Window,
    bands: Array,
) -> Array:
    values, beside = read_bands(data, window, bands), fractions[window]
    step = np.arange(len(steps) - 1)[window[1]] + (beside > 0)
    offset, slope = (steps[:, term].take(bands, axis=1)[step] for term in (0, 1))
    with np.errstate(invalid="ignore", over="ignore"):  # in no-data
        found = values - beside[..., None] * (offset + slope * values)
        moves = ~is_nodata(values, nodata)
        for bound in bounds[:, bands]:
            moves &= (values != bound) & ((values < bound) == (found < bound))
    return np.where(moves, found, values)
