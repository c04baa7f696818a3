"""What the user has rejected, in the forms in which it is put back into L."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.rulings import DEAD, NONLINEARITY, WHOLE
from ..numerics.arrays import Array, Window
from .estimates import Estimates
from .model import SensorModel
from .proposal import Decision


@dataclass(frozen=True)
class Rejected:
    estimates: Estimates

    def __bool__(self) -> bool:
        return bool(self.estimates.sensor.ruled(accepted=False))

    @cached_property
    def kinds(self) -> set[str]:
        """Of the families that are rejected."""
        subjects = self.estimates.sensor.ruled(accepted=False)
        return {subject.kind for subject in subjects if not (subject.ends or subject.left)}

    @cached_property
    def sensor(self) -> SensorModel:
        """With no more of the rejected families of stripes than their lone lines."""

        def kept(decision: Decision) -> Decision:
            fibres, kind = decision.proposal.fibres, decision.proposal.kind
            entries = [entry for entry in self.estimates.ledger if entry.fibres == fibres]
            made = [entry for entry in entries if not entry.subject.left]
            if not any(e.rejected and e.subject.kind == kind and not e.subject.ends for e in made):
                return decision
            lone = np.any([entry.elements for entry in made if entry.subject.ends], axis=0)
            return replace(decision, share=decision.share * lone * (kind not in WHOLE))

        sensor = self.estimates.sensor
        return replace(sensor, decisions=tuple(map(kept, sensor.decisions)))

    @cached_property
    def _elements(self) -> list[tuple[Fibres, Array]]:
        """A lone line is left whole even if this run has made nothing of it."""
        estimates = self.estimates
        shape, bands = estimates.fibres.shape, estimates.sensor.measurements.bands.working
        directions = {
            Fibres(shape, 0.0),
            Fibres(shape, 90.0),
            *(e.fibres for e in estimates.ledger),
        }
        lone = [
            (fibres, subject.elements(fibres, bands))
            for subject in estimates.sensor.ruled(accepted=False)
            for fibres in directions
            if subject.ends and subject.family == fibres.family
        ]
        dead = (e for e in estimates.ledger if e.rejected and e.subject.kind == DEAD)
        return lone + [(entry.fibres, entry.elements) for entry in dead]

    def lines(self, window: Window, working: Array) -> Array:
        """The values of which nothing goes to S: rejected lone lines and dead lines, and
        those on the flat part of a rejected bend."""
        found = np.zeros((*self.estimates.fibres.labels(*window).shape, len(working)), bool)
        for fibres, elements in self._elements:
            found |= elements[:, working][fibres.labels(*window)]
        if NONLINEARITY in self.kinds:
            lost, still = (one.read(window).missing for one in (self.estimates.sensor, self.sensor))
            found |= (lost > still)[..., working]
        return found
