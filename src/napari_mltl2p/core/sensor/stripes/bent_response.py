"""The response of each element where it is no straight line. Its lines follow an axis."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Array, Window, mixed
from ...numerics.bend import Bend
from .response import Response


@dataclass(frozen=True, kw_only=True)
class BentResponse(Response):
    """Each element reads `bend`(value) + intercept."""

    bend: Bend
    mean: Array  # (bands,): the scene's
    smoother: Array  # (bands, bands): leaves the scene's part of a spectrum less that mean

    def scaled(self, factor: Array) -> "BentResponse":
        curvature, pivot, reach = self.bend
        parts = self.intercept * factor, curvature / factor, pivot * factor, reach * factor
        intercept, *bend = (part.astype(np.float32) for part in parts)
        return replace(
            self,
            intercept=intercept,
            bend=Bend(*bend),
            mean=(self.mean * factor).astype(np.float32),
            smoother=(self.smoother * factor / factor[:, None]).astype(np.float32),
        )

    def weakened(self, share: Array) -> "BentResponse":
        bend = self.bend._replace(curvature=self.bend.curvature * share)
        return replace(self, intercept=self.intercept * share, bend=bend)

    def at(self, values: Array) -> Array:
        return values - self.bend.straightened(values - self.intercept)

    def sizes(self, reach: Array) -> Array:
        return np.sqrt((self.at(-reach) ** 2 + self.at(reach) ** 2) / 2)

    def remove(self, values: Array, window: Window, bands: Array | slice = slice(None)) -> None:
        lift, *bend = (self._under(a[:, bands], window) for a in (self.intercept, *self.bend))
        with np.errstate(invalid="ignore"):  # in no-data
            values[...] = Bend(*bend).straightened(values - lift)

    def flattened(self, straight: Array, missing: Array, window: Window) -> Array:
        """Where the other bands put an element on so flat a part that it tells nothing."""
        bend = Bend(*(self._under(part, window) for part in self.bend))
        deviations = np.where(missing, 0, straight - self.mean)
        return bend.is_flat(mixed(deviations, self.smoother) + self.mean)

    def _under(self, table: Array, window: Window) -> Array:
        return np.expand_dims(table[window[1 - self.fibres.axis]], self.fibres.axis)
