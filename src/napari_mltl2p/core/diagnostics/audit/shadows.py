"""Soft, dark lines in L, as dirt near the slit casts them.

They are as blurred as a road, but run from end to end, and the texture under them goes on.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array, median
from .panel import WHOLE_LINE, Panel, Runs, beside, dot
from .suspects import Suspect

REACHES = (2, 3, 4)  # pixels from a shadow's middle to the light
SHALLOWEST = 1.0  # σ, in the mean of the bands
SHOWS_THROUGH = 0.5  # the least share of the texture beside it that it has too
EXCEPTIONS = 0.16  # twice the share of the line on which it may be no darker


def shadows(panel: Panel) -> Iterator[Suspect]:
    if panel.height < WHOLE_LINE:
        return
    brightness = np.tensordot(panel.basis.mean(axis=0), panel.clean, 1)
    scores = np.max([_scores(panel, brightness, reach) for reach in REACHES], axis=0)

    def spectrum(_: slice, line: int) -> Array:
        profile = panel.clean.mean(axis=1)
        return (np.mean(beside(profile, max(REACHES)), axis=0) - profile)[:, line]

    yield from panel.on_lines("shadow", scores[None], Runs.parts(panel.height, 1), spectrum)


def _scores(panel: Panel, brightness: Array, reach: int) -> Array:
    """A sign test of each line against the mean of the lines at `reach`."""
    usable = panel.usable & np.all(beside(panel.usable, reach), axis=0)
    left, right = ((side - brightness) * usable for side in beside(brightness, reach))
    depths = np.minimum(median(left.T), median(right.T))
    contrast = (left + right) / 2
    signs = np.clip(contrast / (np.abs(median(contrast.T)) / 2 + 0.15), -1, 1)
    darker = signs.sum(axis=0) / np.maximum(usable.sum(axis=0), WHOLE_LINE)
    scores = (depths > SHALLOWEST) * EXCEPTIONS / (1.01 - darker)
    scores[:reach] = scores[-reach:] = 0  # mirrored, any slope would be a dip
    for line in np.flatnonzero(scores > EXCEPTIONS * 3):
        scores[line] *= _texture_kept(panel.clean[:, usable[:, line]], line, reach) > SHOWS_THROUGH
    return scores


def _texture_kept(images: Array, line: int, reach: int) -> float:
    sides = [side[line] for side in beside(np.arange(images.shape[2]), reach)]
    under, around = images[..., line], images[..., sides].mean(axis=2)
    under, around = (a - a.mean(axis=1, keepdims=True) for a in (under, around))
    larger = max(dot(under, under).sum(), dot(around, around).sum())
    return float(dot(under, around).sum() / (larger + 1e-9))
