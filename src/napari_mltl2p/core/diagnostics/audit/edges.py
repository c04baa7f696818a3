"""Straight edges in L that are sharper than the optics allow.

The scene is blurred by at least half a pixel, so the steps beside one of its edges share a fifth
of that edge's height. A fault behind the optics steps at once.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array
from .panel import RUN, WHOLE_LINE, Panel, Runs, beside, dot, in_pairs, mix
from .suspects import Suspect

BLURRED = 0.12  # of an edge's height in the step beside it, from which it may be the scene's
RIPPLED = -0.3  # and below which it is one of several, as in crop rows
FAINTEST = 0.5  # σ, over all bands
STRAIGHTEST = 0.47  # the agreement along a run, beyond the scene's own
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

    @cached_property
    def straightness(self) -> float:
        """The best agreement of short runs, sharp or not. It is high in a scene of ruled lines."""
        means = Runs.sliding(self.panel.height, 2 * RUN // 3)(self.directions)
        return float(dot(means, means).max())

    def compared(self, runs: Runs) -> tuple[Array, Array, Array]:
        """Over each run: the mean direction, the shares of it that the steps to the left and
        right have, and whether it is large enough to matter."""
        means = runs(self.directions)
        shares = np.array([dot(means, runs(side)) for side in self._sides])
        steps = runs(self.raw * self.weights) / runs(self.weights)
        matters = dot(steps, steps) > FAINTEST**2 * len(self.panel.bands)
        return means, shares / (dot(means, means) + 1e-9), matters

    @cached_property
    def _sides(self) -> list[Array]:
        left, right = beside(self.whitened, 1)
        # At the panel's border, nothing shows that a step is sharp.
        left[..., 0], right[..., -1] = self.whitened[..., 0], self.whitened[..., -1]
        if not self.panel.is_full:
            usable = self.panel.usable
            np.copyto(left[..., 1:], self.whitened[..., 1:], where=~usable[:, :-2])
            np.copyto(right[..., :-1], self.whitened[..., :-1], where=~usable[:, 2:])
        return [left * self.weights, right * self.weights]

    def spectrum(self, rows: slice, border: int) -> Array:
        return self.raw[:, rows, border] @ self.weights[rows, border]


def sharp_runs(steps: Steps, crosswise: Steps) -> Iterator[Suspect]:
    """Lines, parts of lines and blocks. The typical line, and the straightest of the edges that
    cross them, show what the scene scores by itself."""
    if steps.panel.height < RUN:
        return
    runs = Runs.sliding(steps.panel.height, RUN)
    means, shares, matters = steps.compared(runs)
    outer = shares.max(axis=0)  # the other may be the far side of a line
    agreement, sharp = dot(means, means), matters & (outer > RIPPLED) & (outer < BLURRED)
    by_itself = (crosswise.straightness + 2 * np.median(agreement.max(axis=0))) / 3
    scores = (in_pairs(agreement * sharp) - by_itself) / STRAIGHTEST
    yield from steps.panel.on_lines("edge", scores, runs, steps.spectrum)


def seams(steps: Steps) -> Iterator[Suspect]:
    """Lone steps that are the same from end to end, which shows far fainter ones."""
    height = steps.panel.height
    if height < WHOLE_LINE:
        return
    whole = Runs.parts(height, 1)
    means, shares, matters = steps.compared(whole)
    lone = matters & np.all((shares > RIPPLED) & (shares < BLURRED), axis=0)
    agreement = dot(means, means) + 1e-9
    weakest = dot(Runs.parts(height, 4)(steps.directions), means).min(axis=0).clip(0)
    typical = np.median(agreement[:, steps.panel.usable[:, 1:].any(axis=0)]) + 0.1 / height
    scores = np.sqrt(lone * weakest**2 / agreement / (SEAM * typical))
    yield from steps.panel.on_lines("edge", scores, whole, steps.spectrum)
