"""The factor and core steps of P-BCD, for a batch of independent Tucker decompositions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, energy
from .extraction import Stack, leading_vectors, spectral_unfolding
from .proximal import hard_threshold, soft_threshold, stiefel_projection


class Tucker(NamedTuple):
    """G ×₁ X₁ ×₂ X₂ ×₃ X₃. The core is laid out like planes: (tensors, n₁, n₃, n₂)."""

    core: Array
    x1: Array
    x2: Array
    x3: Array

    @property
    def truncated(self) -> bool:
        return any(factor.shape[1] > factor.shape[2] for factor in self[1:])

    def planes(self) -> Array:
        return _along2(_along1(self.core, self.x1), self.x2)


@dataclass(frozen=True)
class Weights:
    """The weights of one term: ψ(G) + δ/2·‖R(L) − Y‖², with ψ = w‖G‖₁, or w‖G‖₀ if `hard`."""

    delta: float
    w: float | Array  # one for all tensors, or (tensors, 1, 1, 1)
    hard: bool
    alpha_x: float
    alpha_g: float

    def shrink(self, core: Array) -> Array:
        scaled = self.w / (self.delta + self.alpha_g)
        return (
            hard_threshold(core, (2 * scaled) ** 0.5) if self.hard else soft_threshold(core, scaled)
        )

    def penalty(self, core: Array) -> float:
        flat = core.reshape(len(core), -1)
        sizes = np.sum(flat != 0, axis=1) if self.hard else np.abs(flat).sum(1, np.float64)
        return float(np.sum(np.ravel(self.w) * sizes))


def hosvd(stack: Stack, ranks: tuple[int, int, int]) -> Tucker:
    """The truncated HOSVD that starts a phase, band mode first."""
    x3 = stack.spectral_basis(ranks[2])
    data = stack.contract(x3)
    x1 = _start_vectors(_cross1(data, data), ranks[0])
    x2 = _start_vectors(_cross2(data, data), ranks[1])
    return Tucker(_reduced(data, x1, x2), x1, x2, x3)


def _start_vectors(grams: Array, rank: int) -> Array:
    """Leading eigenvectors; a few of many come from two power steps, in half the time."""
    size = grams.shape[1]
    if size < 64 or 2 * rank > size:
        return leading_vectors(grams, rank)
    precise = grams.astype(np.float64)
    probes = np.random.default_rng(0).standard_normal((size, rank))
    span = np.linalg.qr(precise @ (precise @ probes)).Q
    return (span @ leading_vectors(span.mT @ precise @ span, rank)).astype(grams.dtype)


def update(stack: Stack, old: Tucker, weights: Weights) -> tuple[Tucker, Array]:
    """Update X₁, X₂, X₃ and G in turn. Return them, and R(L) in the new factors' coordinates."""
    damping = weights.alpha_x / weights.delta
    data = stack.contract(old.x3)
    x1 = stiefel_projection(_cross1(_along2(data, old.x2.mT), old.core) + damping * old.x1)
    partial = _along1(old.core, x1)
    x2 = stiefel_projection(_cross2(data, partial) + damping * old.x2)
    x3 = stiefel_projection(stack.correlate(_along2(partial, x2)) + damping * old.x3)
    return update_core(stack, Tucker(old.core, x1, x2, x3), weights)


def update_core(stack: Stack, old: Tucker, weights: Weights) -> tuple[Tucker, Array]:
    """The G step alone."""
    projected = _reduced(stack.contract(old.x3), old.x1, old.x2)
    if not weights.alpha_g:
        return old._replace(core=weights.shrink(projected)), projected
    core = old.core - projected
    core *= weights.alpha_g / (weights.delta + weights.alpha_g)
    core += projected
    return old._replace(core=weights.shrink(core)), projected


def first_update(
    stack: Stack, ranks: tuple[int, int, int], weights: Weights
) -> tuple[Tucker, Array]:
    """Start from the HOSVD and update once."""
    start = hosvd(stack, ranks)
    if not start.truncated:
        # An untruncated HOSVD is exact, so the factor steps would return it unchanged.
        return start._replace(core=weights.shrink(start.core)), start.core
    return update(stack, start, weights)


def misfit(stack: Stack, tucker: Tucker, projected: Array) -> float:
    """‖R(L) − Y‖², from R(L) in the factors' coordinates."""
    outside = stack.energy() - energy(projected) if tucker.truncated else 0.0
    return outside + energy(projected - tucker.core)


def stationarity(stack: Stack, tucker: Tucker) -> Array:
    """Squared norms of (I − XXᵀ)H, HᵀX − XᵀH and XᵀX − I, summed over the three factors."""
    core, x1, x2, x3 = tucker
    data, planes = stack.contract(x3), tucker.planes()
    error = planes - data
    flat = spectral_unfolding(planes)
    gradients = (
        _cross1(error, _along2(core, x2)),
        _cross2(error, _along1(core, x1)),
        x3 @ (flat @ flat.mT) - stack.correlate(planes),
    )
    sums = np.zeros(3)
    for x, gradient in zip((x1, x2, x3), gradients, strict=True):
        inner = x.mT @ gradient
        identity = np.eye(x.shape[2])
        sums += energy(gradient - x @ inner), energy(inner.mT - inner), energy(x.mT @ x - identity)
    return sums


def _reduced(planes: Array, x1: Array, x2: Array) -> Array:
    """Mode 2 comes first, as it shrinks the most."""
    return _along1(_along2(planes, x2.mT), x1.mT)


def _along1(planes: Array, matrices: Array) -> Array:
    return (matrices @ _unfolding1(planes)).reshape(len(planes), -1, *planes.shape[2:])


def _along2(planes: Array, matrices: Array) -> Array:
    return (_unfolding2(planes).mT @ matrices.mT).reshape(*planes.shape[:3], -1)


def _cross1(left: Array, right: Array) -> Array:
    return _unfolding1(left) @ _unfolding1(right).mT


def _cross2(left: Array, right: Array) -> Array:
    return _unfolding2(left) @ _unfolding2(right).mT


def _unfolding1(planes: Array) -> Array:
    return planes.reshape(*planes.shape[:2], -1)


def _unfolding2(planes: Array) -> Array:
    return planes.reshape(len(planes), -1, planes.shape[3]).mT
