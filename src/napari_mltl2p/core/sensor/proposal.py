"""What a fault model proposes for the lines that run one way, and what was decided of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.fibres import Fibres
from ..numerics.arrays import Array
from ..verification.trial import Trial
from .stripes.innovation import Witness
from .stripes.response import Response

DEAD_SIZE = 10.0  # σ, that an element counts as until it is measured
CLOSE = 1.7  # times the evidence that is needed


@dataclass(frozen=True)
class Shift:
    """Stripes that keep their data. They are tried by a witness, or in a trial of their own."""

    kind: str
    response: Response  # in the cube's own units
    witness: Witness | Trial  # the latter of (parts, lines, 1), or of (parts,) for them all
    description: str  # follows "Stripes along the columns"
    needed: float  # the evidence that the scene or the noise could give them by chance

    @property
    def fibres(self) -> Fibres:
        return self.response.fibres

    @property
    def cover(self) -> Array | None:
        return self.response.cover


@dataclass(frozen=True)
class Replacement:
    """Elements that measure nothing. Those that the trial claims nothing of are sound."""

    kind: str
    fibres: Fibres
    trial: Trial  # (parts, lines, bands)
    needed: float
    cover: Array | None = None  # (rows, columns): the pixels, if not all of their lines
    sizes: Array | float = DEAD_SIZE  # (lines, bands), in σ

    @property
    def elements(self) -> Array:
        return np.any(self.trial.claimed != 0, axis=0)


Proposal = Shift | Replacement


@dataclass(frozen=True)
class Decision:
    proposal: Proposal
    share: Array  # (lines, bands): how much of it is made
    evidence: Array  # (lines,): for each line by itself, in standard errors
    overall: float  # and for all of them
    needed: float = 0.0

    @classmethod
    def assumed(cls, shift: Shift) -> "Decision":
        """For a stand-in that is replaced before the fit ends."""
        return cls(shift, np.ones((1, 1)), np.zeros(shift.fibres.count), 0.0)

    @property
    def is_close(self) -> bool:
        """Whether a little more or less evidence would have decided otherwise."""
        return self.needed / CLOSE < self.overall < self.needed * CLOSE

    @cached_property
    def made(self) -> Response | None:
        if isinstance(self.proposal, Shift) and self.share.any():
            return self.proposal.response.weakened(self.share)
        return None

    @cached_property
    def dead(self) -> Array | None:
        if isinstance(self.proposal, Replacement) and self.share.any():
            return self.share > 0
        return None
