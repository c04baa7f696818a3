"""Gives back to L what the threshold took from broad, faint features such as a plume.

    L + b/(b + c) · G(D − S − L),

where G is a Gaussian blur and b is the local power of L itself at that scale, so that flat ground
gets none of its noise back. It works on 2 × 2 means, which is enough at that scale.
"""

import numpy as np
from scipy import ndimage

from ..arrays import Array, spans
from ..parallel import Mapper

WIDTH = 0.9  # of G, in 2 × 2 means; with them and the way back, about 2 pixels
FAINTEST = 6e-4  # c, in σ²
CHANNELS = 4  # in one task


def debiased(clean: Array, target: Array, sigma: float, run: Mapper) -> Array:
    result = np.empty_like(clean)
    rows, columns, channels = clean.shape

    def some(part: slice) -> None:
        level = _blurred(_halved(clean[..., part]))
        power = _blurred(np.square(level - _blurred(level)))
        lost = _blurred(_halved(target[..., part] - clean[..., part]))
        lost *= power / (power + FAINTEST * sigma**2)
        result[..., part] = clean[..., part] + _doubled(lost)[:rows, :columns]

    list(run(some, spans(channels, CHANNELS)))
    return result


def _blurred(images: Array) -> Array:
    return ndimage.gaussian_filter(images, WIDTH, radius=2, axes=(0, 1))


def _halved(images: Array) -> Array:
    even = np.pad(images, [(0, size % 2) for size in images.shape[:2]] + [(0, 0)], "edge")
    return (even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4


def _doubled(images: Array) -> Array:
    """By linear interpolation."""
    for _ in range(2):
        padded = np.pad(images, ((1, 1), (0, 0), (0, 0)), "edge") / 4
        halves = np.stack([padded[:-2], padded[2:]], axis=1) + 0.75 * images[:, None]
        images = halves.reshape(-1, *images.shape[1:]).swapaxes(0, 1)
    return images
