"""RGB pictures of a cube before and after."""

from collections.abc import Iterator

import numpy as np

from ...core.numerics.arrays import Array, Sliceable
from ...io import Cube
from ..work.jobs import Checkpoint
from ..work.source import Source

TRUE_COLOUR = np.array([640, 550, 460])  # nm
TOLERANCE = 40  # nm


def true_colour(cube: Cube) -> tuple[int, ...] | None:
    """The bands nearest to red, green and blue, if the cube has them."""
    if cube.nanometres is None:
        return None
    distance = np.abs(cube.nanometres - TRUE_COLOUR[:, None])
    near = (distance.min(axis=1) <= TOLERANCE).all()
    return tuple(distance.argmin(axis=1).tolist()) if near else None


def default_bands(cube: Cube) -> tuple[int, ...]:
    """True colour, else the file's own choice, else three bands spread over the spectrum."""
    named = cube.default_bands if len(cube.default_bands or ()) == 3 else None
    return true_colour(cube) or named or tuple(cube.data.shape[2] * n // 4 for n in (3, 2, 1))


def composites(
    source: Source, cubes: dict[str, Sliceable], bands: tuple[int, ...], checkpoint: Checkpoint
) -> Iterator[dict[str, Array]]:
    """Yield 8-bit pictures of the cubes, all with the stretch of the first."""
    pictures, limits = {}, None
    for name, view in cubes.items():
        checkpoint()
        planes = [source.read(view, np.s_[:, :, band]) for band in bands]
        limits = limits or [_stretch(plane) for plane in planes]
        scaled = [np.interp(p, span, (0, 255)) for p, span in zip(planes, limits, strict=True)]
        pictures[name] = np.nan_to_num(np.dstack(scaled)).round().astype(np.uint8)
    yield pictures


def _stretch(plane: Array) -> Array:
    return np.nanpercentile(plane, (1, 99)) if np.isfinite(plane).any() else np.array([0, 1])
