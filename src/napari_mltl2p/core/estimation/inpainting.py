"""First guesses for missing values: from other bands where there are any, else from neighbours."""

import numpy as np

from ..arrays import Array


def is_hole(missing: Array) -> Array:
    """Pixels with too few bands left to predict the others."""
    if not missing.any():
        return np.zeros(missing.shape[:2], bool)
    return np.einsum("ijk->ij", missing.view(np.uint8), dtype=np.int32) > 0.8 * missing.shape[2]


def fill_from_subspace(spectra: Array, missing: Array, basis: Array, variances: Array) -> None:
    """Set the missing entries of (pixels, bands) to their best linear prediction, in place.

    Each pixel has its own small system (EᵀME + Λ⁻¹) z = EᵀM x. They are all close to the
    identity, so conjugate gradients on all pixels at once beats solving them one by one.
    """
    if not missing.any():
        return
    pixels = np.flatnonzero(missing.any(axis=1))
    gaps = missing[pixels]
    values = np.where(gaps, np.float32(0), spectra[pixels])
    seen, ridge = (~gaps).astype(np.float32), (1 / variances).astype(np.float32)
    rest = values @ basis
    z, direction = np.zeros_like(rest), rest.copy()
    size = np.einsum("ij,ij->i", rest, rest)
    for _ in range(20):
        if size.max() < 0.01:
            break
        image = ((direction @ basis.T) * seen) @ basis + ridge * direction
        step = (size / (np.einsum("ij,ij->i", direction, image) + 1e-20))[:, None]
        z += step * direction
        rest -= step * image
        size, before = np.einsum("ij,ij->i", rest, rest), size
        direction = rest + (size / (before + 1e-20))[:, None] * direction
    spectra[pixels] = np.where(gaps, z @ basis.T, values)


def fill_from_neighbours(values: Array, missing: Array) -> None:
    """Interpolate across the narrower way of each gap, in place.

    `missing` has the shape of `values`, (rows, columns, bands), or one band for all of them.
    """
    for _ in range(2):  # the second round reaches values with no data in their row or column
        if not missing.any():
            return
        where = np.nonzero(missing)
        index = where if missing.shape == values.shape else where[:2]
        total = np.zeros_like(values[index]).T
        weight = np.zeros(len(where[0]))
        for axis in (0, 1):
            (before, back), (after, ahead) = (
                _nearest(missing, where, axis, way) for way in (-1, 1)
            )
            closeness = 1 / back + 1 / ahead
            for position, distance in ((before, back), (after, ahead)):
                neighbour = values[*index[:axis], position, *index[axis + 1 :]]
                share = closeness**2 / distance
                total += np.where(share > 0, neighbour.T, 0) * share
                weight += share
        values[index] = (total / np.maximum(weight, 1e-30)).T
        missing = missing.copy()
        missing[where] = weight == 0


def _nearest(missing: Array, where: tuple[Array, ...], axis: int, way: int) -> tuple[Array, Array]:
    """Position of, and distance to, the next value along an axis; the distance is ∞ if none."""
    size = missing.shape[axis]
    order = (slice(None),) * axis + (slice(None, None, -way),)
    steps = np.arange(size, dtype=np.int32).reshape(-1, *[1] * (2 - axis))
    last = np.maximum.accumulate(np.where(missing[order], -1, steps), axis=axis)[order][where]
    position = last if way < 0 else size - 1 - last
    found = last >= 0
    return np.where(found, position, 0), np.where(found, np.abs(position - where[axis]), np.inf)
