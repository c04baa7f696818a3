"""The model of the sensor: which values are measurements, their noise, and their stripes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.settings import Extensions
from ..numerics.arrays import Array, Window, in_each_pixel
from .noise.model import FEWEST_BANDS, Noise
from .stripes.families import Response, StripeFamily
from .validity.measurements import Measurements, Reading


@dataclass(frozen=True)
class SensorModel:
    measurements: Measurements
    extensions: Extensions
    noise: Noise
    families: tuple[StripeFamily, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.measurements.source.shape

    @property
    def has_few_bands(self) -> bool:
        """Too few to predict each other down to their noise."""
        return self.shape[2] < FEWEST_BANDS or self.noise.crowded

    def family(self, fibres: Fibres) -> StripeFamily:
        found = (family for family in self.families if family.fibres == fibres)
        return next(found, None) or StripeFamily.sound(fibres, self.shape[2])

    def with_family(self, family: StripeFamily) -> "SensorModel":
        by_fibres = {old.fibres: old for old in self.families} | {family.fibres: family}
        return replace(self, families=tuple(by_fibres.values()))

    @cached_property
    def _responses(self) -> list[Response]:
        """In σ, and in the order in which they were fitted."""
        parts = [part for family in self.families for part in family.shared_responses]
        parts += [family.elements for family in self.families if family.elements]
        return [part.scaled(1 / self.noise.sigma) for part in parts]

    def stripes(self, whitened: Array, window: Window, bands: Array) -> Array:
        """The part of whitened values that is due to their fibres' gains and offsets."""
        if not self._responses:
            return np.zeros_like(whitened)
        rest = whitened.copy(order="C")
        for response in self._responses:
            response.remove(rest, window, bands)
        return np.subtract(whitened, rest, out=rest)

    def stripe_sizes(self, fibres: Fibres) -> Array:
        """(fibres, bands): the root mean square, in σ, of a family's stripes on typical values."""
        reach = self.measurements.spread / self.noise.sigma / 2
        values = np.zeros((2, fibres.count, len(reach))) + np.array([-reach, reach])[:, None]
        total = np.zeros_like(values)
        for response in self._responses:
            if response.fibres == fibres:
                total += response.intercept + response.slopes * (values - total)
        return np.sqrt(np.mean(total**2, axis=0))

    def dead(self, fibres: Fibres) -> Array:
        """(fibres, bands): stuck, blind, unresponsive or erratic."""
        stuck = self.measurements.stuck_columns, self.measurements.stuck_rows
        return self.family(fibres).dead | (False if fibres.slanted else stuck[fibres.axis])

    def read(self, window: Window) -> Reading:
        """Whitened values, less their stripes."""
        reading = self.measurements.read(window, self.noise.sigma, self.extensions.dead_lines)
        values, missing, _ = reading
        for response in self._responses:
            response.remove(values, window)
        for family in self.families:
            if family.dead.any():
                missing |= family.dead.take(family.fibres.labels(*window), axis=0)
        return reading

    def read_for_fit(self, window: Window) -> tuple[Array, Array]:
        """Values and where they are missing, which here includes pixels that are clipped in many
        bands: what predicts those is too rough to learn noise or stripes from."""
        values, missing, clipped = self.read(window)
        if clipped.any():
            missing[in_each_pixel(clipped) > self.measurements.most_clipped * self.shape[2]] = True
        return values, missing
