"""A flight's path from the sides of its swath, where no-data around it shows them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array
from .tracking import SLICE, turned

MOST_SPREAD = 0.6  # pixels, of the swath's width
FEWEST_SLICES = 12


class Path(NamedTuple):
    heading: float
    along: Array
    wander: Array

    def places(self, rows: Array, columns: Array) -> Array:
        along, across = turned(rows, columns, self.heading)
        return np.asarray(across + np.interp(along, self.along, self.wander))


def paths(inside: Array) -> Iterator[Path]:
    """One for each pair of sides that keep their distance. A square swath has two."""
    rows, columns = np.nonzero(
        inside & ~ndimage.binary_erosion(inside, np.ones((3, 3)), 1, border_value=1)
    )
    if len(rows) < 4 * FEWEST_SLICES:
        return
    headings = np.radians(np.arange(-90, 90, 2.0))
    spreads = np.array([_sides(rows, columns, heading)[2] for heading in headings])
    first = headings[np.argmin(spreads)]
    second = headings[np.argmin(np.where(np.cos(headings - first) ** 2 < 0.5, spreads, np.inf))]
    for rough in (first, second):
        near = rough + np.radians(np.linspace(-2, 2, 17))
        heading = float(min(near, key=lambda angle: _sides(rows, columns, angle)[2]))
        along, middles, spread = _sides(rows, columns, heading)
        if spread <= MOST_SPREAD:
            yield Path(heading, along, -ndimage.gaussian_filter1d(middles, 1, mode="nearest"))


def _sides(rows: Array, columns: Array, heading: float) -> tuple[Array, Array, float]:
    """The slices that span the swath, their middles, and the spread of their widths."""
    along, across = turned(rows, columns, heading)
    slices = ((along - along.min()) / SLICE).astype(int)
    left, right = np.full((2, slices.max() + 1), np.nan)
    np.fmin.at(left, slices, across)
    np.fmax.at(right, slices, across)
    widths = np.nan_to_num(right - left)
    misses = np.abs(widths - np.median(widths))
    whole = np.flatnonzero(misses < 1.5)
    if len(whole) < FEWEST_SLICES or np.median(widths) < FEWEST_SLICES:
        return whole, whole, np.inf
    spread = float(np.mean(np.minimum(misses, 1.5)))
    return along.min() + (whole + 0.5) * SLICE, (left + right)[whole] / 2, spread
