"""Straight edges in L that are sharper than the optics allow.

The scene is blurred by at least half a pixel, so the steps beside one of its edges share a fifth
of that edge's height. A fault behind the optics steps at once.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array
from .panel import RUN, SHORT_RUN, WHOLE_LINE, Panel, Runs, dot, in_pairs, mix
from .suspects import Suspect

BLURRED = 0.12  # of an edge's height in the step beside it, from which it may be the scene's
RIPPLED = -0.3  # and below which it is one of several, as in crop rows
FAINTEST = 0.5  # σ, over all bands
STRAIGHTEST = 0.5  # the agreement along a run, beyond the scene's own
SEAM = 4.0  # the agreement along a whole line, over that of a typical line


class Steps:
    """From each column to the next, as directions: shortened to under 1 by the ground's roughness.

    The squared length of their mean over a run is their agreement, from 0 to 1. It is a spatial
    sign statistic, in which flat ground counts most and no single object counts much.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        along = panel.difference(panel.destriped, 1, 0)
        whitener = panel.whitener(along, noise=2)
        self.raw = panel.difference(panel.destriped, 0, 1)
        self.whitened, along = mix(whitener, self.raw), mix(whitener, along)
        rough = np.pad(dot(along, along), ((0, 1), (0, 0)), "edge")
        typical = np.median(rough[panel.usable]) + np.float32(0.04)
        self.roughness = ndimage.uniform_filter(rough[:, 1:] + rough[:, :-1], 5) / 2 + typical / 2
        self.weights = 1 / np.sqrt(dot(self.whitened, self.whitened) + self.roughness)
        self.directions = self.whitened * self.weights
        self.short_runs = Runs.sliding(panel.height, SHORT_RUN)
        means = self.short_runs(self.directions)
        self.short_agreement = dot(means, means)  # sharp or not; high in a scene of ruled lines

    def shares(self, rows: slice, border: int) -> Array:
        """Of a run's mean direction, in the steps to its left and right.

        They are 1 where nothing shows that the step is sharp, or it is too faint to matter.
        """
        weights, usable = self.weights[rows, border], self.panel.usable[rows]
        if not 0 < border < self.raw.shape[2] - 1:
            return np.ones(2)
        weights = weights * usable[:, border - 1 : border + 3].all(axis=1)
        left, own, right = (weights @ self.whitened[:, rows, border - 1 : border + 2]).T
        step = self.raw[:, rows, border] @ weights
        if step @ step <= (FAINTEST * weights.sum()) ** 2 * len(self.panel.bands):
            return np.ones(2)
        return np.array([own @ left, own @ right]) / (own @ own)

    def spectrum(self, rows: slice, border: int) -> Array:
        return self.raw[:, rows, border] @ self.weights[rows, border]


def sharp_runs(steps: Steps, crosswise: Steps) -> Iterator[Suspect]:
    """Lines, parts of lines and blocks. The typical line, and the straightest of the edges that
    cross them, show what the scene scores by itself."""
    if steps.panel.height < RUN:
        return
    runs = Runs.sliding(steps.panel.height, RUN)
    means = runs(steps.directions)
    agreement = dot(means, means)
    by_itself = (crosswise.short_agreement.max() + 2 * np.median(agreement.max(axis=0))) / 3
    sharp = np.zeros_like(agreement)
    # A run that falls just short may still be the partner of another.
    for run, border in np.argwhere(agreement > by_itself + STRAIGHTEST - 0.1):
        outer = steps.shares(runs[run], border).max()  # the other may be a line's far side
        sharp[run, border] = agreement[run, border] * (RIPPLED < outer < BLURRED)
    scores = (in_pairs(sharp) - by_itself) / STRAIGHTEST
    yield from steps.panel.on_lines("edge", scores, runs, steps.spectrum)


def seams(steps: Steps) -> Iterator[Suspect]:
    """Lone steps that are the same from end to end, which shows far fainter ones."""
    height = steps.panel.height
    if height < WHOLE_LINE:
        return
    whole, quarters = Runs.parts(height, 1), Runs.parts(height, 4)(steps.directions)
    means = quarters.mean(axis=1, keepdims=True)
    agreement = dot(means, means) + 1e-9
    weakest = dot(quarters, means).min(axis=0).clip(0)
    typical = np.quantile(agreement, 1 - steps.panel.fullness / 2) + 0.1 / height
    scores = weakest / np.sqrt(agreement * SEAM * typical)
    for border in np.flatnonzero(scores >= 1).tolist():
        shares = steps.shares(whole[0], border)
        scores[0, border] *= shares.min() > RIPPLED and shares.max() < BLURRED
    yield from steps.panel.on_lines("seam", scores, whole, steps.spectrum)
