"""Lines in L at which the scene's texture breaks off: stuck, lost, noisy or out of place.

The optics mix each line with the next, so even a road shares some texture with its verge.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ...numerics.arrays import Array, running_median
from .panel import WHOLE_LINE, Panel, Runs, dot, in_pairs, mix
from .suspects import Suspect

LAG = 3  # pixels along the line, over which texture is measured
UNRELATED = 0.4  # the share of their texture that two lines lack in common, beyond those nearby
ALONE = 0.75  # what the share counts for at a lone border, such as a tear
SLIPS, WIDEST = np.r_[-12:-1, 2:13], 4  # pixels along a line, and lines that slip together
SLIPPED = 0.9  # by how much the textures correlate better on both sides, times √pixels
CHANNELS = 4  # with the most texture, in which that is measured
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


def slipped_lines(panel: Panel) -> Iterator[Suspect]:
    """Lines that fit both their neighbours better some pixels further on. A slanted edge in the
    scene fits one neighbour further on, and the other further back."""
    if panel.height < WHOLE_LINE:
        return
    texture = panel.difference(panel.destriped, 1, 0)
    end = len(panel.bands) // 3 + 1  # of two detectors, one may slip alone
    ends = panel.basis[:end], panel.basis[-end:]
    scores = np.max([_slips(panel, texture, basis) for basis in ends], axis=0)

    def spectra(_: slice, border: int) -> Array:
        return texture[..., border + 1] - texture[..., border]

    yield from panel.on_lines("break", scores[None], Runs.parts(panel.height, 1), spectra)


def _slips(panel: Panel, texture: Array, basis: Array) -> Array:
    """For each border, in the bands that these rows of the basis make."""
    texture = mix(np.linalg.qr(basis).R, texture)
    signs = mix(panel.whitener(texture, noise=len(basis))[-CHANNELS:], texture)
    energy = dot(signs, signs)
    signs /= np.sqrt(energy + np.median(energy) + 1e-9)  # or one bright object would decide
    size = fft.next_fast_len(panel.height + SLIPS.max(), real=True)
    waves = fft.rfft(signs, size, axis=1)
    fits = fft.irfft(dot(waves[..., 1:], waves[..., :-1].conj()), size, axis=0)
    gains = (fits[SLIPS] - np.maximum(fits[0], 0)) / np.sqrt(panel.height) / SLIPPED
    scores = np.zeros(fits.shape[1])
    for width in range(1, WIDEST + 1):
        both = np.minimum(gains[:, :-width], gains[::-1, width:]).max(axis=0)
        for side in (scores[:-width], scores[width:]):
            np.maximum(side, both, out=side)
    return scores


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
