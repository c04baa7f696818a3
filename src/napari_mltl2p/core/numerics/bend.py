"""A response that bends: a parabola, which goes on as a straight line where it is not known."""

from typing import NamedTuple

import numpy as np

from .arrays import Array

FLATTEST = 0.4  # slope: undoing a flatter response would mostly stretch its noise


class Bend(NamedTuple):
    """What a straight element would read as u is read as u + curvature × (u − pivot)².

    Farther than `reach` from the pivot, and where it would get too flat, the curve follows its
    tangent. So it always rises, and can be undone. The arrays broadcast to the values.
    """

    curvature: Array
    pivot: Array
    reach: Array

    def bent(self, straight: Array) -> Array:
        away = straight - self.pivot
        within = np.clip(away, *self._ends())
        return straight + self.curvature * within * (2 * away - within)

    def straightened(self, values: Array) -> Array:
        curvature, away = self.curvature, values - self.pivot
        within = np.clip(away, *(end + curvature * end**2 for end in self._ends()))
        slope = np.sqrt(1 + 4 * curvature * within)
        on_curve = curvature * (2 * within / (1 + slope)) ** 2
        return values - on_curve - (away - within) * (1 - 1 / slope)

    def is_flat(self, straight: Array) -> Array:
        away = np.clip(straight - self.pivot, -self.reach, self.reach)
        return 1 + 2 * self.curvature * away < FLATTEST

    def _ends(self) -> tuple[Array, Array]:
        steepness = np.abs(2 * self.curvature * self.reach) / (1 - FLATTEST)
        short = self.reach / np.maximum(steepness, 1)
        rises = self.curvature > 0
        return -np.where(rises, short, self.reach), np.where(rises, self.reach, short)
