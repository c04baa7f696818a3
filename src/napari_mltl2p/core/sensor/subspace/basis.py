"""The spectral subspace that holds the signal: the principal components of the whitened bands
that stand above the noise, as in HySime (Bioucas-Dias and Nascimento, 2008)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...numerics.compiled import kernel

USUAL_RANK = 24  # more eigenimages are kept only while each holds more signal than noise
HIGHEST_RANK = 64
MOST_SAMPLES = 2**15  # real noise is not white enough for the noise edge to fall any further
EDGE_MARGIN = 1.02
CORRELATION_ERROR = 0.15  # of the noise that a learnt correlation gives a direction
WEAKEST_SIGNAL = 0.05  # σ²
SINGLE_RANGE = 1e4  # σ²: up to this norm, float32 gives each eigenvalue to 0.01 σ²


@dataclass(frozen=True, eq=False)
class Subspace:
    basis: Array  # (bands, rank), orthonormal, float32
    variances: Array  # of the signal along each column, over the noise's

    def leverage(self) -> Array:
        """The share of each band's noise that the projection keeps."""
        return np.square(self.basis).sum(axis=1)

    @cached_property
    def covariance(self) -> Array:
        """Of the bands, with the noise: I + E·Λ·Eᵀ."""
        basis = self.basis.astype(np.float64)
        return np.eye(len(basis)) + basis * self.variances @ basis.T

    @cached_property
    def precision(self) -> Array:
        """The inverse of that, by Woodbury's identity."""
        basis = self.basis.astype(np.float64)
        inner = basis.T @ basis + np.diag(1 / self.variances)
        return np.eye(len(basis)) - basis @ np.linalg.solve(inner, basis.T)

    @cached_property
    def strong(self) -> "Subspace":
        """The components with more signal than noise. A weaker one may owe its place to a
        single rare target or faulty fibre, and would hide it."""
        return self.first(max(int(np.count_nonzero(self.variances > 1)), 1))

    def first(self, rank: int) -> "Subspace":
        return Subspace(np.ascontiguousarray(self.basis[:, :rank]), self.variances[:rank])


def spectrum(covariance: Array) -> tuple[Array, Array]:
    """Eigenvalues, largest first, and eigenvectors. The noise's variance must be about 1."""
    if covariance.size and np.linalg.norm(covariance) < SINGLE_RANGE:
        values, vectors = _single_eigh(covariance.astype(np.float32, order="C"))
    else:
        values, vectors = np.linalg.eigh(covariance)
    return values[::-1].astype(float), vectors[:, ::-1].astype(float)


@kernel
def _single_eigh(matrix: Array) -> tuple[Array, Array]:
    """In half the time: NumPy would convert to float64, and SciPy would hold the GIL."""
    return np.linalg.eigh(matrix)


def principal(rows: Array, least: float) -> tuple[Array, Array]:
    """The `spectrum` of rowsᵀ·rows, as far as it exceeds `least`."""
    few = len(rows) < rows.shape[1]  # then the rows' products have the same values, and are smaller
    values, vectors = spectrum(rows @ rows.T if few else rows.T @ rows)
    values, vectors = values[values > least], vectors[:, values > least]
    return values, rows.T @ vectors / np.sqrt(values) if few else vectors


def along(covariance: Array, vectors: Array) -> Array:
    """The variance vᵀCv along each column."""
    return np.einsum("ij,ij->j", vectors, covariance @ vectors)


def noise_edge(dimensions: int, samples: float) -> float:
    """The largest eigenvalue that white noise gives, (1 + √(d/n))² (Marchenko and Pastur)."""
    return float((1 + np.sqrt(dimensions / min(samples, MOST_SAMPLES))) ** 2)


def signal_rank(values: Array, samples: float) -> int:
    """How many eigenvalues of a whitened covariance stand above the noise edge."""
    edge = noise_edge(len(values), samples)
    above, strong = (int(np.count_nonzero(values > times * edge)) for times in (EDGE_MARGIN, 2))
    return min(above, max(strong, USUAL_RANK), HIGHEST_RANK)


def subspace(
    covariance: Array, samples: float, correlation: Array | None = None
) -> tuple[Subspace, int]:
    """All directions of a whitened covariance C, strongest first, and how many are signal.

    With a noise correlation Σ, they are the eigenvectors v of C − Σ, and each is judged by
    vᵀCv / vᵀΣv.
    """
    if correlation is None:
        values, vectors = spectrum(covariance)
        rank = signal_rank(values, samples)
    else:
        excess, vectors = spectrum(covariance - correlation)
        values = 1 + excess / np.maximum(along(correlation, vectors), 1)
        order = np.argsort(-values, kind="stable")
        values, vectors = values[order], vectors[:, order]
        rank = signal_rank(values - CORRELATION_ERROR, samples)
    return Subspace(vectors.astype(np.float32), np.maximum(values - 1, WEAKEST_SIGNAL)), rank
