"""The optimisation problem that the solver sees: one window of the cube, in its own units."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.compiled import kernel

LARGEST, MISSING = 2**15 - 1, -(2**15)  # in 16 bits


@dataclass(frozen=True)
class Problem:
    observed: Array  # D, (rows, columns, bands), with NaN where it is missing; or see `packed`
    start: Array  # D in L's coordinates, with a first guess where it is missing
    basis: Array | None  # L = eigenimages × basisᵀ; None if L has all bands
    labels: Array  # the fibre of each pixel, from 0
    lengths: Array  # (fibres, bands): how many values each has
    holes: Array  # (rows, columns): pixels with next to no data
    sigma: float = 1.0  # the noise level
    whitened: bool = False
    striped: bool = True  # whether S may free any fibre
    variances: Array | None = None  # (rows, columns): of each pixel's noise, over σ²
    packing: tuple[Array, Array] | None = (
        None  # with a basis: D's eigenimages, and `packed`'s steps
    )

    def residual(self, clean: Array, pixels: slice | Array) -> Array:
        """D − L at some pixels, with zero where D is missing. Both are (pixels, bands)."""
        observed = self.observed.reshape(-1, self.observed.shape[2])[pixels]
        if self.basis is None:
            residual = observed - clean
            if (gaps := np.isnan(residual)).any():
                np.copyto(residual, 0, where=gaps)
            return residual
        assert self.packing is not None
        inside, steps = self.packing
        residual = (inside.reshape(-1, clean.shape[1])[pixels] - clean) @ self.basis.T
        _unpack(observed, steps.ravel()[pixels], residual)
        return residual


def packed(rest: Array, missing: Array) -> tuple[Array, Array]:
    """What the eigenimages leave of D, in steps of each pixel's own size. It overwrites `rest`.

    That is about as large as the noise, so 16 bits hold it well, in half the memory.
    """
    observed, steps = np.empty(rest.shape, np.int16), np.empty(rest.shape[:2], np.float32)
    np.copyto(rest, 0, where=missing)
    _pack(rest.reshape(steps.size, -1), observed.reshape(steps.size, -1), steps.ravel())
    np.copyto(observed, MISSING, where=missing)
    return observed, steps


@kernel
def _pack(rest: Array, observed: Array, steps: Array) -> None:
    bits, sizes = rest.view(np.int32), steps.view(np.int32)
    for pixel in range(len(rest)):
        largest = np.int32(0)
        for band in range(rest.shape[1]):  # sizes order as their bits do, and those vectorise
            largest = max(largest, np.int32(bits[pixel, band] & 0x7FFFFFFF))
        sizes[pixel] = largest
        steps[pixel] = max(steps[pixel], 1e-20) / LARGEST
        scale = np.float32(1) / steps[pixel]
        for band in range(rest.shape[1]):
            observed[pixel, band] = np.int32(np.rint(rest[pixel, band] * scale))


@kernel
def _unpack(observed: Array, steps: Array, residual: Array) -> None:
    for pixel in range(len(observed)):
        step = steps[pixel]
        for band in range(observed.shape[1]):
            value = residual[pixel, band] + step * np.float32(observed[pixel, band])
            residual[pixel, band] = np.float32(0) if observed[pixel, band] == MISSING else value
