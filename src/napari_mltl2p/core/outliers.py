"""Values far from the subspace: impulses stand alone, rare spectra have company."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .inpainting import fill_from_subspace
from .noise import Subspace

REACH = 3  # how many pixels away a value can influence the verdict on another
CLIP = 3.0  # no single value counts for more, so that impulses cannot vouch for each other
SEED = 3.5
COHERENT = 4.5  # standard scores of a neighbourhood's sum

_BOX = np.indices((3, 3, 5)).reshape(3, -1) - np.array([[1], [1], [2]])
_BOX = _BOX[:, _BOX.any(axis=0)]
_NEIGHBOURHOODS = np.stack(
    [
        _BOX[2] == 0,  # the same band
        ~_BOX[:2].any(axis=0),  # the same pixel
        np.abs(_BOX[2]) <= 1,
    ],
    axis=1,
).astype(np.float32)


class Screened(NamedTuple):
    filled: Array  # the block, with missing values and impulses predicted from other bands
    coefficients: Array  # (rows, columns, rank)
    impulses: Array
    rare: Array
    wild_count: int  # values beyond 4σ


@dataclass(frozen=True)
class Screen:
    """Projects blocks of whitened spectra on a subspace, unswayed by gaps and impulses."""

    subspace: Subspace
    impulses: bool
    rare_spectra: bool
    wild_share: float = 0.0  # of values beyond 4σ: the more impulses, the less proof each needs

    @property
    def limit(self) -> float:
        """From how many σ a value is more likely an impulse than noise."""
        beyond_chance = max(self.wild_share - 1e-4, 1e-9)
        return float(np.clip(np.sqrt(2 * np.log(1 / beyond_chance)), 3, 5))

    def __call__(self, block: Array, missing: Array) -> Screened:
        filled = block.copy()
        coefficients = self._project(filled, missing)
        nothing = np.zeros(block.shape, bool)
        if not (self.impulses or self.rare_spectra):
            return Screened(filled, coefficients, nothing, nothing, 0)

        scores = filled - coefficients @ self.subspace.basis.T
        scores /= np.sqrt(np.maximum(1 - self.subspace.leverage(), 0.2))
        sizes = np.abs(scores)
        limit = self.limit
        seeds = np.flatnonzero(sizes > min(SEED, limit))
        # Noise grows with the signal, and one huge impulse spills into its pixel's other bands.
        level = np.maximum(sizes.mean(axis=2), 1).ravel()
        standing = sizes.take(seeds) / level[seeds // block.shape[2]]
        rare = (
            _rare(scores, sizes, seeds[sizes.take(seeds) > SEED]) if self.rare_spectra else nothing
        )
        lone = ~rare.take(seeds)
        impulses = nothing.copy()
        if self.impulses and (found := seeds[lone & (standing > limit)]).size:
            impulses.put(found, True)
            hit = impulses.any(axis=2, keepdims=True)
            coefficients = self._project(filled, (missing | impulses) & hit)
        wild_count = np.count_nonzero(lone & (standing > 4))
        return Screened(filled, coefficients, impulses, rare & ~missing, int(wild_count))

    def _project(self, block: Array, missing: Array) -> Array:
        bands = block.shape[2]
        fill_from_subspace(block.reshape(-1, bands), missing.reshape(-1, bands), *self.subspace)
        return block @ self.subspace.basis


def _rare(scores: Array, sizes: Array, seeds: Array) -> Array:
    """Features that neighbouring bands or pixels confirm, and pixels that are odd in most bands."""
    rare = np.zeros(scores.shape, bool)
    rare[2 * np.count_nonzero(sizes > 2.5, axis=2) > scores.shape[2]] = True
    seeds = seeds[~rare.take(seeds)]
    padded = np.pad(np.clip(scores, -CLIP, CLIP), ((1, 1), (1, 1), (2, 2)))
    strides = np.array(padded.strides) // padded.itemsize
    steps = strides @ _BOX
    at = strides @ (np.array(np.unravel_index(seeds, scores.shape)) + np.array([[1], [1], [2]]))
    signs = np.sign(padded.take(at))
    sums = signs[:, None] * (padded.take(at[:, None] + steps) @ _NEIGHBOURHOODS)
    spread = np.sqrt(np.square(padded[::2, ::2]).sum() * 4 / scores.size)
    confirmed = (sums > COHERENT * max(spread, 1) * np.sqrt(_NEIGHBOURHOODS.sum(axis=0))).any(
        axis=1
    )
    if not confirmed.any():
        return rare

    # Grow each confirmed value over the neighbours whose own run of bands leans the same way.
    around = at[confirmed, None] + np.append(steps, 0)
    lean = (
        sum(padded.take(around + band, mode="clip") for band in (-1, 0, 1)) * signs[confirmed, None]
    )
    grown = np.zeros(padded.shape, bool)
    grown.put(around[lean > 3], True)
    grown.put(at[confirmed], True)
    return rare | grown[1:-1, 1:-1, 2:-2]
