"""Soft, dark lines in L, as dirt near the slit casts them.

They are as blurred as a road, but run from end to end, and the texture under them goes on.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array, median
from .panel import WHOLE_LINE, Panel, Runs, beside
from .suspects import Suspect

REACHES = (2, 3, 4)  # pixels from a shadow's middle to the light
SHALLOWEST = 1.0  # σ, in the mean of the bands
SHOWS_THROUGH = 0.5  # the least share of the texture beside it that it has too
EVEN = 0.5  # its depth from one side, over that from the other
EXCEPTIONS = 0.145  # twice the share of the line on which it may be no darker


def shadows(panel: Panel) -> Iterator[Suspect]:
    if panel.height < WHOLE_LINE:
        return
    brightness = np.tensordot(panel.basis.mean(axis=0), panel.clean, 1)
    scores = np.max([_scores(panel, brightness, reach, EVEN) for reach in REACHES], axis=0)
    if scores.max() >= 1:  # waves and layers have as many bright lines as dark ones
        bright = np.max([_scores(panel, -brightness, reach, EVEN / 2) for reach in REACHES], axis=0)
        scores *= np.sum(bright >= 1) < max(np.sum(scores >= 1), 4)

    def spectrum(_: slice, line: int) -> Array:
        profile = panel.clean.mean(axis=1)
        return (np.mean(beside(profile, max(REACHES)), axis=0) - profile)[:, line]

    yield from panel.on_lines("shadow", scores[None], Runs.parts(panel.height, 1), spectrum)


def _scores(panel: Panel, brightness: Array, reach: int, even: float) -> Array:
    """A sign test of each line against the mean of the lines at `reach`."""
    left, middle, right = np.s_[:, : -2 * reach], np.s_[:, reach:-reach], np.s_[:, 2 * reach :]
    usable = panel.usable[left] & panel.usable[middle] & panel.usable[right]
    contrast = ((brightness[left] + brightness[right]) / 2 - brightness[middle]) * usable
    signs = np.clip(contrast / (np.abs(median(contrast.T)) / 2 + 0.15), -1, 1)
    darker = signs.sum(axis=0) / np.maximum(usable.sum(axis=0), WHOLE_LINE)
    scores = np.pad(EXCEPTIONS / (1.01 - darker), reach)
    for line in np.flatnonzero(scores >= 1):
        rows, three = usable[:, line - reach], slice(line - reach, line + reach + 1, reach)
        scores[line] *= _is_shadow(brightness[rows, three], panel.clean[:, rows, three], even)
    return scores


def _is_shadow(brightness: Array, images: Array, even: float) -> bool:
    """Whether the middle of three lines is a dip, not an edge's foot, and has their texture."""
    shallower, deeper = np.sort(np.median(brightness[:, ::2] - brightness[:, 1:2], axis=0))
    texture = images - images.mean(axis=1, keepdims=True)
    under, around = texture[..., 1], texture[..., ::2].mean(axis=2)
    kept = np.vdot(under, around) > SHOWS_THROUGH * max(np.sum(under**2), np.sum(around**2))
    return bool(kept and shallower > max(SHALLOWEST, even * deeper))
