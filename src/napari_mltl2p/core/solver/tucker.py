"""The factor and core steps of P-BCD, for a batch of independent Tucker decompositions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, energy
from .extraction import Stack, leading_vectors, spectral_unfolding
from .proximal import hard_threshold, soft_threshold, stiefel_projection


class Tucker(NamedTuple):
    """G ×₁ X₁ ×₂ X₂ ×₃ X₃. The core is laid out like planes: (tensors, n₁, n₃, n₂)."""

    core: Array
    x1: Array
    x2: Array
    x3: Array

    def planes(self) -> Array:
        return _along2(_along1(self.core, self.x1), self.x2)


@dataclass(frozen=True)
class Weights:
    """The weights of one term: ψ(G) + δ/2·‖R(L) − Y‖², with ψ = w‖G‖₁, or w‖G‖₀ if `hard`."""

    delta: float
    w: float
    hard: bool
    alpha_x: float
    alpha_g: float

    def shrink(self, core: Array) -> Array:
        scaled = self.w / (self.delta + self.alpha_g)
        return (
            hard_threshold(core, (2 * scaled) ** 0.5) if self.hard else soft_threshold(core, scaled)
        )

    def penalty(self, core: Array) -> float:
        size = np.count_nonzero(core != 0) if self.hard else np.abs(core).sum(dtype=np.float64)
        return self.w * float(size)


def hosvd(stack: Stack, ranks: tuple[int, int, int]) -> tuple[Tucker, Array]:
    """The truncated HOSVD that starts a phase, band mode first, and R(L) ×₃ X₃ᵀ."""
    x3 = stack.spectral_basis(ranks[2])
    data = stack.contract(x3)
    x1 = leading_vectors(_cross1(data, data), ranks[0])
    x2 = leading_vectors(_cross2(data, data), ranks[1])
    return Tucker(_along2(_along1(data, x1.mT), x2.mT), x1, x2, x3), data


def update(stack: Stack, old: Tucker, weights: Weights) -> tuple[Tucker, Array]:
    """Update X₁, X₂, X₃ and G in turn. Return them, and R(L) ×₃ X₃ᵀ with the new X₃."""
    damping = weights.alpha_x / weights.delta
    data = stack.contract(old.x3)
    x1 = stiefel_projection(_cross1(data, _along2(old.core, old.x2)) + damping * old.x1)
    partial = _along1(old.core, x1)
    x2 = stiefel_projection(_cross2(data, partial) + damping * old.x2)
    x3 = stiefel_projection(stack.correlate(_along2(partial, x2)) + damping * old.x3)
    data = stack.contract(x3)
    core = _along2(_along1(data, x1.mT), x2.mT)
    core += (old.core - core) * (weights.alpha_g / (weights.delta + weights.alpha_g))
    return Tucker(weights.shrink(core), x1, x2, x3), data


def first_update(
    stack: Stack, ranks: tuple[int, int, int], weights: Weights
) -> tuple[Tucker, Array]:
    """Start from the HOSVD and update once."""
    start, data = hosvd(stack, ranks)
    if all(factor.shape[1] == factor.shape[2] for factor in start[1:]):
        # An untruncated HOSVD is exact, so the factor steps would return it unchanged.
        return start._replace(core=weights.shrink(start.core)), data
    return update(stack, start, weights)


def misfit(stack: Stack, x3: Array, data: Array, planes: Array) -> float:
    """‖R(L) − Y‖², from data = R(L) ×₃ X₃ᵀ and Y = planes ×₃ X₃."""
    outside = 0.0 if x3.shape[1] == x3.shape[2] else stack.energy() - energy(data)
    return outside + energy(data - planes)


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
