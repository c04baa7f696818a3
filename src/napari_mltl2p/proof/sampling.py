"""A cube's values and its spectral axis, as they are shown."""

from collections.abc import Sequence

import numpy as np

from ..core.numerics.arrays import Array
from ..io import Cube
from ..lab.cubes import as_float


def spectral_axis(cube: Cube) -> tuple[Array, str]:
    """Its values and their unit."""
    if cube.wavelengths is None:
        return np.arange(cube.data.shape[2]), "band"
    return cube.wavelengths, cube.wavelength_units or "wavelength"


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
