"""The evidence for shared stripes that a scene could give with lines of its own.

    evidence² = 1.5 × pairs of lines × (1 + lines) / (purity² × impartiality),

where `lines` is the power of the steps that stay, over their errors.
"""

import numpy as np

from ...numerics.arrays import Array
from .differences import Differences

PROMINENT = 1.5
EVEN, EVEN_GAIN = 0.03, 0.12  # a swelling that no line of a scene stays under


def by_chance(
    steps: Differences, channel: Array, lines: float, purity: float, is_gain: bool
) -> float:
    """Of one channel's (segments, pairs, 1) steps, of whose power `purity` is stripe-like.

    A gain scales the texture under it, as no line of a scene does, and so may be less even.
    """
    if steps.swelling(channel)[0] < (EVEN_GAIN if is_gain else EVEN):
        return 0.0
    power = PROMINENT * (1 + lines) / (purity**2 * _impartiality(steps, channel))
    return float(np.sqrt(len(steps.trust) * power))


def _impartiality(steps: Differences, channel: Array) -> float:
    """1 if the large steps lie on pairs that are as flat and as steady as the rest, and else less.
    A stripe falls on any ground, while a line in the scene is rough."""
    mean, trusted = steps.mean(channel), steps.trust[:, 0] > 0
    scatter = np.sum((steps.weights > 0) * (channel - mean) ** 2, axis=0)[trusted] + 1e-300
    trust, power = steps.trust[trusted], mean[trusted] ** 2 + 1e-300
    flatness = np.average(trust, weights=power) / trust.mean()
    steadiness = np.average(scatter, weights=trust) / np.average(scatter, weights=trust * power)
    return float(min(flatness, 1) * min(steadiness, 1))
