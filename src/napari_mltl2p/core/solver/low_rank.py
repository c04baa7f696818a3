"""One low-rank term of the objective: its extraction operator, factors and cores."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..inputs.settings import BlockScale, Phase, Scale, Settings
from ..numerics.arrays import Array
from ..numerics.parallel import Mapper
from . import tucker
from .extraction import LARGEST_SMALL, Groups, block_groups, stack
from .matching import matched_groups
from .problem import Problem
from .tucker import Tucker, Weights

SETTLED_THRESHOLD = 1 / 8  # of the first


class _Stored(NamedTuple):
    """A decomposition between iterations. Hard-thresholded cores are mostly zero, and dense
    ones would take several times the cube's memory."""

    shape: tuple[int, ...]
    nonzero: Array | None
    values: Array
    factors: tuple[Array, ...]

    @classmethod
    def pack(cls, full: Tucker, sparse: bool) -> "_Stored":
        if not sparse:
            return cls(full.core.shape, None, full.core, full[1:])
        nonzero = full.core.ravel() != 0
        return cls(full.core.shape, np.packbits(nonzero), full.core.compress(nonzero), full[1:])

    def unpack(self) -> Tucker:
        if self.nonzero is None:
            return Tucker(self.values, *self.factors)
        core = np.zeros(self.shape, self.values.dtype)
        core.ravel()[np.flatnonzero(np.unpackbits(self.nonzero).view(bool))] = self.values
        return Tucker(core, *self.factors)


@dataclass(frozen=True)
class Update:
    """What one batch gives back: its part of Rᵀ(Y), and of ψ(G) + δ/2·‖R(L) − Y‖² at the old L."""

    box: tuple[slice, slice, slice]
    put_back: Array
    value: float


class LowRankTerm:
    """ψ(G) + δ/2·‖R(L) − G ×₁ X₁ ×₂ X₂ ×₃ X₃‖² for one scale."""

    def __init__(
        self,
        groups: list[Groups],
        problem: Problem,
        scale: Scale,
        phase: Phase,
        settings: Settings,
    ) -> None:
        self.groups, self._variances = groups, problem.variances
        self.ranks = fitted_ranks(scale, groups[0].shape)
        self.overlap = _overlap(groups, problem.start.shape)
        delta = scale.delta
        if not isinstance(scale, BlockScale):
            delta /= float(np.median(self.overlap))
        hard = settings.extensions.hard_threshold
        # The fewer the planes, the more the factors bend to their noise and pile it up.
        level = (
            phase.threshold * settings.strength * problem.sigma * (1 + 2.3 / self.ranks[2] ** 1.5)
        )
        self._held = settings.extensions.settles()
        full_rank = self.ranks == groups[0].shape and max(self.ranks) <= LARGEST_SMALL
        self._small = self._held and full_rank and problem.basis is not None
        # Undamped, the G step needs no old core, and those take more memory than the cube.
        alpha_g = 0.0 if self._held else phase.alpha_g
        w = (delta + alpha_g) * level**2 / 2 if hard else phase.w * settings.strength
        self.weights = Weights(delta, w, hard, phase.alpha_x, alpha_g)
        self._stored: list[_Stored | None] = [None] * len(groups)

    def update(self, index: int, cube: Array, keep: bool, keep_core: bool, settled: bool) -> Update:
        """Take the factor and core steps for one batch. Batches may run side by side.

        The factors may be held, and the threshold is lower once `settled`; neither can raise Φ.
        At the full threshold, each iteration would cut into what the last one kept.
        """
        groups, stored = self.groups[index], self._stored[index]
        weights = self._weights_of(groups, SETTLED_THRESHOLD**2 if settled else 1)
        if self._small:
            return self._update_small(index, cube, weights, keep, keep_core)
        tensors = stack(cube, groups, self.ranks[2])
        if stored is None:
            new, projected = tucker.first_update(tensors, self.ranks, weights)
        else:
            step = tucker.update_core if self._held else tucker.update
            new, projected = step(tensors, stored.unpack(), weights)
        kept = new if keep_core or not self._held else new._replace(core=new.core[:0])
        self._stored[index] = _Stored.pack(kept, sparse=self.weights.hard) if keep else None
        misfit = tucker.misfit(tensors, new, projected)
        value = weights.penalty(new.core) + weights.delta / 2 * misfit
        put_back = tensors.put_back(new.planes(), new.x3).reshape(cube[groups.box].shape)
        return Update(groups.box, put_back, value)

    def _update_small(
        self, index: int, cube: Array, weights: Weights, keep: bool, keep_core: bool
    ) -> Update:
        """The same for eigenimages with held factors at full rank."""
        from .full_rank import FullRankBatch

        groups, stored = self.groups[index], self._stored[index]
        batch = FullRankBatch(cube, groups)
        new = Tucker(np.empty(0, np.float32), *(stored.factors if stored else batch.factors()))
        levels = np.sqrt(2 * np.ravel(weights.w) / weights.delta) * np.ones(len(groups.second))
        put_back, squares = batch.thresholded(new[1:], levels.astype(np.float32))
        if keep_core:
            new = tucker.update_core(stack(cube, groups, self.ranks[2]), new, weights)[0]
        self._stored[index] = _Stored.pack(new, sparse=True) if keep else None
        return Update(groups.box, put_back, weights.delta / 2 * squares)

    def _weights_of(self, groups: Groups, factor: float) -> Weights:
        """Each tensor's threshold follows the noise of its own pixels."""
        w = self.weights.w * factor
        if self._variances is not None and self.weights.hard:
            variances = self._variances[groups.box[:2]].ravel().take(groups.pixels())
            w = np.float32(w) * variances.mean(axis=(1, 2)).reshape(-1, 1, 1, 1)
        return replace(self.weights, w=w)

    def stationarity(self, index: int, cube: Array) -> Array:
        stored = self._stored[index]
        assert stored is not None, "the batch has not been updated yet"
        return tucker.stationarity(stack(cube, self.groups[index], self.ranks[2]), stored.unpack())


def low_rank_terms(
    problem: Problem, guide: Array, phase: Phase, settings: Settings, run: Mapper
) -> dict[str, LowRankTerm]:
    """The terms that are switched on in `phase`, by name. Patches are matched in `guide`."""
    terms = {}
    for name, scale in phase.scales().items():
        if isinstance(scale, BlockScale):
            groups = block_groups(guide.shape, fitted_block(scale, guide.shape))
        else:
            groups = matched_groups(guide, problem.holes, scale, run)
        terms[name] = LowRankTerm(groups, problem, scale, phase, settings)
    return terms


def fitted_block(scale: BlockScale, shape: tuple[int, ...]) -> tuple[int, ...]:
    asked = (scale.rows, scale.columns, scale.bands)
    return tuple(min(block or size, size) for block, size in zip(asked, shape, strict=True))


def fitted_ranks(scale: Scale, shape: tuple[int, ...]) -> tuple[int, int, int]:
    def fit(rank: int | None, size: int, share: float) -> int:
        return min(rank or max(round(share * size), 1), size)

    return (
        fit(scale.rank1, shape[0], scale.rank_share),
        fit(scale.rank2, shape[1], scale.rank_share),
        fit(scale.rank3, shape[2], 1),
    )


def _overlap(groups: list[Groups], shape: tuple[int, ...]) -> Array:
    """W = RᵀR, with a single band if it is the same in all of them."""
    full_band = groups[0].shape[2] == shape[2]
    overlap = np.zeros((*shape[:2], 1 if full_band else shape[2]), np.float32)
    for batch in groups:
        overlap[batch.box] += batch.counts()
    return overlap
