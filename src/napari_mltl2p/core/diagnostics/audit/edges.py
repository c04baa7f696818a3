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

BLURRED = 0.09  # of an edge's height in the step beside it, from which it may be the scene's
RIPPLED = -0.15  # and below which it is one of several, as in crop rows
OPPOSITE = -0.5  # below this, it is the other side of a line
BROAD = 0.25  # as BLURRED, for steps that are not whitened
FAINTEST = 0.5  # σ, over all bands
STRAIGHTEST = 0.535  # the agreement along a run, beyond the scene's own
SEAM = 3.2  # the agreement along a whole line, over that of a typical line


class Gradients:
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
        roughness = ndimage.uniform_filter(rough[:, 1:] + rough[:, :-1], 5) / 2 + typical / 2
        self.weights = 1 / np.sqrt(dot(self.whitened, self.whitened) + roughness)
        self.directions = self.whitened * self.weights
        self.short_runs = Runs.sliding(panel.height, SHORT_RUN)
        means = self.short_runs(self.directions)
        self.short_agreement = dot(means, means)  # sharp or not; high in a scene of ruled lines

    def around(self, steps: Array, rows: slice, border: int) -> Array:
        """(3, images): the mean of some steps over a run, and to its left and right."""
        seen = self.panel.usable[rows, border - 1 : border + 3].all(axis=1)
        weights = self.weights[rows, border] * seen
        return (weights @ steps[:, rows, border - 1 : border + 2]).T / (weights.sum() + 1e-9)

    def shares(self, steps: Array, rows: slice, border: int) -> Array:
        """Of a run's mean step, in those to its left and right.

        They are 1 where nothing shows that the step is sharp, or it is too faint to matter.
        """
        if not 0 < border < self.raw.shape[2] - 1:
            return np.ones(2)
        _, step, _ = self.around(self.raw, rows, border)
        if step @ step < FAINTEST**2 * len(self.panel.bands):
            return np.ones(2)
        left, own, right = self.around(steps, rows, border)
        return np.array([own @ left, own @ right]) / (own @ own)

    def spectrum(self, rows: slice, border: int) -> Array:
        return self.raw[:, rows, border] @ self.weights[rows, border]


def sharp_runs(steps: Gradients, crosswise: Gradients) -> Iterator[Suspect]:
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
        outer = steps.shares(steps.whitened, runs[run], border).max()  # the other may be −1
        sharp[run, border] = agreement[run, border] * (RIPPLED < outer < BLURRED)
    scores = (in_pairs(sharp) - by_itself) / STRAIGHTEST
    yield from steps.panel.on_lines("edge", scores, runs, steps.spectrum)


def seams(steps: Gradients) -> Iterator[Suspect]:
    """Lone steps that are the same from end to end, which shows far fainter ones."""
    height = steps.panel.height
    if height < WHOLE_LINE:
        return
    whole, quarters = Runs.parts(height, 1), Runs.parts(height, 4)(steps.directions)
    means = quarters.mean(axis=1, keepdims=True)
    agreement = dot(means, means) + 1e-9
    weakest = dot(quarters, means).min(axis=0).clip(0)
    # The median of the lines that are usable, since the others have no agreement.
    typical = np.quantile(agreement, 1 - steps.panel.fullness / 2) + 0.1 / height
    scores = weakest / np.sqrt(agreement * SEAM * typical)
    for border in np.flatnonzero(scores >= 1).tolist():
        scores[0, border] *= _is_lone_and_sharp(steps, whole[0], border)
        near = means[:, 0, max(border - 2, 0) : border + 3]
        if np.min(means[:, 0, border] @ near) < OPPOSITE * agreement[0, border]:
            scores[0, border] /= 2  # it comes back, and one edge of a road may look sharp by chance
    yield from steps.panel.on_lines("seam", scores, whole, steps.spectrum)


def _is_lone_and_sharp(steps: Gradients, rows: slice, border: int) -> bool:
    """Against its height in the input, since S may hold a part of it."""
    left_in = steps.spectrum(rows, border) / steps.weights[rows, border].sum()
    taken = np.diff(steps.panel.stripes[:, rows, border : border + 2].mean(axis=1))[:, 0]
    height = 1 + taken @ left_in / (left_in @ left_in + 1e-9)
    whitened, raw = (steps.shares(some, rows, border) for some in (steps.whitened, steps.raw))
    if whitened.min() == 1 or height < 0.5:  # one that S made is a drawn line
        return False
    sharp = whitened.max() < BLURRED * height and raw.max() < BROAD * height
    return bool(sharp and whitened.min() > OPPOSITE * height)
