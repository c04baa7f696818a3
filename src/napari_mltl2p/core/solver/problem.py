"""The optimisation problem that the solver sees: one window of the cube, in its own units."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Problem:
    observed: Array  # D, (rows, columns, bands), with NaN where it is missing
    start: Array  # D in L's coordinates, with a first guess where it is missing
    basis: Array | None  # L = eigenimages × basisᵀ; None if L has all bands
    labels: Array  # the fibre of each pixel, from 0
    lengths: Array  # (fibres, bands): how many values each has
    holes: Array  # (rows, columns): pixels with next to no data
    sigma: float = 1.0  # the noise level
    whitened: bool = False

    def residual(self, clean: Array, rows: slice) -> Array:
        """D − L in some rows, with zero where D is missing."""
        if self.basis is None:
            residual = self.observed[rows] - clean[rows]
        else:
            residual = clean[rows] @ self.basis.T
            np.subtract(self.observed[rows], residual, out=residual)
        gaps = np.isnan(residual)
        if gaps.any():
            np.copyto(residual, 0, where=gaps)
        return residual

    def project(self, block: Array) -> Array:
        return block if self.basis is None else block @ self.basis
