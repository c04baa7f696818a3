"""How far shared stripes stand out from the lines that a scene has of its own.

    prominence = power / (1 + lines) × purity² × impartiality,

where the power of their steps, and that of the steps which stay, are over the steps' errors.
"""

import numpy as np

from ...numerics.arrays import Array
from .steps import Steps

# What stripes need along an axis, at a slant that may be a road's, and at an angle that is given.
PROMINENT, GUESSED, EXPECTED = 1.5, 4.5, 0.5
SURE = 3  # times that; short of it, they are taken with a doubt
EVEN, EVEN_GAIN = 0.03, 0.12  # a swelling that no line of a scene stays under


def prominence(steps: Steps, channel: Array, lines: float, purity: float, is_gain: bool) -> float:
    """Of one channel's (segments, links, 1) steps, of whose power `purity` is stripe-like.

    A gain scales the texture under it, as no line of a scene does, and so may be less even.
    """
    if steps.swelling(channel)[0] < (EVEN_GAIN if is_gain else EVEN):
        return np.inf
    power = np.mean(steps.trust * steps.mean(channel) ** 2)
    return float(power / (1 + lines) * purity**2 * _impartiality(steps, channel))


def _impartiality(steps: Steps, channel: Array) -> float:
    """1 if the large steps lie on links that are as flat and as steady as the rest, and else less.
    A stripe falls on any ground, while a line in the scene is rough."""
    mean, trusted = steps.mean(channel), steps.trust[:, 0] > 0
    scatter = np.sum((steps.weights > 0) * (channel - mean) ** 2, axis=0)[trusted] + 1e-300
    trust, power = steps.trust[trusted], mean[trusted] ** 2 + 1e-300
    flatness = np.average(trust, weights=power) / trust.mean()
    steadiness = np.average(scatter, weights=trust) / np.average(scatter, weights=trust * power)
    return float(min(flatness, 1) * min(steadiness, 1))
