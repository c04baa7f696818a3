"""The spectra in which the differences between adjacent lines stand out from their errors.

This is a maximum noise fraction transform (Green et al., 1988, doi:10.1109/36.3001), in which the
"noise" is the scene and each element's own stripes.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ..noise.model import FEWEST_BANDS
from ..subspace.basis import noise_edge, principal
from .differences import Differences

SCENE_RANK = 32  # the errors' covariance is full in so many eigenimages, and diagonal outside
SCENE_EDGE = 2.2  # a scene's steps have heavy tails, and reach this far beyond the noise edge
ELEMENT_EDGE = 2.5  # steps of sparse, independent offsets reach this far beyond the noise edge


class Channels(NamedTuple):
    """Spectral directions in which the steps stand out from their errors."""

    filters: Array  # (bands, channels): steps @ filters has unit error
    elements: Array  # (bands,): the variance of steps that each band has by itself


def find_channels(steps: Differences, segments: Array, basis: Array) -> Channels:
    """Diagonalise the steps' covariance T against R + D: the errors', and the elements' own."""
    root, (bands, rank) = np.sqrt(steps.trust), basis.shape
    count = int(np.count_nonzero(root))
    mean = steps.mean(segments) * root
    errors = (steps.errors(segments) * root).reshape(-1, bands)
    samples = count * len(segments)
    inside = errors @ basis
    scene = basis @ np.linalg.qr(inside).R.T / np.sqrt(samples)  # R = scene·sceneᵀ
    noise = np.sum((errors - inside @ basis.T) ** 2, axis=0) / samples
    noise = np.maximum(noise, 1e-3 * np.mean(errors**2) + 1e-12)
    edge = SCENE_EDGE * noise_edge(rank, count) * noise_edge(rank, 4 * samples)
    margin = ELEMENT_EDGE * noise_edge(bands, count) / edge
    spectra = np.empty((bands, 0))
    for _ in range(3):  # a factor analysis: D is what the channels found so far leave
        known = spectra.shape[1]
        taken = np.linalg.qr(np.hstack([basis[:, : max(bands // 2 - known, 0)], spectra])).Q
        freedom = np.maximum(1 - np.square(taken).sum(axis=1), 0.2) * (count - known)
        own = np.maximum(np.sum((mean - mean @ taken @ taken.T) ** 2, axis=0) / freedom, noise)
        if rank > bands // 2 and bands < FEWEST_BANDS:
            own = noise  # with so few bands, every stripe is a shared one
        filters = _standing_out(mean / np.sqrt(count), scene, own * margin, edge)[:, : count // 3]
        spectra = scene @ (scene.T @ filters) + margin * own[:, None] * filters
        if filters.shape[1] == known:
            break
    return Channels(filters, own - noise)


def _standing_out(rows: Array, scene: Array, own: Array, least: float) -> Array:
    """The v of rowsᵀ·rows·v = λ·N·v with λ > `least`, largest first, where vᵀNv = 1 and
    N = scene·sceneᵀ + diag(own)."""
    root = np.sqrt(own)[:, None]
    axes, sizes, _ = np.linalg.svd(scene / root, full_matrices=False)

    def evened(vectors: Array) -> Array:
        return vectors - axes * (1 - 1 / np.hypot(1, sizes)) @ (axes.T @ vectors)

    return evened(principal(evened(rows.T / root).T, least)[1]) / root
