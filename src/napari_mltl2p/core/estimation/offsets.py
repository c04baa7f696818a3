"""One offset for each fibre and band.

A fibre's mean spectrum is m = μ + E·c + offset + noise. The subspace E tells the scene's part c
from stripes that differ from band to band. What it cannot tell, the neighbours do: where the
scene is flat, two adjacent fibres see the same thing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from ..arrays import Array
from .mixture import Mixture
from .noise import FEWEST_BANDS, Subspace

ROUNDS = 7


class Links(NamedTuple):
    """How the scene's coefficients c differ from each fibre to the next."""

    step: Array  # (fibres − 1, rank): as the pixels suggest, whatever the offsets
    doubt: Array  # (fibres − 1, rank): a sample of the error of `step`
    weight: Array  # (fibres − 1, 1): about 1, and 0 where two fibres never meet


@dataclass(frozen=True)
class Profiles:
    """All that the fit needs from the pixels, in units of σ."""

    means: Array  # (fibres, bands)
    counts: Array  # (fibres, bands): usable values behind each mean
    subspace: Subspace
    links: Links
    unit: Array | float = 1.0  # that σ in terms of the final one


def fit_offsets(profiles: Profiles, sensitivity: float) -> Array:
    """Return the (fibres, bands) offsets, by iteratively reweighted least squares."""
    counts = profiles.counts
    basis = profiles.subspace.basis.astype(np.float64)
    bands, rank = basis.shape
    products = (basis[:, :, None] * basis[:, None, :]).reshape(bands, -1)
    seen = counts > 0
    with np.errstate(divide="ignore"):
        noise = 1 / (counts * sensitivity**2)
    centre = np.sum(profiles.means * counts, axis=0) / np.maximum(counts.sum(axis=0), 1)
    means = (profiles.means - centre) * seen

    rough = _rough_offsets(means, basis, profiles.links) * seen
    mixture = Mixture.guess(rough, noise)
    weights = 1 / (noise + mixture.posterior(rough, noise).variance)
    for _ in range(ROUNDS):
        information = (weights @ products).reshape(-1, rank, rank)
        scene, covariance = _solve_scene(information, (weights * means) @ basis, profiles)
        residual = means - scene @ basis.T
        shift = np.sum(weights * residual, axis=0) / (weights.sum(axis=0) + 1e-30)
        means, residual = (means - shift) * seen, (residual - shift) * seen
        # Judge each value by a fit that leaves it out, or it would hide behind its own pull.
        variance = covariance.reshape(len(means), -1) @ products.T
        freedom = np.maximum(1 - weights * variance, 0.02)
        alone, doubt = residual / freedom, noise + variance / freedom
        mixture = mixture.refitted(alone, doubt)
        posterior = mixture.posterior(alone, doubt)
        weights = 1 / (noise + posterior.variance)

    offsets = posterior.mean
    outside = residual
    for fibre in _scene_lines(outside, noise + mixture.dense):
        jagged = outside[fibre] - ndimage.median_filter(outside[fibre], 5, mode="mirror")
        own_doubt = np.maximum(
            np.median(np.diff(outside[fibre]) ** 2) - mixture.dense, noise[fibre]
        )
        offsets[fibre] = mixture.posterior(jagged, own_doubt).mean
    return offsets * seen * profiles.unit


def _rough_offsets(means: Array, basis: Array, links: Links) -> Array:
    """Values as large as the offsets, to start from."""
    bands, rank = basis.shape
    if 2 * rank <= bands:
        return means - means @ basis @ basis.T
    # The subspace leaves too little over, so look for a jump up and a jump back down.
    jumps = np.pad(np.diff(means, axis=0) - links.step @ basis.T, ((1, 1), (0, 0)), "edge")
    jumps[0], jumps[-1] = -jumps[0], -jumps[-1]
    spikes = np.median([jumps[:-1], -jumps[1:], np.zeros_like(means)], axis=0)
    in_most_bands = np.median(np.abs(spikes), axis=1, keepdims=True)  # as a road would be
    return np.sign(spikes) * np.maximum(np.abs(spikes) - in_most_bands * (bands > 2), 0)


def _scene_lines(outside: Array, doubt: Array) -> Array:
    """Fibres that leave the subspace in most bands, and smoothly: a material of their own,
    such as a road. Stripes jump from band to band."""
    if outside.shape[1] < FEWEST_BANDS:
        return np.empty(0, int)
    scores = np.abs(outside) / np.sqrt(doubt)
    steps = np.median(np.abs(np.diff(outside, axis=1)), axis=1)
    smooth = steps < 0.9 * np.median(np.abs(outside), axis=1)  # 1.4 for independent bands
    return np.flatnonzero(smooth & (np.median(scores, axis=1) > 2))


def _solve_scene(information: Array, evidence: Array, profiles: Profiles) -> tuple[Array, Array]:
    """The fibres' coefficients c, from their own spectra and their links, and their covariance."""
    links, variances = profiles.links, profiles.subspace.variances
    count, rank = evidence.shape
    diagonal = np.arange(rank)
    own_covariance = np.linalg.inv(information + np.diag(0.01 / (variances + 1)))
    alone = (own_covariance @ evidence[..., None])[..., 0]
    blur = own_covariance[:, diagonal, diagonal]

    # Heavy tails on both priors keep a road along a fibre from being smoothed into a stripe.
    length = np.maximum(profiles.counts.max(axis=1), 1)[:, None]
    trust = 1 / (blur + np.median(blur, axis=0))
    size = np.sum(trust * (alone**2 - blur), axis=0) / trust.sum(axis=0)
    size = np.maximum(size, 2 * (variances + 0.1) / length)
    prior = 1 / np.maximum(size, alone**2 / 4 - blur)
    firmness = links.weight / (np.mean(links.weight * links.doubt**2, axis=0) + 1e-3)
    errors = np.diff(alone, axis=0) - links.step
    surprise = np.mean(errors**2 * firmness / (1 + firmness * (blur[1:] + blur[:-1])), axis=1)
    stiffness = firmness / np.maximum(surprise / 2, 1)[:, None] ** 2

    forces, springs = (np.pad(a, ((1, 1), (0, 0))) for a in (stiffness * links.step, stiffness))
    held = springs[1:] + springs[:-1]
    banded = np.zeros((rank + 1, count, rank))
    for below in range(rank):
        banded[below, :, : rank - below] = np.diagonal(information, -below, 1, 2)
    banded[0] += prior + held
    banded[rank, :-1] = -stiffness
    right = evidence - np.diff(forces, axis=0)
    scene = linalg.solveh_banded(banded.reshape(rank + 1, -1), right.ravel(), lower=True)
    # For the covariance, each link pulls as hard as it and its far end allow. That end is
    # about as firm as a fibre in an endless even chain.
    sure = 1 / blur + prior
    far = np.sqrt(sure * (sure + 2 * held))
    prior[1:] += stiffness * far[:-1] / (stiffness + far[:-1])
    prior[:-1] += stiffness * far[1:] / (stiffness + far[1:])
    return scene.reshape(count, rank), np.linalg.inv(information + prior[..., None] * np.eye(rank))
