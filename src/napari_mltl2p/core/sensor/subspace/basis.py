"""The spectral subspace that holds the signal: the principal components of the whitened bands
that stand above the noise, as in HySime (Bioucas-Dias and Nascimento, 2008)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, plus_diagonal
from ...numerics.compiled import kernel

USUAL_RANK = 24  # more eigenimages are kept only while each holds more signal than noise
HIGHEST_RANK = 64
MOST_SAMPLES = 2**15  # real noise is not white enough for the noise edge to fall any further
EDGE_MARGIN = 1.02
CORRELATION_ERROR = 0.15  # of the noise that a learnt correlation gives a direction
WEAKEST_SIGNAL = 0.05  # σ²
SINGLE_RANGE = 1e4  # σ²: up to this norm, float32 gives each eigenvalue to 0.01 σ²
KRYLOV_BLOCK, KRYLOV_DEPTH = 16, 10  # vectors that are multiplied at once, and how often
MANY_BANDS = 3 * KRYLOV_BLOCK * KRYLOV_DEPTH  # from which that is quicker than finding all


@dataclass(frozen=True, eq=False)
class Subspace:
    basis: Array  # (bands, rank), orthonormal, float32
    variances: Array  # of the signal along each column, over the noise's

    def leverage(self) -> Array:
        """The share of each band's noise that the projection keeps."""
        return np.square(self.basis).sum(axis=1)

    def contrast(self) -> Array:
        """Each band's standard deviation, with the noise."""
        return np.sqrt(1 + np.square(self.basis) @ self.variances, dtype=np.float32)

    @cached_property
    def covariance(self) -> Array:
        """Of the bands, with the noise: I + E·Λ·Eᵀ."""
        basis = self.basis.astype(np.float64)
        return plus_diagonal(basis * self.variances @ basis.T, 1)

    @cached_property
    def precision(self) -> Array:
        """The inverse of that, by Woodbury's identity."""
        return plus_diagonal(self.basis @ -self.wiener.T, 1)

    @cached_property
    def wiener(self) -> Array:
        """(bands, rank): from a noisy spectrum to its likeliest coefficients."""
        basis = self.basis.astype(np.float64)
        return np.linalg.solve(basis.T @ basis + np.diag(1 / self.variances), basis.T).T

    @cached_property
    def strong(self) -> "Subspace":
        """The components with more signal than noise. A weaker one may owe its place to a
        single rare target or faulty fibre, and would hide it."""
        return self.first(max(int(np.count_nonzero(self.variances > 1)), 1))

    def first(self, rank: int) -> "Subspace":
        return Subspace(np.ascontiguousarray(self.basis[:, :rank]), self.variances[:rank])

    def widened(self, rank: int) -> "Subspace":
        """With any further directions that so high a rank takes."""
        if (more := rank - len(self.variances)) <= 0:
            return self
        further = _orthonormal(np.eye(len(self.basis), more), self.basis).astype(np.float32)
        variances = np.pad(self.variances, (0, more), constant_values=WEAKEST_SIGNAL)
        return Subspace(np.hstack([self.basis, further]), variances)


def leading(covariance: Array) -> tuple[Array, Array]:
    """The `spectrum`. Of many bands, only its two ends and a sample of what lies between: the Ritz
    pairs of a block Krylov space (Musco and Musco, 2015), at the square of their number."""
    if len(covariance) < MANY_BANDS:
        return spectrum(covariance)
    space, images = np.empty((2, KRYLOV_BLOCK * KRYLOV_DEPTH, len(covariance)))
    block = np.random.default_rng(0).standard_normal((KRYLOV_BLOCK, len(covariance)))
    for start in range(0, len(space), KRYLOV_BLOCK):
        own = slice(start, start + KRYLOV_BLOCK)
        space[own] = _orthonormal(block.T, space[:start].T).T
        images[own] = block = space[own].astype(covariance.dtype) @ covariance
    values, vectors = spectrum(images @ space.T)
    return values, space.T @ vectors


def _orthonormal(vectors: Array, taken: Array) -> Array:
    """At right angles to `taken` too. Twice, as little may be left of them but rounding."""
    for _ in range(2):
        vectors = np.linalg.qr(vectors - taken @ (taken.T @ vectors)).Q
    return vectors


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


def signal_rank(values: Array, dimensions: int, samples: float) -> int:
    """How many eigenvalues of a whitened covariance stand above the noise edge."""
    edge = noise_edge(dimensions, samples)
    above, strong = (int(np.count_nonzero(values > times * edge)) for times in (EDGE_MARGIN, 2))
    return min(above, max(strong, USUAL_RANK), HIGHEST_RANK)


def subspace(
    covariance: Array, samples: float, correlation: Array | None = None, unseen: int = 0
) -> tuple[Subspace, int]:
    """The `leading` directions of a whitened covariance C, and how many are signal.

    With a noise correlation Σ, they are the eigenvectors v of C − Σ, and each is judged by
    vᵀCv / vᵀΣv. C may have been cut down to its leading directions, leaving others `unseen`.
    """
    dimensions = len(covariance) + unseen
    if correlation is None:
        values, vectors = leading(covariance)
        rank = signal_rank(values, dimensions, samples)
    else:
        excess, vectors = leading(covariance - correlation)
        values = 1 + excess / np.maximum(along(correlation, vectors), 1)
        order = np.argsort(-values, kind="stable")
        values, vectors = values[order], vectors[:, order]
        rank = signal_rank(values - CORRELATION_ERROR, dimensions, samples)
    return Subspace(vectors.astype(np.float32), np.maximum(values - 1, WEAKEST_SIGNAL)), rank
