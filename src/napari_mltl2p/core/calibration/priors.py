"""How large each part of the pattern is believed to be, before the next solve: its variance.

Arrays begin with (offset, slope), or with the three blocks of their curvature.
"""

import numpy as np

from ..numerics.arrays import Array, running_median
from ..sensor.stripes.mixture import LEAST_EVIDENCE, Mixture

WIDEST = np.inf, 0.3**2  # an element with a slope beyond that is dead
FREE = 30.0  # times its band's variance
DISPUTED = 6.0  # the scenes' χ² about one element, from which it is its own and not its band's
REACH = 3  # columns on each side, over which a stripe stands out
DENSE_QUANTILE, ITS_SQUARE = 0.7, 0.9  # of a unit Gaussian less its running median
OUTLYING = 20.0  # a column's square, over the usual variance
SHARED = 2.0  # a shape's variance, over what the elements alone would give it


def of_elements(pattern: Array, gradients: Array, blocks: Array, known: Array) -> Array:
    """From what each element would be by itself, with an error that grows where scenes disagree.

    `gradients` and `blocks` have a first axis of scenes.
    """
    block = blocks.sum(axis=0)
    linear = gradients.sum(axis=0) + block[:2] * pattern[0] + block[1:] * pattern[1]
    believed, prior = np.zeros((2, *pattern.shape))
    believed[0] = 1e6  # so that a slope is first judged by the scene's contrast alone
    for kind in (1, 0, 1, 0):
        other = 1 - kind
        part = block[1] * believed[other] / (1 + block[2 * other] * believed[other])
        precision = np.maximum(block[2 * kind] - part * block[1], 1e-9 * block[2 * kind] + 1e-12)
        values = (linear[kind] - part * linear[other]) / precision
        shares = blocks[:, 2 * kind] - 2 * part * blocks[:, 1] + part**2 * blocks[:, 2 * other]
        scatter = _scatter(gradients[:, kind] - part * gradients[:, other], shares) / precision
        usual = np.maximum(np.sum(scatter * known, axis=0) / np.maximum(known.sum(axis=0), 1), 1)
        excess = np.where(scatter > DISPUTED, np.maximum(scatter, usual), usual)
        variance = _believed(values * known, np.where(known, excess / precision, np.inf))
        believed[kind] = np.minimum(variance, WIDEST[kind]) * known
        prior[kind] = believed[kind] / excess  # the solve knows of no excess
    # An unknown element holds a prediction, which must follow the rest and not anchor it.
    return np.where(known, prior, FREE * np.median(prior, axis=1, keepdims=True))


def of_shapes(fitted: Array, pulls: Array, precisions: Array, white: Array, noise: Array) -> Array:
    """(columns, shapes), for stripes that many bands share; from how sharp their fit has come out.

    The steps that it leaves in each scene must bear that out: an edge does not come back, and a
    road is not in every scene. `white` is what the elements' own variance gives each shape.
    """

    def peaks(steps: Array) -> Array:
        values = fitted + np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)
        return values - running_median(values, REACH)

    own = peaks(0 * pulls[0])
    seen = [peaks(steps) * np.sign(own) for steps in pulls / (precisions + 1e-12)]
    pooled = peaks(pulls.sum(axis=0) / (precisions.sum(axis=0) + 1e-12)) * np.sign(own)
    squares = np.clip(pooled, 0, np.abs(own)) ** 2
    dense = np.quantile(squares, DENSE_QUANTILE, axis=0) / ITS_SQUARE
    sides = np.pad(precisions, ((0, 0), (1, 1), (0, 0)))
    errors = (sides[:, 1:] + sides[:, :-1] + 1e-12) ** -0.5  # a dark scene cannot deny a gain
    least = np.minimum(
        np.quantile(seen, 0.5, axis=0, method="lower"), np.min(seen + errors, axis=0)
    )
    in_all = np.clip(least, 0, np.abs(own)) ** 2
    is_outlying = in_all > OUTLYING * np.max([dense, SHARED * white, noise], axis=0)
    return np.where(is_outlying, squares, dense * (dense > SHARED * white))


def _scatter(pulls: Array, shares: Array) -> Array:
    """The variance of the scenes' summed pull, from how far each is from its share of that."""
    shares = np.maximum(shares, 1e-12)
    shares /= shares.sum(axis=0)
    squares = np.sum((pulls - shares * pulls.sum(axis=0)) ** 2, axis=0)
    return squares / np.maximum(1 - np.sum(shares**2, axis=0), 1e-3)


def _believed(values: Array, noise: Array) -> Array:
    """The Gaussian that pulls like each band's spike and slab; none where chance would do."""
    mixture = Mixture.guess(values, noise)
    for _ in range(3):
        mixture = mixture.refitted(values, noise)
    evidence = mixture.evidence(values, noise)
    supported = (evidence > LEAST_EVIDENCE) | (np.median(evidence) > LEAST_EVIDENCE / 2)
    _, variance, outlying = mixture.posterior(values, noise)
    most = mixture.dense + outlying * np.maximum(mixture.slab, values**2 - 9 * noise)
    return np.minimum(variance, most) * supported
