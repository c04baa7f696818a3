"""Each detector element's offset (DSNU), by iteratively reweighted least squares.

A fibre's mean spectrum is m = μ + E·c + offset + noise. The subspace E tells the scene's part c
from stripes that differ from band to band. What it cannot tell, the neighbours do: where the
scene is flat, two adjacent fibres see the same thing. The fit minimises

    Σ w·(m − μ − E·c)² + Σ stiffness·(Δc − step)² + Σ c² / size,

where 1/w is the variance of the noise and of the offset under a spike-and-slab prior.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, median, running_median
from ...numerics.parallel import together
from ..noise.model import FEWEST_BANDS, NORMAL_MEDIAN
from ..subspace.basis import Subspace, noise_edge, principal
from .differences import Differences
from .mixture import Mixture

ROUNDS, FIRST_ROUNDS = 7, 3  # in all, and before layers are looked for
SETTLED = 0.015  # σ: the offsets' change after which no more rounds follow
LEAST_ERROR = 0.015  # of the scene's change, in variance: segments share a smooth scene's error
LEAST_FREEDOM = 0.02  # of a value, against its own pull on the fit
LEAST_CHANGE_VARIANCE = 1e-3
ROAD_SMOOTHNESS = 0.9  # steps between bands over the values' size; 1.4 for independent bands
ROAD_SCORE = 2  # standard errors, in the median band
ROAD_BANDS = 5  # over which a road's spectrum is smooth
LAYER_FIBRES = 7  # over which a layer is smooth
LAYER_MARGIN = 1.3  # over the noise edge of medians of so many fibres
LAYER_SMOOTHNESS = 0.4  # the least correlation of neighbouring bands
LAYER_BREADTH = 6  # Σv⁴ × bands: 3 for a random direction, and far more for a few bands
EDGED, GRADUAL = -0.2, 0.3  # correlations of neighbouring steps: −0.5 for stripes, 0 for edges
SHORT_FIBRE = 40  # values
MOST_LAYERS = 6


class SceneChange(NamedTuple):
    """How the scene's coefficients c differ from each fibre to the next."""

    step: Array  # (fibres − 1, rank): as the pixels suggest, whatever the offsets
    variance: Array  # (rank,): of the error of a step whose weight is 1
    weight: Array  # (fibres − 1, 1): about 1, and 0 where two fibres never meet

    @classmethod
    def of(cls, steps: Differences, sigma: Array, basis: Array) -> "SceneChange":
        """From the steps that are left once the fibres' means are out."""
        segments, whole = steps.segments * (steps.sigma / sigma) @ basis, steps.weights.sum(axis=0)
        whole = np.sqrt(whole) + 1e-30
        variance = np.sum(whole * steps.errors(segments) ** 2, axis=1).mean(axis=0) / whole.sum()
        step = -steps.mean(segments)
        return cls(step, np.maximum(variance, LEAST_ERROR * step.var(axis=0)), whole / whole.mean())


@dataclass(frozen=True)
class Profiles:
    """All that the fit needs from the pixels, in units of σ."""

    means: Array  # (fibres, bands)
    counts: Array  # (fibres, bands): independent values behind each mean
    subspace: Subspace
    change: SceneChange
    unit: Array | float = 1.0  # that σ in terms of the final one


class _Fit(NamedTuple):
    means: Array  # centred
    mixture: Mixture
    weights: Array
    residual: Array
    offsets: Array


def fit_offsets(profiles: Profiles, sensitivity: float) -> Array:
    """The (fibres, bands) offsets."""
    counts = profiles.counts
    seen = counts > 0
    with np.errstate(divide="ignore"):
        noise = 1 / (counts * sensitivity**2)
    centre = np.sum(profiles.means * counts, axis=0) / np.maximum(counts.sum(axis=0), 1)
    means = (profiles.means - centre) * seen
    fit = _reweighted(_start(means, noise, profiles), noise, profiles, FIRST_ROUNDS)
    rounds = ROUNDS - FIRST_ROUNDS
    if layered := _with_layers(profiles, fit):
        profiles, rounds = layered, ROUNDS
        fit = _start(means, noise, profiles)
    _, mixture, _, residual, offsets = _reweighted(fit, noise, profiles, rounds)
    for fibre in _roads(residual, noise + mixture.dense):
        outside = residual[fibre]
        jagged = outside - ndimage.median_filter(outside, ROAD_BANDS, mode="mirror")
        own_error = np.maximum(np.median(np.diff(outside) ** 2) - mixture.dense, noise[fibre])
        offsets[fibre] = mixture.posterior(jagged[None], own_error).mean
    return offsets * seen * profiles.unit


def _start(means: Array, noise: Array, profiles: Profiles) -> _Fit:
    basis = profiles.subspace.basis.astype(np.float64)
    rough = _rough_offsets(means, basis, profiles.change) * np.isfinite(noise)
    mixture = Mixture.guess(rough, noise)
    return _Fit(
        means, mixture, 1 / (noise + mixture.posterior(rough, noise).variance), rough, rough
    )


def _reweighted(fit: _Fit, noise: Array, profiles: Profiles, rounds: int) -> _Fit:
    basis, seen = profiles.subspace.basis.astype(np.float64), np.isfinite(noise)
    rows, columns = np.tril_indices(basis.shape[1])
    products = basis[:, rows] * basis[:, columns]  # symmetric matrices need only a triangle
    for _ in range(rounds):
        means, mixture, weights, _, _ = fit
        scene, variance = _solve_scene(weights, (weights * means) @ basis, products, profiles)
        residual = means - scene @ basis.T
        shift = np.sum(weights * residual, axis=0) / (weights.sum(axis=0) + 1e-30)
        means, residual = (means - shift) * seen, (residual - shift) * seen
        # Judge each value by a fit that leaves it out, or it would hide behind its own pull.
        freedom = np.maximum(1 - weights * variance, LEAST_FREEDOM)
        alone, error_variance = residual / freedom, noise + variance / freedom
        mixture = mixture.refitted(alone, error_variance)
        posterior = mixture.posterior(alone, error_variance)
        moved = np.abs(posterior.mean - fit.offsets)
        fit = _Fit(means, mixture, 1 / (noise + posterior.variance), residual, posterior.mean)
        if np.sqrt(np.mean(moved**2)) < SETTLED:
            break
    return fit


def _with_layers(profiles: Profiles, fit: _Fit) -> Profiles | None:
    """Add to the subspace what is the same all along the fibres, and so is not in the deviations,
    but is smooth across both the fibres and the bands. No detector makes that."""
    known, change, (count, bands) = profiles.subspace, profiles.change, fit.residual.shape
    width = LAYER_FIBRES if count >= 4 * LAYER_FIBRES else 3
    smooth = running_median(fit.residual, width // 2)
    roughness = np.median(np.abs(np.diff(fit.residual, axis=0)), axis=0) / NORMAL_MEDIAN / 2**0.5
    roughness = np.maximum(roughness, 1 / np.sqrt(profiles.counts.max() + 1))
    least = LAYER_MARGIN * np.pi / 2 / width * noise_edge(bands, 2 * count / width)
    directions = principal(smooth / roughness, least * count)[1][:, :MOST_LAYERS]
    spectra = directions * roughness[:, None]
    # A stripe of some width also passes a median, but its steps are as sudden as ever.
    steps = np.diff(smooth[::2] @ spectra, axis=0)
    gradual = _likeness(steps) if width == LAYER_FIBRES else np.ones(steps.shape[1])
    # Short fibres give a subspace with jagged errors, which are in many bands and follow the scene.
    broad = np.sum(directions**4, axis=0) < LAYER_BREADTH / bands
    broad &= profiles.counts.max() < SHORT_FIBRE
    layers = np.where(
        _likeness(spectra) > LAYER_SMOOTHNESS, gradual > EDGED, broad & (gradual > GRADUAL)
    )
    layers &= len(known.variances) + np.cumsum(layers) <= max(bands * 2 // 3, min(bands, 8))
    if not layers.any():
        return None
    basis = np.linalg.qr(np.hstack([known.basis, spectra[:, layers]])).Q[:, -layers.sum() :]
    profile = ndimage.gaussian_filter1d(smooth @ basis, width / 4, axis=0)
    step = np.diff(profile, axis=0)
    return replace(
        profiles,
        subspace=Subspace(
            np.hstack([known.basis, basis]), np.r_[known.variances, profile.var(axis=0)]
        ),
        change=SceneChange(
            np.hstack([change.step, step]), np.r_[change.variance, step.var(axis=0)], change.weight
        ),
    )


def _likeness(columns: Array) -> Array:
    """The correlation of neighbouring rows."""
    return np.sum(columns[1:] * columns[:-1], axis=0) / (np.sum(columns**2, axis=0) + 1e-300)


def _rough_offsets(means: Array, basis: Array, change: SceneChange) -> Array:
    """Values as large as the offsets, to start from."""
    bands, rank = basis.shape
    if 2 * rank <= bands:
        return means - means @ basis @ basis.T
    # The subspace leaves too little over, so look for a jump up and a jump back down.
    jumps = np.pad(np.diff(means, axis=0) - change.step @ basis.T, ((1, 1), (0, 0)), "edge")
    jumps[0], jumps[-1] = -jumps[0], -jumps[-1]
    spikes = np.median([jumps[:-1], -jumps[1:], np.zeros_like(means)], axis=0)
    in_most_bands = np.median(np.abs(spikes), axis=1, keepdims=True)  # as a road would be
    return np.sign(spikes) * np.maximum(np.abs(spikes) - in_most_bands * (bands > 2), 0)


def _roads(outside: Array, error_variance: Array) -> Array:
    """Fibres that leave the subspace in most bands, and smoothly: a material of their own.
    An element's offset jumps from band to band."""
    if outside.shape[1] < FEWEST_BANDS:
        return np.empty(0, int)
    scores = np.abs(outside) / np.sqrt(error_variance)
    steps = np.median(np.abs(np.diff(outside, axis=1)), axis=1)
    smooth = steps < ROAD_SMOOTHNESS * np.median(np.abs(outside), axis=1)
    return np.flatnonzero(smooth & (np.median(scores, axis=1) > ROAD_SCORE))


def _solve_scene(
    weights: Array, evidence: Array, products: Array, profiles: Profiles
) -> tuple[Array, Array]:
    """The fibres' coefficients c, from their own spectra and the steps, and the variance of E·c.

    `products` holds the lower triangle of e·eᵀ for each band's row e of E.
    """
    from ...numerics.kernels.inverse import inverses

    change, variances = profiles.change, profiles.subspace.variances
    count, rank = evidence.shape
    rows, columns = np.tril_indices(rank)
    places = np.empty((rank, rank), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    information = weights @ products
    own_covariance = inverses(information, np.zeros((count, 1)) + 0.01 / (variances + 1))
    alone = (own_covariance.take(places, axis=1) @ evidence[..., None])[..., 0]
    blur = own_covariance.take(places.diagonal(), axis=1)

    # Heavy tails on both priors keep a road along a fibre from being smoothed into a stripe.
    length = np.maximum(profiles.counts.max(axis=1), 1)[:, None]
    trust = 1 / (blur + median(blur.T))
    size = np.sum(trust * (alone**2 - blur), axis=0) / trust.sum(axis=0)
    size = np.maximum(size, 2 * (variances + 0.1) / length)
    prior = 1 / np.maximum(size, alone**2 / 4 - blur)
    errors = np.diff(alone, axis=0) - change.step
    firmness = change.weight / (change.variance + LEAST_CHANGE_VARIANCE)
    surprise = np.mean(errors**2 * firmness / (1 + firmness * (blur[1:] + blur[:-1])), axis=1)
    stiffness = firmness / np.maximum(surprise / 2, 1)[:, None] ** 2
    forces, springs = np.zeros((2, count + 1, rank))
    forces[1:-1], springs[1:-1] = stiffness * change.step, stiffness
    held = springs[1:] + springs[:-1]

    # For the variance, each pair pulls as hard as it and its far end allow. That end is
    # about as firm as a fibre in an endless even chain.
    sure = 1 / blur + prior
    far, pulled = np.sqrt(sure * (sure + 2 * held)), prior.copy()
    pulled[1:] += stiffness * far[:-1] / (stiffness + far[:-1])
    pulled[:-1] += stiffness * far[1:] / (stiffness + far[1:])
    variance, scene = together(
        lambda: (inverses(information, pulled) * np.where(rows == columns, 1, 2)) @ products.T,
        partial(
            _solve_chain, information, prior + held, stiffness, evidence - np.diff(forces, axis=0)
        ),
    )
    return scene, variance


def _solve_chain(triangles: Array, diagonals: Array, springs: Array, right: Array) -> Array:
    """The x of (Aₙ + diagonalₙ)·xₙ − springₙ₋₁·xₙ₋₁ − springₙ·xₙ₊₁ = rightₙ, for all fibres n."""
    from ...numerics.kernels.banded import solve_banded

    count, rank = right.shape
    rows, columns = np.tril_indices(rank)
    banded = np.zeros((count, rank, rank + 1))
    banded[:, columns, rows - columns] = triangles
    banded[..., 0] += diagonals
    banded[:-1, :, rank] = -springs
    return solve_banded(banded.reshape(-1, rank + 1), right.ravel()).reshape(count, rank)
