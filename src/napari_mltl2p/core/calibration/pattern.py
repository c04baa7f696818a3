"""The pattern that several scenes agree on: its posterior mean, under priors that are learnt too.

A column's pattern is a sum of shapes: one for each element, and a few smooth spectra for what the
bands share. Each round weighs the scenes under the last pattern, refits the priors, and solves.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..numerics.arrays import Array
from . import priors
from .broad import fit_broad
from .evidence import Evidence
from .scene import Scene, cosines

ROUNDS, ITERATIONS = 6, 40
MOST_SHAPES = 16
# Smooth shapes start with this many times their noise. Those that do not fill it then fall to 0.
SEED, SEEDED_ROUNDS = 5.0, 3
STEEPEST = -0.9  # slope
Report = Callable[[str, int, int], object]


def fit_pattern(scenes: Sequence[Scene], noise: Array, report: Report) -> tuple[Array, Array]:
    """The pattern in units of `noise`, and its standard errors."""
    known = np.any([scene.known for scene in scenes], axis=0)
    columns, bands = known.shape
    smooth = cosines(bands, min(MOST_SHAPES, bands // 4 + 1))
    shared = np.array([smooth * (np.median(noise) / noise)[:, None], smooth])
    shapes = np.dstack([np.broadcast_to(np.eye(bands), (2, bands, bands)), shared])
    own = np.s_[..., :bands]
    sizes, prior = np.zeros((2, 2, columns, shapes.shape[2]))
    pattern, broad = np.zeros((2, 2, columns, bands))
    for done in range(ROUNDS):
        checkpoint = partial(report, "fitting, round", done, ROUNDS)
        found = _weighed(scenes, pattern + broad, not done, checkpoint)
        if (more := fit_broad(found, shared)) is not None:
            broad += more
            found = _weighed(scenes, pattern + broad, not done, checkpoint)
        gradients = np.array([one.gradient() @ shapes for one in found])
        blocks = np.array([one.blocks(shapes) for one in found])
        block = blocks.sum(axis=0)
        least = 1 / (np.median(block[::2, :, bands:], axis=1) + 1e-12)
        prior[..., bands:] = _of_shapes(found, shared, pattern, prior[own], least)
        if done < SEEDED_ROUNDS:
            prior[..., bands:] = np.maximum(prior[..., bands:], SEED * least[:, None])
        prior[own] = priors.of_elements(sizes[own], gradients[own], blocks[own], known)
        system = _System(found, shapes, block, prior, checkpoint)
        sizes = system.solved(gradients.sum(axis=0) + system.curved(sizes), sizes)
        # No scene shows what all columns have alike, so that is whatever the prior likes best.
        sizes -= np.average(sizes, 1, 1 / (prior + 1e-30), keepdims=True)
        sizes[own] *= known
        pattern = sizes @ shapes.swapaxes(1, 2)
        pattern[1] = np.maximum(pattern[1], STEEPEST)
    of_mean = np.median(prior[0, :, :bands], axis=0) / columns
    pattern[0] += _common_offset(np.array([scene.jags for scene in scenes]), of_mean)
    pattern += broad
    pattern[1] = np.maximum(pattern[1], STEEPEST)
    return pattern, system.errors(known)


def _weighed(
    scenes: Sequence[Scene], pattern: Array, is_first: bool, checkpoint: Callable[[], object]
) -> list[Evidence]:
    found = []
    for scene in scenes:
        checkpoint()
        found.append(scene.evidence(pattern, is_first))
    return found


def _of_shapes(
    found: list[Evidence], shapes: Array, pattern: Array, elements: Array, noise: Array
) -> Array:
    pulls, precisions = np.stack([one.steps(shapes) for one in found], axis=2)
    duals = np.linalg.pinv(shapes).swapaxes(1, 2)
    white = np.einsum("kb,kbs->ks", elements.mean(axis=1), duals**2)
    return np.array([*map(priors.of_shapes, pattern @ duals, pulls, precisions, white, noise)])


def _common_offset(jags: Array, expected: Array) -> Array:
    """A band's mean offset shows only in how jagged it makes the mean spectrum. The number of
    columns says how much of that to expect; the rest is the scenes' own."""
    own = np.maximum(np.mean(jags**2 - expected, axis=1), expected.mean() / 4 + 1e-12)
    jags = np.average(jags, axis=0, weights=1 / own)
    return jags * expected / (expected + max(np.mean(jags**2 - expected), 1e-12))


class _System:
    """(curvature + 1 / prior) × sizes = pull, in units of the prior, which may be 0."""

    def __init__(
        self,
        found: list[Evidence],
        shapes: Array,
        block: Array,
        prior: Array,
        checkpoint: Callable[[], object],
    ) -> None:
        self._found, self._shapes, self._block, self._checkpoint = found, shapes, block, checkpoint
        self._root = root = np.sqrt(prior)
        a, b, c = 1 + block[0] * prior[0], block[1] * root[0] * root[1], 1 + block[2] * prior[1]
        self._inverse = np.array([c, -b, a]) / np.maximum(a * c - b * b, 1)

    def curved(self, sizes: Array) -> Array:
        self._checkpoint()
        pattern = sizes @ self._shapes.swapaxes(1, 2)
        return sum(one.times(pattern) for one in self._found) @ self._shapes

    def solved(self, pull: Array, start: Array) -> Array:
        """By conjugate gradients, with each column's shapes by themselves as the first guess."""
        root, inverse = self._root, self._inverse

        def operator(function: Callable[[Array], Array]) -> LinearOperator:
            size = root.size
            return LinearOperator(
                (size, size), lambda u: function(u.reshape(root.shape)), dtype=float
            )

        system = operator(lambda u: u + root * self.curved(root * u))
        guess = operator(lambda u: inverse[:2] * u[0] + inverse[1:] * u[1])
        first = np.clip(start / (root + 1e-30), -4, 4) * (root > 0)
        found, _ = cg(system, (root * pull).ravel(), first.ravel(), maxiter=ITERATIONS, M=guess)
        return root * found.reshape(root.shape)

    def errors(self, known: Array) -> Array:
        """Of the offset at its column's mean level, and of the slope: each element's own, and
        what a pattern that is drawn from the prior shows to be lost in its band as a whole."""
        bands = known.shape[1]
        root, block, inverse = (a[..., :bands] for a in (self._root, self._block, self._inverse))
        level = block[1] / (block[0] + 1e-12)
        offset, both, slope = inverse * np.array([root[0] ** 2, root[0] * root[1], root[1] ** 2])
        own = np.array([np.maximum(offset + 2 * level * both + level**2 * slope, 0), slope])
        drawn = self._root * np.random.default_rng(0).standard_normal(self._root.shape)
        lost = (drawn - self.solved(self.curved(drawn), 0 * drawn)) @ self._shapes.swapaxes(1, 2)
        lost[0] += level * lost[1]
        return np.sqrt(own + np.mean(lost**2, axis=1, keepdims=True))
