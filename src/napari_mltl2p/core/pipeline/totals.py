"""For photon counts: the nearest rates that are not negative and keep each band's total.

They are max(prediction + shift, 0), with one shift for each band: the projection on a simplex.
"""

import numpy as np

from ..numerics.arrays import Array, mixed, row_blocks
from ..sensor.estimates import Estimates
from .solution import Solution

MOST_STEPS, TOLERANCE = 20, 1e-3  # of Newton's method, and of a total


def band_shifts(estimates: Estimates, solution: Solution, subspace: bool) -> Array:
    """Marked values have a fate of their own, and count on neither side."""
    sensor, (rows, columns) = estimates.sensor, solution.window
    sigma, bands = sensor.noise.sigma, np.arange(sensor.shape[2])
    mean = sensor.measurements.centre + estimates.space.mean * sigma
    basis = estimates.projection.subspace.basis if subspace else np.eye(len(bands))
    spectra = (basis.T * sigma).astype(np.float32)
    counted, strips = np.zeros(len(bands)), []
    for some in row_blocks((*solution.clean.shape[:2], len(bands)), rows.start):
        window = some, columns
        counts = sensor.measurements.source.stored(window)
        plain = ~np.isnan(counts) & (solution.dense(solution.marks, window, bands) == 0)
        counted += counts.sum((0, 1), float, where=plain)
        strips.append((solution.clean[solution.local(window)], np.packbits(plain, axis=2)))
    shifts = np.where(counted > 0, 0, -np.inf)
    for _ in range(MOST_STEPS):
        surplus, lit = -counted, np.zeros(len(bands))
        for clean, bits in strips:
            rates = mixed(clean, spectra) + (mean + shifts).astype(np.float32)
            positive = np.unpackbits(bits, 2, len(bands)).view(bool) & (rates > 0)
            surplus += (np.maximum(rates, 0) * positive).sum((0, 1), float)
            lit += positive.sum((0, 1), np.int32)
        shifts -= surplus / np.maximum(lit, 1)
        if np.all(np.abs(surplus) <= TOLERANCE * counted):
            break
    return shifts
