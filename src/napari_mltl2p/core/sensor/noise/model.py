"""The noise N: a level for each band that grows with the signal, and correlations between near
bands and near pixels.

The level is a band's residual after regression on the others (Roger and Arnold, 1996), or with few
bands the median of its finest spatial detail (Donoho and Johnstone, 1994).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...numerics.arrays import Array, corners, gram, plus_diagonal, spans
from ...numerics.compiled import kernel
from ..subspace.basis import HIGHEST_RANK, along, leading, signal_rank, spectrum

FEWEST_BANDS = 12  # with fewer, the other bands cannot predict a band down to its noise
SPARE_SAMPLES = 32  # that a regression needs beyond 1.25 for each band
MOST_BROUGHT_IN = 0.6
NORMAL_MEDIAN = 0.6745  # of |z|
TEXTURE_GROWTH = 2.5  # the least, in variance, from the finest detail to the next
LONGEST_LAG = 8  # bands
STEADY_BANDS = 25  # over which the correlation is taken to be the same
WEAKEST_CORRELATION = 0.15  # between neighbours; less changes the result too little to risk it
NEGLIGIBLE_CORRELATION = 0.03
COMPLETION_ROUNDS = 40
SCENE_EXCESS = 1.6  # the pixels' correlated variance over their finest detail's, if it is scene
STRUCTURED, BEYOND_NOISE = 1.3, 1000
EIGENVALUE_FLOOR = 0.05
LEAST_INFLATION = 1.2
VARIANCE_RANGE = (0.15, 4.0)  # of a pixel, over the mean


@dataclass(frozen=True)
class Noise:
    sigma: Array  # of each band
    correlation: Array | None = None  # (bands, bands); None if the bands are independent
    inflation: float = 1.0  # the variance of a 2 × 2 sum over that of four independent values
    growth: Array | None = None  # (bands,): at x σ from the mean, the variance is σ²(1 + growth·x)
    crowded: bool = False  # the scene fills so many dimensions that no band is predicted well
    textured: bool = False  # even the finest detail is mostly scene, so that σ is a guess
    unevenness: float = 1.0  # of photon counts: they lie in about one pixel of so many
    own: Array | float = 1.0  # each band's own level over `sigma`, where all were given one

    @property
    def footprint(self) -> float:
        """About how many pixels hold one independent value."""
        return float(self.inflation**1.5 * self.unevenness)

    def at_least(self, sigma: Array) -> "Noise":
        return replace(self, sigma=np.maximum(self.sigma, sigma))

    def in_pixels(self, spectra: Array) -> Array | None:
        """Each pixel's variance over the mean one."""
        if self.growth is None:
            return None
        return np.clip(1 + spectra @ self.growth / len(self.growth), *VARIANCE_RANGE)

    def in_values(self, spectra: Array) -> Array:
        """Each value's variance over σ², or 1 if that is more."""
        return np.maximum(1 + (0 if self.growth is None else self.growth) * spectra, 1)

    def in_box(self, rows: int, columns: int, bands: int) -> float:
        """The level of a sum over a box, over what independent values would give."""
        neighbours = np.sqrt(self.inflation) - 1
        variance = np.prod([1 + 2 * neighbours * (1 - 1 / side) for side in (rows, columns)])
        if self.correlation is not None:
            lags = np.arange(1, bands)
            variance *= max(1 + 2 * np.sum(self._at_lag[lags] * (1 - lags / bands)), 1)
        return float(np.sqrt(variance))

    @cached_property
    def _at_lag(self) -> Array:
        """The correlation that nine bands in ten stay under."""
        assert self.correlation is not None
        lags = range(LONGEST_LAG + 1)
        return np.array([np.quantile(self.correlation.diagonal(lag), 0.9) for lag in lags])

    def along(self, basis: Array) -> Array:
        """The level that the noise has in a few pixels of each eigenimage together, in σ."""
        spectral = 1 if self.correlation is None else along(self.correlation, basis)
        return np.sqrt(self.inflation * spectral * np.ones(basis.shape[1])).astype(np.float32)


class Covariances(NamedTuple):
    """Of the bands, with the stripes out."""

    pixels: Array
    samples: float
    # Of the diagonal Haar detail, which holds all white noise and little scene; if there is enough.
    detail: Array | None
    detail_samples: float


def in_units(covariance: Array, sigma: Array) -> Array:
    scale = np.outer(sigma, sigma)
    return np.divide(covariance, scale, out=scale)


def can_regress(bands: int, samples: float) -> bool:
    return bands >= FEWEST_BANDS and samples >= 1.25 * bands + SPARE_SAMPLES


def regression_noise(covariance: Array, samples: float) -> Array:
    """Each band's σ: its residual after regression on the others, less the noise they bring in.

    The residual variance is 1/(C⁻¹)ᵢᵢ. With too few samples for all bands, runs of them are used.
    """
    bands = len(covariance)
    if not can_regress(bands, samples):
        runs = spans(bands, max(int(samples / 3), FEWEST_BANDS))
        return np.concatenate([_regression_noise(covariance[run, run], samples) for run in runs])
    return _regression_noise(covariance, samples)


def _regression_noise(covariance: Array, samples: float) -> Array:
    residual = samples / (samples - len(covariance)) * _unpredicted(covariance)
    values, vectors = leading(in_units(covariance, np.sqrt(residual)))
    rank = max(signal_rank(values, len(covariance), samples), 1)
    brought_in = np.square(vectors[:, :rank]) @ (1 - 1 / np.maximum(values[:rank], 1))
    return np.sqrt(residual * (1 - np.minimum(brought_in, MOST_BROUGHT_IN)))


def _unpredicted(covariance: Array) -> Array:
    """Each band's variance after regression on the others."""
    ridged = plus_diagonal(covariance.copy(), 1e-10 * covariance.diagonal() + 1e-12)
    root, failed = lapack.dpotrf(ridged)
    if failed:  # rounding can leave a nearly singular one indefinite
        return 1 / np.abs(np.linalg.inv(ridged).diagonal())
    return 1 / np.square(lapack.dtrtri(root, overwrite_c=True)[0]).sum(axis=1)


def spatial_noise(sample: Array) -> Array:
    """Each band's σ from its finest diagonal detail, to which unslanted stripes add nothing."""
    ordered = np.sort(np.abs(_detail(sample)), axis=0)
    middle = np.count_nonzero(~np.isnan(ordered), axis=0) // 2
    return np.nan_to_num(ordered[middle, np.arange(len(middle))]) / NORMAL_MEDIAN


def _detail(sample: Array) -> Array:
    """(pixels, bands): the finest diagonal detail."""
    for axis in (0, 1):
        if sample.shape[axis] > 1:
            sample = np.diff(sample, axis=axis) / np.sqrt(2)
    return sample.reshape(-1, sample.shape[2])


def untextured_noise(sample: Array) -> Noise:
    """`spatial_noise` less the scene's texture, for bands too few to predict each other well.

    Texture is what other bands have too, and what grows from the finest scale to the next. Noise
    can do either, if it is correlated between bands or pixels, but seldom both.
    """
    scales = sample, np.sum(corners(sample), axis=0) / 2
    fine, coarse = map(spatial_noise, scales)
    details = [d[np.isfinite(d).all(axis=1)] for d in map(_detail, scales)]
    if len(details[1]) < 2 * sample.shape[2] + SPARE_SAMPLES:
        return Noise(fine)
    white = fine**2 - (coarse**2 - fine**2) / (TEXTURE_GROWTH - 1)
    own, further = (_regression_noise(gram(d) / len(d), len(d)) ** 2 for d in details)
    # If even what a band has by itself grows, it is mostly texture, and only bounds the noise.
    # The guess errs low, since noise that is left does less harm than texture that is lost.
    growth = float(np.median(further / own))
    own = np.minimum(own, fine**2) / max(growth / LEAST_INFLATION, 1) ** 2
    level = np.minimum(fine, np.sqrt(np.maximum(white, own)))
    return Noise(
        level, textured=bool(growth > TEXTURE_GROWTH and np.mean(2 * white < fine**2) > 0.5)
    )


def correlated_noise(found: Covariances, sigma: Array, vectors: Array) -> Noise:
    """The whole model, from the levels that the noise would have if bands were independent, and
    the principal directions under those."""
    if found.detail is None:
        return Noise(sigma)
    pixels, detail = (in_units(c, sigma) for c in (found.pixels, found.detail))
    weak = vectors[:, vectors.shape[1] // 2 :]
    fineness = float(np.median(along(detail, weak) / np.maximum(along(pixels, weak), 1e-12)))
    # Neighbours that correlate by ρ both ways leave (1 − ρ)² in the detail, and (1 + ρ)² in a sum.
    inflation = (2 - np.sqrt(min(fineness, 1))) ** 2
    inflation = float(inflation) if inflation > LEAST_INFLATION else 1.0
    covariance = _band_covariance(pixels, detail / min(max(fineness, 0.01), 1), vectors)
    if covariance is None:
        return Noise(sigma, None, inflation)
    level = np.sqrt(covariance.diagonal())
    values, vectors = spectrum(in_units(covariance, level))
    correlation = vectors * np.maximum(values, EIGENVALUE_FLOOR) @ vectors.T
    return Noise(sigma * level, correlation, inflation)


def _band_covariance(pixels: Array, detail: Array, vectors: Array) -> Array | None:
    """The banded Σ that equals the detail's covariance C outside the signal: Q(C − Σ)Q = 0.

    Inside the signal's subspace the noise cannot be seen. Being banded and steady carries it there.
    """
    signal = _signal(pixels, detail, vectors)
    seen = _outside(detail, signal)
    least = np.minimum(_unpredicted(detail), 1)
    covariance = _completed(seen, np.diag(seen.diagonal()), least, signal, 3)
    level = np.sqrt(covariance.diagonal())
    if np.abs(_steady(covariance.diagonal(1).copy(), level)).max() < WEAKEST_CORRELATION:
        return None
    for _ in range(2):
        level = np.sqrt(covariance.diagonal())
        scale = np.outer(level, level)
        coarse, fine = pixels / scale, detail / scale
        signal = _signal(coarse, fine, leading(coarse - fine / 2)[1])
        seen, start = _outside(fine, signal), covariance / scale
        covariance = scale * _completed(seen, start, least / level**2, signal, COMPLETION_ROUNDS)
    # What is coarser than the rest of the noise is a weak part of the scene.
    directions = leading(_outside(covariance / scale, signal))[1]
    smooth = directions[:, : directions.shape[1] // 8]
    excess = along(coarse, smooth).sum() / along(fine, smooth).sum()
    return covariance if excess < SCENE_EXCESS else None


def _signal(pixels: Array, detail: Array, vectors: Array) -> Array:
    """Those of the leading directions that have more than their finest detail, or far more
    detail than any noise could give one direction."""
    first = vectors[:, : min(len(pixels) // 3, HIGHEST_RANK)]
    inside = first.T @ detail @ first
    fine = inside.diagonal()
    # The trace of `_outside`. Rounding leaves the directions short of orthonormal.
    outside = np.trace(detail) - 2 * fine.sum() + np.sum(inside * (first.T @ first))
    typical = outside / (len(pixels) - first.shape[1])
    beyond = (along(pixels, first) > STRUCTURED * fine) | (fine > typical * BEYOND_NOISE)
    return first[:, beyond]


def _completed(seen: Array, covariance: Array, least: Array, signal: Array, rounds: int) -> Array:
    """Landweber's iteration: Σ ← banded(Σ + Q(C − Σ)Q), where QCQ is `seen`.

    The variances stay above `least`. A band that fell to nothing would become an eigenimage of
    its own, where its noise cannot be seen, and would never come back.
    """
    size = len(seen)
    lags, bands = np.indices((min(LONGEST_LAG, size // 6) + 1, size))
    inside = bands + lags < size
    entries = bands[inside], (bands + lags)[inside]
    wanted, diagonals = np.zeros((2, *inside.shape))
    wanted[inside], diagonals[inside] = seen[entries], covariance[entries]
    signal = np.ascontiguousarray(signal)
    for _ in range(rounds):
        # QΣQ = Σ − signal·halfᵀ − half·signalᵀ
        half = _banded_product(diagonals, signal)
        half -= signal @ (signal.T @ half / 2)
        _landweber_step(diagonals, wanted, least, signal, half)
    completed = np.zeros_like(seen)
    completed[entries] = completed.T[entries] = diagonals[inside]
    return completed


@kernel
def _banded_product(diagonals: Array, matrix: Array) -> Array:
    product = np.zeros_like(matrix)
    for band in range(len(matrix)):
        for other in range(
            max(band - len(diagonals) + 1, 0), min(band + len(diagonals), len(matrix))
        ):
            entry, out, row = (
                diagonals[abs(band - other), min(band, other)],
                product[band],
                matrix[other],
            )
            for k in range(len(row) if entry else 0):
                out[k] += entry * row[k]
    return product


@kernel
def _landweber_step(
    diagonals: Array, wanted: Array, least: Array, signal: Array, half: Array
) -> None:
    level = np.empty(len(signal))
    for lag in range(len(diagonals)):
        own = diagonals[lag, : len(signal) - lag]
        for band in range(len(own)):
            outside, other = own[band], band + lag
            for k in range(signal.shape[1]):
                outside -= signal[band, k] * half[other, k] + half[band, k] * signal[other, k]
            moved = own[band] + 1.5 * (wanted[lag, band] - outside)
            own[band] = moved if lag else max(moved, 0.25 * own[band], least[band])
            level[band] = level[band] if lag else np.sqrt(own[band])
        if lag:
            steady, largest = _steady(own, level), 0.0
            for band in range(len(own)):
                own[band] = steady[band] * level[band] * level[band + lag]
                largest = max(largest, abs(steady[band]))
            if largest < NEGLIGIBLE_CORRELATION:
                diagonals[lag:] = 0
                return


@kernel
def _steady(covariances: Array, level: Array) -> Array:
    """The correlations on one diagonal, as means over `STEADY_BANDS` with mirrored ends."""
    count, lag = len(covariances), len(level) - len(covariances)
    sums = np.zeros(count + STEADY_BANDS)
    for i in range(1, len(sums)):
        band = (i - 1 - STEADY_BANDS // 2) % (2 * count)
        band = min(band, 2 * count - 1 - band)
        own = covariances[band] / (level[band] * level[band + lag] + 1e-300)
        sums[i] = sums[i - 1] + min(max(own, -1), 1) / STEADY_BANDS
    for band in range(count):
        sums[band] = sums[band + STEADY_BANDS] - sums[band]
    return sums[:count]


def _outside(covariance: Array, signal: Array) -> Array:
    """QCQ, where Q projects off the signal."""
    half = covariance @ signal
    inside = (half - signal @ (signal.T @ half / 2)) @ signal.T
    return covariance - inside - inside.T
