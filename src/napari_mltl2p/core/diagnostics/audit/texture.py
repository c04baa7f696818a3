"""Lines in L at which the scene's texture breaks off: stuck, lost, noisy or out of place.

The optics mix each line with the next, so even a road shares some texture with its verge.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array, running_median
from .panel import WHOLE_LINE, Panel, Runs, dot, in_pairs, mix
from .suspects import Suspect

LAG = 3  # pixels along the line, over which texture is measured
UNRELATED = 0.4  # the share of their texture that two lines lack in common, beyond those nearby
ALONE = 0.75  # what the share counts for at a lone border, such as a tear
REPEATED = 0.01  # of the usual difference from line to line, in variance


def broken_texture(panel: Panel) -> Iterator[Suspect]:
    """Neighbouring lines whose textures do not correlate."""
    if panel.height < WHOLE_LINE:
        return
    texture = panel.difference(panel.destriped, LAG, 0)
    whitener = panel.whitener(texture, noise=len(panel.bands))
    whitened = mix(whitener, texture)
    energy = dot(whitened, whitened)
    both = (energy[:, 1:] > 0) & (energy[:, :-1] > 0)  # are usable
    total = (energy[:, 1:] + energy[:, :-1]) * both
    own = total - 2 * dot(whitened[..., 1:], whitened[..., :-1])
    weights = 1 / np.sqrt(total + total.mean() + 1e-9)  # or one bright object would decide
    # Where there is little texture, or few usable pixels, the share says little.
    floor = 4 * np.sum(whitener**2) + 0.1 * total.mean()
    shares = np.sum(own * weights, axis=0) / np.sum((total + floor) * weights, axis=0)
    enough = both.sum(axis=0) >= WHOLE_LINE - LAG
    nearby = running_median(np.where(enough, shares, 1)[:, None], 4).T
    excess = enough * (shares - nearby)
    scores = np.maximum(in_pairs(excess), ALONE * excess) / UNRELATED

    def spectra(_: slice, border: int) -> Array:
        return texture[..., border + 1] - texture[..., border]

    yield from panel.on_lines("break", scores, Runs.parts(panel.height, 1), spectra)


def repeated_lines(panel: Panel) -> Iterator[Suspect]:
    """Textured lines that equal their neighbours even in their noise: duplicated frames."""
    if panel.height < WHOLE_LINE:
        return
    data = panel.destriped[[0, -1]] + panel.stripes[[0, -1]]  # mostly scene, and mostly noise
    texture = panel.difference(data, LAG, 0)
    both = panel.usable[LAG:] & panel.usable[:-LAG]
    both = both[:, 1:] & both[:, :-1]
    own, total = (np.sum(a**2 * both, axis=1) for a in (np.diff(texture), texture[..., 1:]))
    same = np.all(own < REPEATED * total, axis=0) & (both.sum(axis=0) >= WHOLE_LINE - LAG)
    same &= np.all(own < REPEATED * np.median(own, axis=1, keepdims=True), axis=0)
    whole = Runs.parts(panel.height, 1)
    yield from panel.on_lines("repeat", 2.0 * same[None], whole, lambda *_: panel.basis.sum(axis=0))
