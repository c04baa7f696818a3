"""The part of a cube that is small enough to look at whole."""

from collections.abc import Sequence

import numpy as np

from ..core.numerics.arrays import Array, Window
from ..io import Cube
from ..lab.cubes import as_float


def centre(shape: tuple[int, ...], pixels: int) -> Window:
    """The squarest central window of at most so many pixels."""
    rows = min(shape[0], max(int(pixels**0.5), pixels // shape[1], 1))
    columns = min(shape[1], max(pixels // rows, 1))
    top, left = (shape[0] - rows) // 2, (shape[1] - columns) // 2
    return slice(top, top + rows), slice(left, left + columns)


def measured(cube: Cube, bands: Sequence[int] | None = None) -> Array:
    """Some bands or all, with their scale and offset applied, and NaN for no-data."""
    which = slice(None) if bands is None else list(bands)
    parts = [cube.data[:, :, :]] if bands is None else [cube.data[:, :, b : b + 1] for b in bands]
    values = as_float(np.dstack(parts), "cube", cube.nodata)
    if cube.scale is not None:
        values *= cube.scale[which]
    if cube.offset is not None:
        values += cube.offset[which]
    return values
