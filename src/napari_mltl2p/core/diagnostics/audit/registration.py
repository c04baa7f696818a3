"""Bands of L that lie a pixel or more beside their neighbours."""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array
from .panel import Panel, mix
from .suspects import Suspect

LAGS = range(1, 5)  # pixels
MOST_PAIRS = 6  # of bands, that are tried
ALIKE = 0.75  # the correlation of two bands' edges, from which they are the same edges


def shifted_bands(panel: Panel, steps: Array) -> Iterator[Suspect]:
    """Adjacent bands whose `steps` across the columns correlate better at a lag than in place."""
    products = panel.basis @ panel.covariance(steps)
    sizes = np.sqrt(np.einsum("ij,ij->i", products, panel.basis).clip(0)) + 1e-9
    in_place = np.abs(np.einsum("ij,ij->i", products[:-1], panel.basis[1:]))
    in_place /= sizes[:-1] * sizes[1:]
    for band in np.argsort(in_place)[:MOST_PAIRS]:
        if in_place[band] < ALIKE:
            one, other = mix(panel.basis[band : band + 2], steps).reshape(2, -1)
            lagged = max(max(one[n:] @ other[:-n], one[:-n] @ other[n:]) for n in LAGS)
            best = lagged / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-9)
            if (score := min(best / ALIKE, (best - in_place[band]) / (1 - ALIKE))) >= 1:
                bands = tuple(panel.bands[band : band + 2].tolist())
                yield Suspect("shifted", panel.window, bands, float(score))
