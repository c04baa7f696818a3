"""Fly a cube: put it on a map, as a platform that rolls would have seen it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.inputs.parameters import Group, parameter
from ..core.numerics.arrays import Array, Sliceable, output_type

SWAY = 10.0  # scan lines over which the roll changes
ZOOM = 1.1  # the map's pixels are a little finer than the sensor's, so that few are skipped


class Flown(NamedTuple):
    data: Array  # on the map, with NaN outside the swath
    glt: Array  # for `restore`


@dataclass(frozen=True)
class Flight(Group):
    """A path over the ground. Fly a clean cube and its noisy copy along the same one.

    `heading` is in degrees anticlockwise, and `roll` is the sideways wander in pixels.

    Examples
    --------
    >>> flown = Flight(heading=90, roll=0).fly(np.ones((20, 10, 3)))
    >>> flown.data.shape, int(flown.glt[..., 0].max())
    ((11, 22, 3), 10)
    """

    heading: float = parameter(
        30.0, "Heading", "Degrees by which the columns are turned anticlockwise.",
        within=(-360, 360),
    )  # fmt: skip
    roll: float = parameter(
        2.0, "Roll", "Standard deviation of the swath's sideways wander, in pixels.",
        within=(0, 100),
    )  # fmt: skip
    bilinear: bool = parameter(
        False, "Bilinear", "The map interpolates. If not, it takes the nearest value."
    )
    seed: int = parameter(0, "Seed", "The same seed gives the same wander.", within=(0, np.inf))

    def map_shape(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """The rows and columns of the map that holds a cube of this shape."""
        sine, cosine = np.sin(np.radians(self.heading)), np.cos(np.radians(self.heading))
        swath = shape[1] + 2 * abs(self._wander(shape[0])).max()
        sides = np.abs([[cosine, sine], [sine, cosine]]) @ (shape[0], swath)
        rows, columns = np.ceil(ZOOM * sides - 1e-6).astype(int).tolist()
        return rows, columns

    def path(self, shape: tuple[int, ...]) -> Array:
        """(2, rows, columns) of the map: the scan line and the element, as fractions."""
        lines, elements = shape[:2]
        wander = self._wander(lines)
        sine, cosine = np.sin(np.radians(self.heading)), np.cos(np.radians(self.heading))
        down, right = (
            (np.arange(size, dtype=np.float32) - (size - 1) / 2) / ZOOM
            for size in self.map_shape(shape)
        )
        line = np.add.outer(down * cosine, right * sine) + (lines - 1) / 2
        element = np.add.outer(-down * sine, right * cosine) + (elements - 1) / 2
        return np.stack([line, element + np.interp(line, np.arange(lines), wander)], dtype="f4")

    def table(self, shape: tuple[int, ...]) -> Array:
        """The look-up table for a cube of this shape."""
        line, element = np.rint(self.path(shape)).astype(np.int32) + 1
        inside = (line > 0) & (line <= shape[0]) & (element > 0) & (element <= shape[1])
        return np.stack([element * inside, line * inside], axis=2)

    def fly(self, cube: Sliceable) -> Flown:
        """`cube` is in the sensor's frame: its columns are the detector's elements."""
        values, table = np.asarray(cube[:, :, :], output_type(cube)), self.table(cube.shape)
        inside = table[..., 0] > 0
        mapped = np.full((*inside.shape, values.shape[2]), np.nan, values.dtype)
        if self.bilinear:
            places = self.path(cube.shape)[:, inside]
            for band in range(values.shape[2]):
                mapped[inside, band] = ndimage.map_coordinates(
                    values[..., band], places, order=1, mode="nearest"
                )
        else:
            mapped[inside] = values[table[inside, 1] - 1, table[inside, 0] - 1]
        return Flown(mapped, table)

    def _wander(self, lines: int) -> Array:
        noise = np.random.default_rng(self.seed).standard_normal(lines)
        wander: Array = ndimage.gaussian_filter1d(noise, SWAY)
        return self.roll * (wander - float(wander.mean())) / float(wander.std() or 1)
