"""Integrates the differences between adjacent lines to each line's stripe, channel by channel.

The steps are s = Δa + scene + error. Across the fibres, stripes a are rough and come back to zero,
while the scene is smooth or wanders off. Their power spectra tell them apart:

    P(ω) = Σ θⱼ φⱼ(ω) + E(ω),

where E is measured from the segments' disagreement and θ ≥ 0 is fitted by maximum likelihood
(Whittle, 1953). A Wiener filter then integrates dense stripes, and a Kalman smoother sparse ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...numerics.arrays import Array, median, running_median
from ...numerics.compiled import kernel
from .mixture import Mixture

STRIPE_CORRELATIONS = (0.0, 0.7)  # between neighbours: stripes one fibre wide, and a few
SCENE_WIDTHS = (0.9, 2.5, 7.0)  # fibres: the standard deviations of smooth features
SPECTRUM_ROUNDS = 40
PRIOR_ROUNDS = 8
ROUGH_SHARE, STRIPE_SHARE = 0.68, 0.45  # of the steps' power: with edges, and without
EDGE_REACH = 3  # fibres, within which an edge has to come back
FULL_TRUST = 0.7  # times a pair's sureness: how far its step is taken as it is
MEDIAN_REACH = 3
IMPUTATIONS = 16
SPARSE_SHARE = 0.45  # of the fibres, at most
SPARSE_MISFIT, SPARSE_LEFT = 1.5, 0.3  # it may leave this much of the error, or of the steps
WHITE_ERROR = 0.7  # of the least error at any frequency, which noise scatters


@dataclass(frozen=True)
class DifferenceSpectra:
    """Each array is (frequencies, channels)."""

    coefficients: Array  # the steps' sine transform
    stripes: Array
    wandering: Array  # edges in the scene
    smooth: Array
    error: Array

    @classmethod
    def fit(cls, steps: Array, errors: Array) -> "DifferenceSpectra":
        """Of (pairs, channels) steps and (samples, pairs, channels) errors of even variance."""
        count, omega = len(steps), _frequencies(len(steps))
        coefficients = fft.dst(steps, 1, axis=0, norm="ortho")
        error = np.mean(fft.dst(errors, 1, axis=1, norm="ortho") ** 2, axis=0)
        error = ndimage.uniform_filter1d(error, max(count // 6, 3), axis=0) + 1e-12
        rough = [
            _differencing(count) * (1 - r * r) / (1 - 2 * r * np.cos(omega) + r * r)
            for r in STRIPE_CORRELATIONS
        ]
        smooth = [np.exp(-((omega * width) ** 2)) for width in SCENE_WIDTHS]
        shapes = np.hstack([*rough, np.ones_like(omega), *smooth])
        power = coefficients**2 + 1e-12
        theta = np.ones((shapes.shape[1], 1)) * power.mean(axis=0) / 4
        for _ in range(SPECTRUM_ROUNDS):  # multiplicative steps on Whittle's likelihood
            model = shapes @ theta + error
            theta *= (shapes.T @ (power / model**2)) / (shapes.T @ (1 / model) + 1e-300)
        parts = np.split(np.arange(len(theta)), [len(rough), len(rough) + 1])
        stripes, wandering, scene = (shapes[:, part] @ theta[part] for part in parts)
        return cls(coefficients, stripes, wandering, scene, error)

    @cached_property
    def total(self) -> Array:
        return self.stripes + self.wandering + self.smooth + self.error

    @property
    def purity(self) -> Array:
        """The stripes' share of each channel's power."""
        return self.stripes.mean(axis=0) / self.total.mean(axis=0)

    def are_stripes(self) -> Array:
        """The channels in which most of the power is sharper than optics leave a scene, and much
        of it comes back."""
        stripes, wandering, total = (
            a.mean(axis=0) for a in (self.stripes, self.wandering, self.total)
        )
        return (stripes + wandering > ROUGH_SHARE * total) & (stripes > STRIPE_SHARE * total)

    def of_channels(self, chosen: Array) -> "DifferenceSpectra":
        names = ("coefficients", "stripes", "wandering", "smooth", "error")
        return DifferenceSpectra(*(getattr(self, name)[:, chosen] for name in names))


def _frequencies(count: int) -> Array:
    return np.pi * np.arange(1, count + 1)[:, None] / (count + 1)


def _differencing(count: int) -> Array:
    """|1 − e^(iω)|²."""
    return 2 - 2 * np.cos(_frequencies(count))


def integrate(
    steps: Array, errors: Array, trust: Array, spectra: DifferenceSpectra, nuisance: Array
) -> Array:
    """The posterior mean of a, (fibres, channels): sparse where a few fibres explain the steps.

    `nuisance` is the variance of what else is white across the fibres, and is not to be taken.
    """
    # A pair's error follows from its flat ground, and from its own segments' disagreement.
    own = np.mean(errors**2, axis=0) / (np.mean(errors**2 * trust, axis=(0, 1)) + 1e-30)
    sureness = 2 / (1 / (trust + 1e-9) + own)
    dense = _wiener(steps, sureness, spectra, nuisance)
    allowed = np.maximum(
        SPARSE_MISFIT * (spectra.error.mean(axis=0) + 2 * nuisance),
        SPARSE_LEFT * np.mean(trust * steps**2, axis=0),
    )
    white = WHITE_ERROR * np.min(spectra.error / _differencing(len(steps)), axis=0)
    stripes = dense
    for scene, error_variance, size in (
        _by_spectrum(steps, trust, spectra, white),
        _by_median(steps, spectra),
    ):
        sparse, few = _sparse(steps - scene, error_variance / sureness, size, white + nuisance)
        left = np.mean(trust * (steps - np.diff(sparse, axis=0)) ** 2, axis=0)
        stripes = np.where(few & (left < allowed), sparse, stripes)
        allowed = np.where(
            few, np.minimum(allowed, left / 2), allowed
        )  # the next must do far better
    return stripes


def _wiener(steps: Array, sureness: Array, spectra: DifferenceSpectra, nuisance: Array) -> Array:
    """Under a Gaussian prior. In a channel of stripes, edges are stripes too, if they come back."""
    differencing = _differencing(len(steps))
    edges = spectra.wandering * differencing / (differencing + EDGE_REACH**-2)
    gain = np.maximum(spectra.stripes + edges - nuisance * differencing, 0) / spectra.total
    known, fitted = np.minimum(FULL_TRUST * sureness, 1), np.zeros_like(steps)
    for _ in range(IMPUTATIONS):  # a doubtful pair takes its step from the fit
        filled = fitted + known * (steps - fitted)
        fitted = fft.idst(gain * fft.dst(filled, 1, axis=0), 1, axis=0)
    stripes = np.cumsum(np.pad(fitted, ((1, 0), (0, 0))), axis=0)
    return stripes - stripes.mean(axis=0)


class _Start(NamedTuple):
    """For the sparse fit."""

    scene: Array  # its smooth part of the steps
    error_variance: Array  # the variance of what else it adds to a step
    size: Array  # of the stripes


def _by_spectrum(steps: Array, trust: Array, spectra: DifferenceSpectra, white: Array) -> _Start:
    """The error is matched where it matters: at the frequencies where the filter is undecided."""
    differencing, scene = _differencing(len(steps)), spectra.smooth / spectra.total
    smooth = fft.idst(spectra.coefficients * scene, 1, axis=0, norm="ortho")
    rest = spectra.error - white * differencing + spectra.wandering + spectra.smooth * (1 - scene)
    gain = spectra.stripes / spectra.total
    undecided = gain * (1 - gain) / differencing + 1e-12
    return _Start(
        smooth / np.maximum(np.sqrt(trust), 0.3),
        np.sum(rest * undecided, axis=0) / undecided.sum(axis=0),
        np.mean(spectra.stripes / differencing, axis=0),
    )


def _by_median(steps: Array, spectra: DifferenceSpectra) -> _Start:
    """One wide stripe has a spectrum much like a scene's, but its two steps escape a median."""
    smooth = running_median(steps, MEDIAN_REACH)
    typical = (np.quantile(np.abs(steps - smooth), 0.68, axis=0)) ** 2
    error_variance = np.maximum(typical, spectra.error.mean(axis=0))
    return _Start(smooth, error_variance, np.mean((steps - smooth) ** 2, axis=0) + error_variance)


def _sparse(steps: Array, error_variance: Array, size: Array, white: Array) -> tuple[Array, Array]:
    """Under a spike-and-slab prior; and whether its slab holds only a few stripes."""
    variance = size + np.zeros((len(steps) + 1, 1))
    mean, blur = _from_neighbours(steps, error_variance, variance + white)
    dense = mean * variance / (variance + white + blur)
    dense -= np.median(dense, axis=0)
    mixture = Mixture.guess(dense, white + np.zeros_like(dense))
    variance = mixture.posterior(dense, white + blur / 4).variance + np.minimum(blur, variance) / 2
    vaguest = 1e6 * median(error_variance.T)
    for _ in range(PRIOR_ROUNDS):
        mean, blur = _from_neighbours(steps, error_variance, variance + white)
        known = np.where(blur < vaguest, blur + white, np.inf)
        mixture = mixture.refitted(mean, known)
        posterior = mixture.posterior(mean, known)
        variance = posterior.variance
    few = (mixture.dense < mixture.slab * mixture.share / 4) & (mixture.share < SPARSE_SHARE)
    return posterior.mean, few


def _from_neighbours(steps: Array, error_variance: Array, prior: Array) -> tuple[Array, Array]:
    """Mean and variance of each a given the steps and all priors but its own: a Kalman filter
    from each end."""
    (ahead, pull_ahead), (back, pull_back) = (
        _filter(*(np.ascontiguousarray(a[::way]) for a in (way * steps, error_variance, prior)))
        for way in (1, -1)
    )
    both = ahead + back[::-1]
    return (pull_ahead + pull_back[::-1]) / both, 1 / both


@kernel
def _filter(steps: Array, error_variance: Array, prior: Array) -> tuple[Array, Array]:
    """The precision of each a from the fibres before it, and that times its mean."""
    precision, pull = np.zeros(prior.shape), np.zeros(prior.shape)
    for fibre in range(len(steps)):
        for k in range(steps.shape[1]):
            variance = 1 / (precision[fibre, k] + 1 / prior[fibre, k])
            precision[fibre + 1, k] = sure = 1 / (variance + error_variance[fibre, k])
            pull[fibre + 1, k] = sure * (pull[fibre, k] * variance + steps[fibre, k])
    return precision, pull
