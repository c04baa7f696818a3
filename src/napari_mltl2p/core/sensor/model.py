"""The model of the sensor: which values are measurements, their noise, and their stripes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.rulings import Subject
from ..inputs.settings import Extensions
from ..numerics.arrays import Array, Window, in_each_pixel
from .noise.model import FEWEST_BANDS, Noise
from .proposal import Decision, Replacement
from .stripes.bent_response import BentResponse
from .stripes.response import Response
from .validity.measurements import Measurements, Reading


@dataclass(frozen=True)
class SensorModel:
    measurements: Measurements
    extensions: Extensions
    noise: Noise
    decisions: tuple[Decision, ...] = ()  # in the order in which they are taken out

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.measurements.source.shape

    @property
    def has_few_bands(self) -> bool:
        """Too few to predict each other down to their noise."""
        return self.shape[2] < FEWEST_BANDS or self.noise.crowded

    def plus(self, decision: Decision) -> "SensorModel":
        return replace(self, decisions=(*self.decisions, decision))

    def less(self, kind: str, fibres: Fibres | None = None) -> "SensorModel":
        """Without the decisions of one kind, along these lines or along any."""
        others = (
            decision
            for decision in self.decisions
            if decision.proposal.kind != kind or fibres not in (None, decision.proposal.fibres)
        )
        return replace(self, decisions=tuple(others))

    def corrects(self, fibres: Fibres, *kinds: str) -> bool:
        return any(
            d.proposal.fibres == fibres and d.proposal.kind in kinds and d.share.any()
            for d in self.decisions
        )

    @property
    def directions(self) -> list[Fibres]:
        """Those along which anything is corrected."""
        return list(dict.fromkeys(d.proposal.fibres for d in self.decisions if d.share.any()))

    @property
    def reach(self) -> Array:
        """How far a typical value lies from the centre, in the cube's units."""
        return self.measurements.spread / 2

    def ruled(self, accepted: bool) -> list[Subject]:
        given = self.measurements.source.given
        return given.marks.ruled(accepted) if given else []

    def sizes(self, decision: Decision, made: bool) -> Array:
        """(lines, bands), in σ: of what is made of a proposal, or else of what is left alone."""
        proposal, share = decision.proposal, decision.share
        share = share if made else (1 - share) * (share < 0.5)
        if isinstance(proposal, Replacement):
            return proposal.sizes * share * proposal.elements
        return share * proposal.response.sizes(self.reach) / self.noise.sigma

    @cached_property
    def _responses(self) -> list[Response]:
        """In σ."""
        return [d.made.scaled(1 / self.noise.sigma) for d in self.decisions if d.made]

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
        reach = self.reach / self.noise.sigma
        values = np.zeros((2, fibres.count, len(reach))) + np.array([-reach, reach])[:, None]
        total = np.zeros_like(values)
        for response in self._responses:
            if response.fibres == fibres:
                total += response.at(values - total)
        return np.sqrt(np.mean(total**2, axis=0))

    def dead(self, fibres: Fibres) -> Array:
        """(fibres, bands): stuck, blind, unresponsive or erratic."""
        stuck = self.measurements.stuck_columns, self.measurements.stuck_rows
        dead = np.zeros((fibres.count, self.shape[2]), bool)
        for decision in self.decisions:
            if decision.proposal.fibres == fibres and decision.dead is not None:
                cover = decision.proposal.cover
                dead |= decision.dead & (cover is None or np.all(cover, fibres.axis)[:, None])
        return dead | (False if fibres.slanted else stuck[fibres.axis])

    def read(self, window: Window) -> Reading:
        """Whitened values, less their stripes."""
        reading = self.measurements.read(window, self.noise.sigma, self.extensions.dead_lines)
        values, missing, _ = reading
        for response in self._responses:
            response.remove(values, window)
            if isinstance(response, BentResponse):
                missing |= response.flattened(values, missing, window)
        for decision in self.decisions:
            if decision.dead is not None:
                dead = decision.dead.take(decision.proposal.fibres.labels(*window), axis=0)
                cover = decision.proposal.cover
                missing |= dead if cover is None else dead & cover[window][..., None]
        return reading

    def read_for_fit(self, window: Window) -> tuple[Array, Array]:
        """Values and where they are missing, which here includes pixels that are clipped in many
        bands: what predicts those is too rough to learn noise or stripes from."""
        values, missing, clipped = self.read(window)
        if clipped.any():
            missing[in_each_pixel(clipped) > self.measurements.most_clipped * self.shape[2]] = True
        return values, missing
