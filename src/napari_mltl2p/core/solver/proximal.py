"""The proximal operators and the projection that make each P-BCD step exact."""

import numpy as np

from ..numerics.arrays import Array


def l2p_threshold(mu: float | Array, p: float) -> Array:
    """The norm up to which the ℓ2,p operator returns zero: β₀(2−p) / (2(1−p))."""
    return np.asarray((2 * mu * (1 - p)) ** (1 / (2 - p)) * (2 - p) / (2 * (1 - p)))


def l2p_weight(threshold: float | Array, p: float) -> Array:
    """The μ whose `l2p_threshold` is `threshold`."""
    return np.asarray((threshold * 2 * (1 - p) / (2 - p)) ** (2 - p) / (2 * (1 - p)))


def l2p_shrinkage(norms: Array, mu: float | Array, p: float) -> Array:
    """The factor t for which t·v minimises μ‖s‖₂ᵖ + ½‖s − v‖², given ‖v‖₂.

    Above the threshold, t is the root in [β₀/‖v‖, 1) of ν·p·t^(p−1) + t − 1, ν = μ‖v‖^(p−2).
    That function is convex and positive at 1, so Newton's method from 1 falls straight to it.
    """
    free = norms > l2p_threshold(mu, p)
    nu = np.broadcast_to(mu, norms.shape)[free] * norms[free].astype(np.float64) ** (p - 2)
    t = np.ones_like(nu)
    for _ in range(50):
        slope = nu * p * t ** (p - 2)
        step = (slope * t + t - 1) / (slope * (p - 1) + 1)
        t -= step
        if np.all(step < 1e-13):
            break
    factors = np.zeros(norms.shape)
    factors[free] = t
    return factors


def soft_threshold(values: Array, level: float | Array) -> Array:
    """The minimiser of level·‖g‖₁ + ½‖g − v‖²."""
    return values - np.clip(values, -level, level)


def hard_threshold(values: Array, level: float | Array) -> Array:
    """The minimiser of ½·level²·‖g‖₀ + ½‖g − v‖²."""
    return values * (np.abs(values) > level)


def stiefel_projection(matrices: Array) -> Array:
    """The nearest matrices with orthonormal columns: U·Vᵀ of each one's SVD.

    A·(AᵀA)^(−½) is the same and twice as fast. It squares the condition number, which shows
    as a loss of orthogonality; the matrices that suffer it take the SVD.
    """
    precise = matrices.astype(np.float64)
    squares, vectors = eigh(precise.mT @ precise)
    sizes = np.sqrt(np.maximum(squares, 1e-18 * squares.max(axis=1, keepdims=True) + 1e-300))
    nearest = (precise @ (vectors / sizes[:, None] @ vectors.mT)).astype(matrices.dtype)
    error = nearest.mT @ nearest - np.eye(matrices.shape[2], dtype=matrices.dtype)
    nearest -= nearest @ (error / 2)  # one Newton–Schulz step squares that error
    unsafe = np.abs(error).max(axis=(1, 2)) > np.finfo(matrices.dtype).eps ** 0.5
    if unsafe.any():
        left, _, right = np.linalg.svd(precise[unsafe], full_matrices=False)
        nearest[unsafe] = left @ right
    return nearest


def eigh(grams: Array) -> tuple[Array, Array]:
    """In float64, and in no particular order."""
    from ..numerics.kernels.eigen import LARGEST, WIDTH, eigen

    precise = np.ascontiguousarray(grams, np.float64)
    side_by_side = grams.ndim == 3 and 4 * len(grams) >= WIDTH and grams.shape[1] <= LARGEST
    return eigen(precise) if side_by_side else np.linalg.eigh(precise)
