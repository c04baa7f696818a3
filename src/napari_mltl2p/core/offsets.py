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
from .noise import Subspace

ROUNDS = 7


class Links(NamedTuple):
    """Pairs of adjacent fibres, and how the scene's coefficients c differ between them."""

    first: Array
    second: Array
    step: Array  # (links, rank): c[second] − c[first] as the pixels suggest, free of offsets
    doubt: Array  # (links, rank): a sample of the error of `step`
    weight: Array  # about 1 for a typical link

    def errors(self, scene: Array) -> Array:
        return scene[self.second] - scene[self.first] - self.step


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
    counts, links = profiles.counts, profiles.links
    basis = profiles.subspace.basis.astype(np.float64)
    bands, rank = basis.shape
    products = (basis[:, :, None] * basis[:, None, :]).reshape(bands, -1)
    seen = counts > 0
    with np.errstate(divide="ignore"):
        noise = 1 / (counts * sensitivity**2)
    means = profiles.means - np.sum(profiles.means * counts, 0) / np.maximum(counts.sum(0), 1)
    means = means * seen

    scene = means @ basis
    mixture = Mixture.guess(means - scene @ basis.T, noise)
    weights = 1 / (noise + mixture.dense)
    centre = np.zeros(bands)
    lines = np.zeros(len(means), bool)
    for _ in range(ROUNDS):
        information = (weights @ products).reshape(-1, rank, rank)
        evidence = (weights * (means - centre)) @ basis
        scene, covariance = _solve_scene(information, evidence, profiles)
        residual = (means - centre - scene @ basis.T) * seen
        shift = np.sum(weights * residual, axis=0) / (weights.sum(axis=0) + 1e-30)
        centre += shift
        residual -= shift * seen
        # Judge each value by a fit that leaves it out, or it would hide behind its own pull.
        variance = covariance.reshape(len(means), -1) @ products.T
        freedom = np.maximum(1 - weights * variance, 0.02)
        alone, doubt = residual / freedom, noise + variance / freedom
        mixture = mixture.refitted(alone, doubt)
        posterior = mixture.posterior(alone, doubt)
        weights = 1 / (noise + posterior.variance)
    offsets = posterior.mean * seen
    return offsets * profiles.unit


def _solve_scene(information: Array, evidence: Array, profiles: Profiles) -> tuple[Array, Array]:
    """The fibres' coefficients c, from their own spectra and their links, and their covariance."""
    links = profiles.links
    count, rank = evidence.shape
    diagonal = np.arange(rank)
    own = information.copy()
    own[:, diagonal, diagonal] += 1 / (10 * profiles.subspace.variances + 10)
    own_covariance = np.linalg.inv(own)
    alone = (own_covariance @ evidence[..., None])[..., 0]
    blur = own_covariance[:, diagonal, diagonal]

    # Heavy tails on both priors keep a road along a fibre from being smoothed into a stripe.
    length = np.maximum(profiles.counts.max(axis=1), 1)[:, None]
    trust = 1 / (blur + np.median(blur, axis=0))
    size = np.sum(trust * (alone**2 - blur), axis=0) / trust.sum(axis=0)
    size = np.maximum(size, 2 * (profiles.subspace.variances + 0.1) / length)
    prior = 1 / np.maximum(size, alone**2 / 4 - blur)
    expected = (
        np.mean(links.weight[:, None] * links.doubt**2, axis=0) / links.weight[:, None] + 1e-3
    )
    surprise = np.mean(
        links.errors(alone) ** 2 / (expected + blur[links.first] + blur[links.second]), axis=1
    )
    stiffness = 1 / (expected * np.maximum(surprise / 2, 1)[:, None] ** 2)

    right = evidence.copy()
    np.add.at(right, links.second, stiffness * links.step)
    np.subtract.at(right, links.first, stiffness * links.step)
    held = np.zeros_like(prior)
    np.add.at(held, links.first, stiffness)
    np.add.at(held, links.second, stiffness)
    gaps = links.second - links.first
    banded = np.zeros((gaps.max(initial=1) * rank + 1, count, rank))
    for below in range(rank):
        banded[below, :, : rank - below] = information[
            :, diagonal[below:], diagonal[: rank - below]
        ]
    banded[0] += prior + held
    banded[gaps * rank, links.first] = -stiffness
    scene = linalg.solveh_banded(banded.reshape(len(banded), -1), right.ravel(), lower=True)
    # Each fibre's covariance, with the links' help taken as in an endless even chain.
    sure = 1 / blur + prior
    helped = np.sqrt(sure * (sure + 2 * held))
    ratio = np.sqrt(1 / (blur * helped))
    return scene.reshape(count, rank), own_covariance * ratio[:, :, None] * ratio[:, None, :]
