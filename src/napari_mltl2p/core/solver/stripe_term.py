"""The data and stripe terms of the objective: ½‖L + S − D‖² + γ‖S‖₂,ₚᵖ."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, energy, row_blocks
from ..fibres import Sums
from ..parallel import Mapper
from ..settings import Phase
from .problem import Problem
from .proximal import l2p_shrinkage, l2p_threshold, l2p_weight

REFERENCE_LENGTH = 128  # γ is quoted for a fibre of this many values, as in the paper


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
        self._blocks = row_blocks(problem.observed.shape)
        self._sums = [Sums(problem.labels[rows]) for rows in self._blocks]
        self.gamma = fibre_gamma(problem, phase, sensitivity)

    def update(self, clean: Array, stripes: sparse.csr_array, run: Mapper) -> StripeUpdate:
        """The proximal step on S."""
        problem, pull = self._problem, 1 / (1 + self._alpha)
        width = clean.shape[1]
        target = np.empty_like(clean)

        def proposal(rows: slice) -> tuple[Array, Array]:
            residual = problem.residual(clean, rows)
            proposed = residual * pull
            if (old := stripes[rows.start * width : rows.stop * width]).nnz:
                proposed += (old * (1 - pull)).toarray().reshape(residual.shape)
            return residual, proposed

        def settle(rows: slice, error: Array) -> float:
            inside = problem.project(error)
            target[rows] = clean[rows] + inside
            return energy(error) - energy(inside)

        def measure(index: int) -> tuple[Array, float]:
            residual, proposed = proposal(self._blocks[index])
            # Most blocks of most cubes hold no free fibre, and are then done already.
            return self._sums[index](np.square(proposed)), settle(self._blocks[index], residual)

        squares, outside = np.zeros(self.gamma.shape), []
        for sums, (part, rest) in zip(
            self._sums, run(measure, range(len(self._blocks))), strict=True
        ):
            squares[sums.present] += part
            outside.append(rest)
        norms = np.sqrt(squares)
        factors = l2p_shrinkage(norms, self.gamma * pull, self._p)
        single = factors.astype(clean.dtype)

        def shrink(index: int) -> sparse.csr_array:
            rows = self._blocks[index]
            if not single[self._sums[index].present].any():
                return sparse.csr_array(
                    (clean[rows, :, 0].size, single.shape[1]), dtype=clean.dtype
                )
            residual, new = proposal(rows)
            new *= single[problem.labels[rows]]
            outside[index] = settle(rows, residual - new)
            return compressed(new)

        parts = list(run(shrink, range(len(self._blocks))))
        penalty = float(np.sum(self.gamma * (factors * norms) ** self._p))
        return StripeUpdate(
            sparse.vstack(parts, "csr"), target, sum(outside) / 2 + penalty, factors > 0
        )


def compressed(block: Array) -> sparse.csr_array:
    """A (rows, columns, bands) block as a sparse (pixels, bands) matrix; SciPy is slower."""
    bands = block.shape[2]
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
    share = np.maximum(problem.lengths, 1) / REFERENCE_LENGTH
    if not problem.whitened:
        return phase.gamma * share ** ((2 - phase.p) / 2) / sensitivity
    # Noise alone gives a fibre the energy n ± √(2n), so it is the excess over n that scales.
    pull = 1 / (1 + phase.alpha_s)
    excess = (l2p_threshold(phase.gamma * pull, phase.p) / pull) ** 2 - REFERENCE_LENGTH
    squared = REFERENCE_LENGTH * share + excess * np.sqrt(np.maximum(share, 0.25)) / sensitivity
    return l2p_weight(pull * np.sqrt(np.maximum(squared, 1e-6)), phase.p) / pull
