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
    striped: bool = True  # whether S may free any fibre
    variances: Array | None = None  # (rows, columns): of each pixel's noise, over σ²

    def residual(self, clean: Array, pixels: slice | Array) -> Array:
        """D − L at some pixels, with zero where D is missing. Both are (pixels, bands)."""
        observed = self.observed.reshape(-1, self.observed.shape[2])[pixels]
        if self.basis is None:
            residual = observed - clean
        else:
            residual = clean @ self.basis.T
            np.subtract(observed, residual, out=residual)
        gaps = np.isnan(residual)
        if gaps.any():
            np.copyto(residual, 0, where=gaps)
        return residual
