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
ALONE = 0.87
REPEATED = 4.0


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
    noise = 4 * np.sum(whitener**2)
    floor = noise + 0.1 * total.mean()
    shares = np.sum(own * weights, axis=0) / np.sum((total + floor) * weights, axis=0)
    enough = both.sum(axis=0) >= WHOLE_LINE - LAG
    nearby = running_median(np.where(enough, shares, 1)[:, None], 4).T
    excess = enough * (shares - nearby)
    scores = np.maximum(in_pairs(excess), ALONE * excess) / UNRELATED

    def spectra(_: slice, border: int) -> Array:
        return texture[..., border + 1] - texture[..., border]

    def repeated(_: slice, border: int) -> Array:
        return texture[..., border]

    whole = Runs.parts(panel.height, 1)
    yield from panel.on_lines("break", scores, whole, spectra)

    differences = np.sum(own * weights, axis=0) / np.sum(noise * weights, axis=0)
    around = running_median(differences[:, None], 10).T
    scores = enough * (differences < 1.5) * around / np.maximum(differences, 1) / REPEATED
    for border in np.flatnonzero(scores >= 1):  # lines that were interpolated are alike too
        lines = np.s_[..., border : border + 2]
        replaced = np.var(panel.stripes[lines], axis=1).sum()
        scores[0, border] *= replaced < 0.1 * np.var(panel.clean[lines], axis=1).sum()
    yield from panel.on_lines("repeat", scores, whole, repeated)
