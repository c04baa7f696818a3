"""Predicts each value from its pixel's other bands and the lines beside it.

Values are (places along the lines, lines, bands). Their elements may have any faults of their own.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, gram, median, mixed
from ..noise.model import NORMAL_MEDIAN, regression_noise
from ..subspace.basis import WEAKEST_SIGNAL, Subspace, leading, spectrum

CLIP = 3.0  # times the usual residual of its pixel: a value beyond it counts less
SCENE_EDGE = 2.0  # times what adjacent lines have in common by chance


class Prediction(NamedTuple):
    scene: Array
    noise: Array  # (bands,): what it misses of a sound value
    smoother: Array  # (bands, bands): projects a spectrum, less the mean, on the scene's subspace


def predict(values: Array, missing: Array, trust: Array) -> Prediction:
    """`missing` values hold a guess. `trust` is each pixel's weight."""
    trust = trust + np.float32(1e-9)  # a strip may hold no data at all
    samples, root = trust.size, np.sqrt(trust)

    def covariance(block: Array) -> Array:  # offsets drop out of it, whatever their size
        return gram((block - block.mean(axis=0)) * root) / trust.sum()

    sigma = np.maximum(regression_noise(covariance(values), samples), 1e-3).astype(np.float32)
    own = (values - values.mean(axis=(0, 1))) / sigma
    basis = _shared_basis(own * root)
    images, rank = mixed(own, basis), basis.shape[1]
    padded = np.pad(images, ((0, 0), (1, 1), (0, 0)), "reflect")
    beside = (padded[:, 2:] + padded[:, :-2]) / 2
    both = covariance(np.dstack([images, beside]))
    beside *= both.diagonal(rank) / (both.diagonal()[rank:] + 1e-12)
    own -= mixed(beside, basis.T)
    variances, turn = spectrum(covariance(images - beside))
    space = Subspace(basis @ turn, np.maximum(variances - 1, WEAKEST_SIGNAL))
    noise = _freedom(space) ** -0.5
    mended = own.copy()
    for _ in range(2):  # gaps and spikes would spoil the prediction of the other bands
        residual = unpredicted(mended, space)
        residual -= residual.mean(axis=0)
        mended += despiked(residual / noise, missing) * noise - residual
    scene = values - (own - mended + unpredicted(mended, space)) * sigma
    return Prediction(scene, noise * sigma, basis / sigma[:, None] @ (basis.T * sigma))


def unpredicted(values: Array, space: Subspace) -> Array:
    """What the other bands do not predict of each."""
    fitted = mixed(mixed(values, space.wiener.astype(np.float32)), space.basis.T.astype(np.float32))
    return (values - fitted) / _freedom(space)


def _freedom(space: Subspace) -> Array:
    """The diagonal of its precision."""
    return np.maximum(1 - np.vecdot(space.basis, space.wiener), 1e-12).astype(np.float32)


def despiked(residual: Array, missing: Array) -> Array:
    """Residuals in units of their noise, cut to what is usual in their pixel; 0 in the gaps."""
    limit = CLIP * _usual(residual) * ~missing
    return np.clip(residual, -limit, limit)


def robust_weights(residual: Array, missing: Array) -> Array:
    """For residuals in units of their noise."""
    return ~missing / np.maximum(_usual(residual), np.abs(residual) / CLIP) ** 2


def _shared_basis(values: Array) -> Array:
    """The spectra that adjacent lines have in common. In a plain covariance, the faults of a few
    bright pixels would pass for scene. Here they give as many negative eigenvalues as positive."""
    one, other = values[:, 1:], values[:, :-1]
    powers, vectors = leading((gram(one + other) - gram(one - other)) / one[..., 0].size)
    rank = np.clip(np.count_nonzero(powers > -SCENE_EDGE * powers[-1]), 1, len(powers) // 2 + 1)
    return vectors[:, :rank].astype(np.float32)


def _usual(residual: Array) -> Array:
    """The noise of each pixel. It is larger in bright ones, and in materials that are rare."""
    return np.maximum(median(np.abs(residual))[..., None] / NORMAL_MEDIAN, 1)
