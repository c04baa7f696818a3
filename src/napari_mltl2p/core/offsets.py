"""One offset for each fibre and band.

A fibre's mean spectrum is m = μ + E·c + offset + noise. The subspace E tells the scene's part c
from stripes that differ from band to band. What it cannot tell, the neighbours do: where the
scene is flat, two adjacent fibres see the same thing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from .arrays import Array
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

    mixture = Mixture.guess(_rough_offsets(means, basis, profiles.links), noise)
    weights = 1 / (noise + mixture.dense + 1 / ROUNDS)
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
    outside = means - means @ basis @ basis.T
    for fibre in _scene_lines(outside, residual / np.sqrt(noise + mixture.dense)):
        jagged = outside[fibre] - ndimage.median_filter(outside[fibre], 7, mode="nearest")
        own_doubt = np.maximum(np.median(jagged**2) / 0.2 - mixture.dense, noise[fibre])
        offsets[fibre] = mixture.posterior(jagged, own_doubt).mean
    return offsets * seen * profiles.unit


def _rough_offsets(means: Array, basis: Array, links: Links) -> Array:
    """Values as large as the offsets, to start from."""
    bands, rank = basis.shape
    if 2 * rank <= bands:
        return means - means @ basis @ basis.T
    jumps = np.diff(means, axis=0) - links.step @ basis.T
    return np.vstack([jumps, jumps[-1:]]) / np.sqrt(2)


def _scene_lines(outside: Array, scores: Array) -> Array:
    """Fibres that leave the subspace in most bands, and smoothly: a material of their own,
    such as a road. Stripes jump from band to band."""
    if outside.shape[1] < FEWEST_BANDS:
        return np.empty(0, int)
    signs = np.sign(outside)
    smooth = np.mean(signs[:, 1:] * signs[:, :-1], axis=1) > 0.4
    return np.flatnonzero(smooth & (np.median(np.abs(scores), axis=1) > 1.5))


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
    # Each fibre's covariance, with the links' help taken as in an endless even chain.
    sure = 1 / blur + prior
    ratio = np.sqrt(1 / (blur * np.sqrt(sure * (sure + 2 * held))))
    return scene.reshape(count, rank), own_covariance * ratio[:, :, None] * ratio[:, None, :]
