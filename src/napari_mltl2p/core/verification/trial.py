"""The test of a proposed correction.

A value's *innovation* is what its neighbours and the other bands do not predict of it. A model
that proposes a correction also says how much innovation that would take from each part of the
data, such as each stretch of a line. The correction is then held to three things:

1. The parts together show it, by more than the scene would by chance.
2. No part contradicts it. A fault is there on dark and on bright ground alike.
3. It is sharper than the optics leave a scene.

Each is a ramp and not a gate, so that a borderline case gives a small change and not a jump.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, median_of_few

SURE = 6.0  # standard errors, which no single candidate reaches by chance
CONTRADICTED = 3.0, 5.0  # standard errors by which a part falls short: from no doubt to certainty


class Trial(NamedTuple):
    """Both arrays are (parts, ...), in units of the scene's own innovation in that part."""

    seen: Array  # the innovation that is there
    claimed: Array  # what the correction would take of it; 0 where a part says nothing
    blur: Array | float = 0.0  # of its edges: from 1 on, the optics could have made them

    def pooled(self, add: Callable[[Array], Array]) -> "Trial":
        """The trial of larger candidates or parts, from a function that adds up the small ones."""
        claimed = np.sqrt(np.maximum(add(self.claimed**2), 0))
        return Trial(add(self.seen * self.claimed) / (claimed + 1e-6), claimed)


class Verdict(NamedTuple):
    evidence: Array  # in standard errors
    share: Array  # of the correction that is made, from 0 to 1

    @property
    def passed(self) -> Array:
        """For a correction that replaces values, and so cannot be made in part."""
        return self.share > 0.5


def verify(trial: Trial, needed: float = 0.0) -> Verdict:
    """Judge many candidates at once. At the `needed` evidence, each is made by half."""
    seen, claimed = trial.seen * np.sign(trial.claimed), np.abs(trial.claimed)
    # A part can vouch for no more than is claimed of it, so one bright object proves nothing.
    support = np.sum(claimed * np.minimum(seen, claimed + CONTRADICTED[0]), axis=0)
    evidence = support / np.sqrt(np.sum(claimed**2, axis=0) + 1e-30)
    # Each part is also held to what most of them show. If that would raise its innovation, only
    # as much is taken as it shows itself.
    ratios = np.where(claimed > 0, seen / (claimed + 1e-6), 1)
    claimed = claimed * np.maximum(median_of_few(ratios), 1)
    rise = ramp(claimed - seen - np.maximum(seen, 0), *CONTRADICTED) * (claimed > 0)
    share = np.min(1 - rise * (1 - np.clip(seen / (claimed + 1e-6), 0, 1)), axis=0)
    share = ramp(share, 0.25, 0.75) * (1 - ramp(trial.blur, 0.75, 1.25))
    return Verdict(
        evidence, share * ramp(evidence, 0.8 * needed, 1.2 * needed) if needed else share
    )


def ramp(values: Array | float, start: float, end: float) -> Array:
    """0 up to `start`, and 1 from `end` on."""
    return np.clip((np.asarray(values) - start) / (end - start), 0, 1)
