"""The data and stripe terms of the objective: ½‖L + S − D‖² + γ‖S‖₂,ₚᵖ."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..geometry.fibres import Sums
from ..inputs.settings import Phase
from ..numerics.arrays import BLOCK_VALUES, Array, paired_row_blocks, spans
from ..numerics.parallel import Mapper
from .problem import Problem
from .proximal import l2p_shrinkage, l2p_threshold, l2p_weight

REFERENCE_LENGTH = 128  # γ is quoted for a fibre of this many values, as in the paper
PROHIBITIVE = 1e30


@dataclass(frozen=True)
class StripeUpdate:
    """A new S, and what it means for the next L step."""

    stripes: sparse.csr_array  # (pixels, bands)
    target: Array  # D − S in L's coordinates, with L itself where data are missing
    value: float  # the two terms, less ½‖target − L‖²
    free: Array  # (fibres, bands): where S is not zero


class StripeTerm:
    """Missing values cost nothing in S, so they simply follow L and are not stored."""

    def __init__(self, problem: Problem, phase: Phase, sensitivity: float) -> None:
        self._problem, self._p, self._alpha = problem, phase.p, phase.alpha_s
        blocks, width = paired_row_blocks(problem.observed.shape), problem.labels.shape[1]
        self._blocks = [slice(rows.start * width, rows.stop * width) for rows in blocks]
        self._sums = [Sums(problem.labels[rows]) for rows in blocks]
        self.gamma = fibre_gamma(problem, phase, sensitivity)

    def update(
        self, clean: Array, stripes: sparse.csr_array, run: Mapper, held: bool = False
    ) -> StripeUpdate:
        """The proximal step on S. If it is `held`, its damping is infinite."""
        problem, pull = self._problem, 0 if held else 1 / (1 + self._alpha)
        spectra, labels = clean.reshape(-1, clean.shape[2]), problem.labels.ravel()
        target, outside = np.empty_like(spectra), np.zeros(len(spectra))
        kept = stripes * (1 - pull)

        def settle(pixels: slice | Array, error: Array) -> None:
            inside = error
            if problem.basis is not None:
                inside = error @ problem.basis
                outside[pixels] = np.vecdot(error, error) - np.vecdot(inside, inside)
            target[pixels] = spectra[pixels] + inside

        def proposal(pixels: slice | Array, residual: Array) -> Array:
            proposed = residual * pull
            if stripes.nnz:
                proposed += kept[pixels].toarray()
            return proposed

        def measure(index: int) -> Array:
            pixels = self._blocks[index]
            residual = problem.residual(spectra[pixels], pixels)
            settle(pixels, residual)  # which is final for pixels on no free fibre: most of them
            proposed = proposal(pixels, residual)
            return self._sums[index](np.square(proposed, out=proposed))

        squares = np.zeros(self.gamma.shape)
        for sums, part in zip(self._sums, run(measure, range(len(self._blocks))), strict=True):
            squares[sums.present] += part
        norms = np.sqrt(squares)
        factors = l2p_shrinkage(norms, self.gamma * pull, self._p)
        single = factors.astype(clean.dtype)

        def shrink(pixels: Array) -> sparse.csr_array:
            residual = problem.residual(spectra[pixels], pixels)
            new = proposal(pixels, residual)
            new *= single[labels[pixels]]
            settle(pixels, np.subtract(residual, new, out=residual))
            return compressed(new)

        freed = np.flatnonzero(np.take(single.any(axis=1), labels))
        runs = [freed[part] for part in spans(len(freed), BLOCK_VALUES // stripes.shape[1])]
        new = _spread(list(run(shrink, runs)), freed, stripes)
        penalty = float(np.sum(self.gamma * (factors * norms) ** self._p))
        value = float(outside.sum()) / 2 + penalty
        return StripeUpdate(new, target.reshape(clean.shape), value, factors > 0)


def _spread(
    parts: list[sparse.csr_array], pixels: Array, like: sparse.csr_array
) -> sparse.csr_array:
    """A matrix with the parts' rows at `pixels`, and nothing in its other rows."""
    if not parts:
        return sparse.csr_array(like.shape, dtype=like.dtype)
    packed = sparse.vstack(parts, "csr")
    sizes = np.zeros(like.shape[0] + 1, packed.indptr.dtype)
    sizes[pixels + 1] = np.diff(packed.indptr)
    starts = sizes.cumsum(dtype=sizes.dtype)
    return sparse.csr_array((packed.data, packed.indices, starts), like.shape)


def compressed(block: Array) -> sparse.csr_array:
    """A block of spectra as a sparse (pixels, bands) matrix; SciPy is slower."""
    bands = block.shape[-1]
    where = np.flatnonzero(block != 0).astype(np.int32)
    starts = np.searchsorted(where, np.arange(0, block.size + 1, bands)).astype(np.int32)
    return sparse.csr_array(
        (block.take(where), where % bands, starts), (block.size // bands, bands)
    )


def gamma_for_excess(excess: float, phase: Phase) -> float:
    """The γ that frees a reference fibre whose energy exceeds the noise's by `excess` σ²."""
    pull = 1 / (1 + phase.alpha_s)
    return float(l2p_weight(pull * np.sqrt(REFERENCE_LENGTH + excess), phase.p)) / pull


def fibre_gamma(problem: Problem, phase: Phase, sensitivity: float) -> Array:
    """γ for each fibre and band, from the one quoted for a reference fibre."""
    assert phase.gamma is not None, "settings are filled in before a run"
    if not problem.striped:
        return np.full(problem.lengths.shape, PROHIBITIVE)
    share = np.maximum(problem.lengths, 1) / REFERENCE_LENGTH
    if not problem.whitened:
        return phase.gamma * share ** ((2 - phase.p) / 2) / sensitivity
    # Noise alone gives a fibre the energy n ± √(2n), so it is the excess over n that scales.
    pull = 1 / (1 + phase.alpha_s)
    excess = (l2p_threshold(phase.gamma * pull, phase.p) / pull) ** 2 - REFERENCE_LENGTH
    squared = REFERENCE_LENGTH * share + excess * np.sqrt(np.maximum(share, 0.25)) / sensitivity
    return l2p_weight(pull * np.sqrt(np.maximum(squared, 1e-6)), phase.p) / pull
