"""Values far from the subspace: impulses stand alone, rare spectra have company."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, mixed
from .inpainting import fill_from_subspace
from .noise import Subspace

REACH = 2  # how many pixels away a value can influence the verdict on another
CLIP = 3  # σ. No single value counts for more, so that impulses cannot vouch for each other
# Half-widths in rows, columns and bands of a neighbourhood and of what is kept around it, and the
# mean score in it that makes a feature: over 5.5 standard errors, and well above the noise kept.
NEIGHBOURHOODS = (
    ((1, 1, 1), (1, 1, 3), 1.6),
    ((1, 1, 0), (1, 1, 0), 2.0),
    ((0, 0, 2), (0, 0, 3), 2.5),
)
BORDER = np.max([kept for _, kept, _ in NEIGHBOURHOODS], axis=0)


class Screened(NamedTuple):
    filled: Array  # the block, with missing values and impulses predicted from other bands
    coefficients: Array  # (rows, columns, rank)
    impulses: Array
    rare: Array
    wild_count: int  # lone values beyond 5σ


@dataclass(frozen=True)
class Screen:
    """Projects blocks of whitened spectra on a subspace, unswayed by gaps and impulses."""

    subspace: Subspace
    impulses: bool
    rare_spectra: bool
    wild_share: float = 0.0  # of values beyond 5σ: the more impulses, the less proof each needs

    @property
    def limit(self) -> float:
        """From how many σ a value is more likely an impulse than noise."""
        return float(np.clip(np.sqrt(-2 * np.log(self.wild_share + 1e-9)), 3, 5))

    def __call__(self, block: Array, missing: Array) -> Screened:
        filled = block.copy()
        coefficients = self._project(filled, missing)
        impulses, rare = np.zeros(block.shape, bool), np.zeros(block.shape, bool)
        if not (self.impulses or self.rare_spectra):
            return Screened(filled, coefficients, impulses, rare, 0)

        measured = filled.copy()
        scores = self._scores(measured, coefficients)
        # A giant impulse spills into its pixel's other bands, so it has to go first.
        if self.impulses and max(scores.max(), -scores.min()) > 2 * self.limit:
            suspects, standing = _suspects(scores, 2 * self.limit)
            impulses.put(suspects[standing > 2.5], True)
            coefficients = self._project(filled, _in_hit_pixels(missing, impulses))
            np.copyto(measured, filled, where=missing)
            scores = self._scores(measured, coefficients)
        if self.rare_spectra:
            rare = _rare(scores) & ~missing
        suspects, standing = _suspects(scores, self.limit)
        lone = ~rare.take(suspects)
        # An impulse inside a rare feature still stands out from the feature.
        lone[~lone] = standing[~lone] > 4 + 2.5 * _support(scores, suspects[~lone])
        if self.impulses:
            giants = impulses.any()
            impulses[:] = False
            impulses.put(suspects[lone & (standing > self.limit)], True)
            if giants or impulses.any():
                filled = measured
                coefficients = self._project(filled, _in_hit_pixels(missing, impulses))
        wild_count = np.count_nonzero(lone & (standing > 5))
        return Screened(filled, coefficients, impulses, rare, int(wild_count))

    def _project(self, block: Array, missing: Array) -> Array:
        bands = block.shape[2]
        fill_from_subspace(block.reshape(-1, bands), missing.reshape(-1, bands), *self.subspace)
        return mixed(block, self.subspace.basis)

    def _scores(self, block: Array, coefficients: Array) -> Array:
        strong = self.subspace.strong
        scores = mixed(coefficients[..., : len(strong.variances)], strong.basis.T)
        np.subtract(block, scores, out=scores)
        scores /= np.sqrt(np.maximum(1 - strong.leverage(), 0.2))
        return scores


def _in_hit_pixels(missing: Array, impulses: Array) -> Array:
    return (missing | impulses) & impulses.any(axis=2, keepdims=True)


def _suspects(scores: Array, limit: float) -> tuple[Array, Array]:
    """Flat indices of scores beyond `limit`, and their size against the rest of their pixel,
    since noise grows with the signal."""
    sizes = np.abs(scores).reshape(-1, scores.shape[2])
    suspects = np.flatnonzero(sizes > limit)
    level = np.maximum(np.einsum("ij->i", sizes) / sizes.shape[1], 1)
    return suspects, sizes.take(suspects) / level[suspects // sizes.shape[1]]


def _support(scores: Array, suspects: Array) -> Array:
    """How far each suspect's neighbours lean its way, along the axis where they lean most."""
    steps = np.array(scores.strides) // scores.itemsize
    around = scores.take(suspects[:, None, None] + steps[:, None] * [-1, 1], mode="clip")
    return np.maximum(around.mean(axis=2) * np.sign(scores.take(suspects))[:, None], 0).max(axis=1)


def _rare(scores: Array) -> Array:
    """Features that neighbouring bands or pixels confirm, and pixels that are odd in most bands."""
    clipped = np.clip(scores, -CLIP, CLIP)
    np.rint(clipped, out=clipped)
    power = np.vecdot(clipped, clipped) / scores.shape[2]
    spread = np.sqrt(max(float(np.median(power)), 1))
    # With a border of zeros, a shift along any axis is a shift of the flat array, which is faster.
    inner = tuple(slice(b, b + size) for b, size in zip(BORDER, scores.shape, strict=True))
    levels = np.zeros(scores.shape + 2 * BORDER, np.int8)
    levels[inner] = clipped
    inside, rare = np.zeros((2, *levels.shape), bool)
    inside[inner] = True
    for summed, kept, mean in NEIGHBOURHOODS:
        count = math.prod(2 * steps + 1 for steps in summed)
        centres = np.abs(_box(levels, summed)) > int(mean * spread * count)
        centres &= inside
        if centres.any():
            rare |= _box(centres, kept)
    return rare[inner] | (power > 0.6 * CLIP**2)[..., None]


def _box(values: Array, reach: tuple[int, int, int]) -> Array:
    """The sum over a box around each value inside the border; for booleans, whether any is set."""
    total = values.ravel()
    for stride, steps in zip(np.array(values.strides) // values.itemsize, reach, strict=True):
        if steps:
            source, total = total, total.copy()
            for shift in range(stride, (steps + 1) * stride, stride):
                total[shift:] += source[:-shift]
                total[:-shift] += source[shift:]
    return total.reshape(values.shape)
