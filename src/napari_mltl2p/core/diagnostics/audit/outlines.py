"""Blots, blocks and scratches in L: outlines of any shape that are sharper than optics allow."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, length
from .edges import Gradients
from .panel import affected, dot, in_cube, mix
from .suspects import Kind, Suspect

HIGH = 25.0  # a step's squared Mahalanobis distance
FAINTEST = 2.0  # σ, over all bands
ABRUPT = 10.0  # its square over that of the step beside it
SHORTEST = 13.0  # such steps in one outline, in a scene that has no others
SCATTERED = 20.0  # other outlines, for which it must be twice as long
LARGEST = 0.04  # of the steps, which show how sharp the scene is
UNBLURRED = 0.5  # if so many of those are abrupt, sharpness says nothing
THIN = 3  # its length over its width, from which it is a part of a line


def sharp_outlines(columns: Gradients, rows: Gradients) -> Iterator[Suspect]:
    """The longest chain of sharp steps. A scene that is sharp itself has many short ones."""
    (across, one), (down, other) = _sharp(columns), _sharp(rows)
    if min(one, other) > UNBLURRED:
        return
    panel = columns.panel
    counts = np.pad(across, ((0, 0), (0, 1))).astype(int) + np.pad(down.T, ((0, 1), (0, 0)))
    if counts.sum() < SHORTEST:
        return
    labels, outlines = ndimage.label(ndimage.maximum_filter(counts > 0, 2), np.ones((3, 3)))
    lengths = np.bincount(labels.ravel(), counts.ravel())
    if (score := lengths.max() / SHORTEST / (1 + outlines / SCATTERED)) >= 1:
        outline = labels == lengths.argmax()
        steps = columns.raw[:, across & outline[:, :-1]], rows.raw[:, down & outline[:-1].T]
        sizes = np.linalg.norm(panel.basis @ np.hstack(steps), axis=1)
        window = in_cube(ndimage.find_objects(outline.astype(int))[0], panel.window)
        height, width = map(length, window)
        angle = 0.0 if height > THIN * width else 90.0 if width > THIN * height else None
        kind: Kind = "outline" if angle is None else "edge"
        yield Suspect(kind, window, affected(panel.bands, sizes), float(score), angle)


def _sharp(steps: Gradients) -> tuple[Array, float]:
    """Which high steps share nothing with that on their outer side, as (rows, borders), and the
    share of the scene's largest steps that are so abrupt."""
    panel, sizes = steps.panel, dot(steps.raw, steps.raw)
    # In a very quiet cube, any small object has a spectrum that is all its own.
    whitened = mix(panel.whitener(steps.raw, noise=2 + 0.01 * float(sizes.mean())), steps.raw)
    energy = dot(whitened, whitened)
    products = dot(whitened[..., 1:], whitened[..., :-1])
    own, left, right = energy[:, 1:-1], products[:, :-1], products[:, 1:]
    outer = np.where(left > right, energy[:, :-2], energy[:, 2:])
    high = (own > HIGH) & (sizes[:, 1:-1] > FAINTEST**2 * len(panel.bands))
    abrupt = own > ABRUPT * np.maximum(outer, np.abs(np.maximum(left, right)))
    seen = panel.usable[:, :-3] & panel.usable[:, 3:]
    largest = sizes[:, 1:-1] >= np.quantile(sizes, 1 - LARGEST)
    share = float(abrupt[largest].mean()) if largest.any() else 0.0
    return np.pad(high & abrupt & seen, ((0, 0), (1, 1))), share
