"""Gives back to L what the threshold took from broad, faint features such as a plume.

    L + b/(b + c) · G(D − S − L),

where G is a Gaussian blur and b is the local power of L itself at that scale, so that flat ground
gets none of its noise back. It works on 2 × 2 means, which is enough at that scale.
"""

import numpy as np

from ..numerics.arrays import Array, relative, spans
from ..numerics.compiled import kernel
from ..numerics.parallel import Mapper

WIDTH = 0.9  # of G, in 2 × 2 means; with them and the way back, about 2 pixels
FAINTEST = 6e-4  # c, in σ²
REACH = 2  # of G
ROWS, MARGIN = 128, 16  # in one task, and beyond them that the blurs reach

Filter = tuple[Array, Array]  # along one axis: the (outputs, taps) inputs, and each tap's weight


def debiased(clean: Array, target: Array, sigma: float, run: Mapper) -> Array:
    result = np.empty_like(clean)

    def strip(rows: slice) -> None:
        outer = slice(max(rows.start - MARGIN, 0) // 2 * 2, rows.stop + MARGIN)
        own = clean[outer]
        halving, blur, doubling = zip(*map(_filters, own.shape[:2]), strict=True)
        level = _filtered(_filtered(own, halving), blur)
        power = _filtered(np.square(level - _filtered(level, blur)), blur)
        lost = _filtered(_filtered(target[outer] - own, halving), blur)
        lost *= power / (power + FAINTEST * sigma**2)
        np.add(clean[rows], _filtered(lost, doubling)[relative(rows, outer)], out=result[rows])

    list(run(strip, spans(len(clean), ROWS)))
    return result


def _filters(size: int) -> tuple[Filter, Filter, Filter]:
    """To means of two, G on those, and back by linear interpolation."""
    fine, coarse, taps = np.arange(size), np.arange(-(-size // 2)), np.arange(-REACH, REACH + 1)
    bell = np.exp(-((taps / WIDTH) ** 2) / 2)
    pairs = np.minimum(2 * coarse[:, None] + [0, 1], size - 1)
    around = np.pad(coarse, REACH, "symmetric")[coarse[:, None] + taps + REACH]
    nearest = np.clip(np.column_stack([fine // 2, fine // 2 + fine % 2 * 2 - 1]), 0, coarse[-1])
    return (pairs, np.full(2, 0.5)), (around, bell / bell.sum()), (nearest, np.array([0.75, 0.25]))


def _filtered(images: Array, filters: tuple[Filter, ...]) -> Array:
    (down, weights), (across, _) = filters
    result = np.zeros((len(down), len(across), images.shape[2]), images.dtype)
    _convolve(images, down, across, weights.astype(images.dtype), result)
    return result


@kernel
def _convolve(images: Array, down: Array, across: Array, weights: Array, out: Array) -> None:
    line, flat = np.empty_like(images[0]), images.reshape(len(images), -1)
    values = line.reshape(-1)
    for row in range(len(down)):
        values[:] = 0
        for tap, weight in enumerate(weights):
            for i in range(len(values)):
                values[i] += weight * flat[down[row, tap], i]
        for column in range(len(across)):
            for tap, weight in enumerate(weights):
                source = across[column, tap]
                for channel in range(line.shape[1]):
                    out[row, column, channel] += weight * line[source, channel]
