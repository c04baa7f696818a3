"""Noise levels and the signal subspace, from a covariance of the bands."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

FEWEST_BANDS = 12  # with fewer, the other bands cannot predict a band down to its noise
USUAL_RANK = 24  # more eigenimages are kept only while each holds more signal than noise
HIGHEST_RANK = 64
MOST_SAMPLES = 2**15  # real noise is not white enough for the noise edge to fall any further


class Subspace(NamedTuple):
    basis: Array  # (bands, rank), orthonormal, float32
    variances: Array  # of the signal along each column, in σ²

    def leverage(self) -> Array:
        """The share of each band's noise that the projection keeps."""
        return np.square(self.basis).sum(axis=1)

    @property
    def strong(self) -> "Subspace":
        """The components with more signal than noise. A weaker one may owe its place to a
        single rare target or faulty fibre, and would hide it."""
        return self.first(max(int(np.count_nonzero(self.variances > 1)), 1))

    def first(self, rank: int) -> "Subspace":
        return Subspace(np.ascontiguousarray(self.basis[:, :rank]), self.variances[:rank])


def can_regress(bands: int, samples: float) -> bool:
    return bands >= FEWEST_BANDS and samples >= 1.25 * bands + 32


def regression_noise(covariance: Array, samples: float) -> Array:
    """Each band's σ: its residual after regression on the others, less the noise they bring in."""
    bands = len(covariance)
    ridged = covariance + np.diag(1e-10 * covariance.diagonal() + 1e-12)
    residual = samples / (samples - bands) / np.linalg.inv(ridged).diagonal()
    values, vectors = spectrum(covariance / np.sqrt(np.outer(residual, residual)))
    rank = signal_rank(values, samples)
    brought_in = np.square(vectors[:, :rank]) @ (1 - 1 / np.maximum(values[:rank], 1))
    return np.sqrt(residual * (1 - np.minimum(brought_in, 0.6)))


def spatial_noise(sample: Array) -> Array:
    """Each band's σ from its finest diagonal detail, to which unslanted stripes add nothing."""
    detail = sample
    for axis in (0, 1):
        if detail.shape[axis] > 1:
            detail = np.diff(detail, axis=axis) / np.sqrt(2)
    ordered = np.sort(np.abs(detail).reshape(-1, sample.shape[2]), axis=0)
    middle = np.count_nonzero(~np.isnan(ordered), axis=0) // 2
    return np.nan_to_num(ordered[middle, np.arange(len(middle))]) / 0.6745


def spectrum(covariance: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(covariance)
    return values[::-1], vectors[:, ::-1]


def signal_rank(values: Array, samples: float) -> int:
    """How many eigenvalues of a whitened covariance stand above the largest that noise gives."""
    edge = (1 + np.sqrt(len(values) / min(samples, MOST_SAMPLES))) ** 2
    above, strong = (int(np.count_nonzero(values > times * edge)) for times in (1.02, 2))
    return max(min(above, max(strong, USUAL_RANK), HIGHEST_RANK), 1)


def subspace(covariance: Array, samples: float) -> tuple[Subspace, int]:
    """All eigenvectors of a whitened covariance, strongest first, and how many are signal."""
    values, vectors = spectrum(covariance)
    whole = Subspace(vectors.astype(np.float32), np.maximum(values - 1, 0.05))
    return whole, signal_rank(values, samples)
