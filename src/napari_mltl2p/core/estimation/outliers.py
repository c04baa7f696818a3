"""Values far from the subspace: impulses stand alone, rare spectra have company."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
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
        return block @ self.subspace.basis

    def _scores(self, block: Array, coefficients: Array) -> Array:
        strong = self.subspace.strong
        scores = coefficients[..., : len(strong.variances)] @ strong.basis.T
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
    levels = np.rint(np.clip(scores, -CLIP, CLIP)).astype(np.int8)
    power = np.einsum("ijk->ij", levels * levels, dtype=np.int32) / scores.shape[2]
    spread = np.sqrt(max(float(np.median(power)), 1))
    rare = np.zeros(scores.shape, bool)
    rare[power > 0.6 * CLIP**2] = True
    for summed, kept, mean in NEIGHBOURHOODS:
        count = np.prod(2 * np.array(summed) + 1)
        centres = np.abs(_box(levels, summed)) > int(mean * spread * count)
        if centres.any():
            rare |= _box(centres, kept)
    return rare


def _box(values: Array, reach: tuple[int, int, int]) -> Array:
    """The sum over a box around each value; for booleans, whether any is set."""
    for axis, steps in enumerate(reach):
        if steps:
            source = np.moveaxis(values, axis, 0)
            values = values.copy()
            total = np.moveaxis(values, axis, 0)
            for step in range(1, steps + 1):
                total[step:] += source[:-step]
                total[:-step] += source[step:]
    return values
