"""Lines in L at which the scene's texture stops: stuck, lost, noisy or out of place.

The optics mix each line with the next, so even a road shares some texture with its verge.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array
from .panel import RUN, WHOLE_LINE, Panel, Runs, beside, dot, in_pairs, mix
from .suspects import Suspect

LAG = 3  # pixels along the line, over which texture is measured
UNRELATED = 0.36  # the share of their texture that two lines do not have in common, beyond usual
FLATTER = 2.9  # the logarithm of how much more texture the lines on both sides have


def broken_texture(panel: Panel) -> Iterator[Suspect]:
    texture = panel.difference(panel.destriped, LAG, 0)
    yield from _unrelated(panel, texture)
    yield from _flat(panel, texture)


def _unrelated(panel: Panel, texture: Array) -> Iterator[Suspect]:
    """Neighbouring lines whose textures do not correlate."""
    if panel.height < WHOLE_LINE:
        return
    whitener = panel.whitener(texture, noise=4)
    whitened = mix(whitener, texture)
    energy = dot(whitened, whitened)
    both = (energy[:, 1:] > 0) & (energy[:, :-1] > 0)  # are usable
    total = (energy[:, 1:] + energy[:, :-1]) * both
    own = total - 2 * dot(whitened[..., 1:], whitened[..., :-1])
    # Where there is little texture, or few usable pixels, the share says little.
    floor = 4 * np.sum(whitener**2) + 0.1 * total.mean()
    shares = own.mean(axis=0) / (total.mean(axis=0) + floor)
    usual = np.median(shares[both.any(axis=0)]) if both.any() else 0
    enough = both.sum(axis=0) >= WHOLE_LINE - LAG
    scores = in_pairs(enough * (shares - usual)[None]) / UNRELATED

    def spectra(_: slice, border: int) -> Array:
        return texture[..., border + 1] - texture[..., border]

    yield from panel.on_lines("break", scores, Runs.parts(panel.height, 1), spectra)


def _flat(panel: Panel, texture: Array) -> Iterator[Suspect]:
    """Runs with next to no texture, between lines that have it."""
    runs = Runs.sliding(texture.shape[1], 2 * RUN // 3)
    levels = runs(np.log(dot(texture, texture) + 2 * len(texture)))  # the noise bounds them
    sides = np.array([beside(levels, reach) for reach in (1, 2, 3)])
    abrupt, enclosed = sides[0].max(axis=0), sides.max(axis=0).min(axis=0)
    full = runs(~(panel.usable[LAG:] & panel.usable[:-LAG])) == 0
    scores = full * (np.minimum(abrupt, enclosed) - levels) / FLATTER

    def spectra(rows: slice, line: int) -> Array:
        return texture[:, rows, max(line - 3, 0) : line + 4]

    yield from panel.on_lines("break", scores, runs, spectra)
