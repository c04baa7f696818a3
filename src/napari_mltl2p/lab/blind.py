"""Quality figures that need no ground truth."""

from typing import Any

import numpy as np
from scipy import ndimage

from .cubes import finite_mean, same_shape

PROFILE_WINDOW = 7  # fibres; what a median this wide removes from a profile counts as stripes


def blind_score(
    noisy: Any,
    clean: Any,
    stripes: Any,
    *,
    fibres: np.ndarray | None = None,
    nodata: float | None = None,
) -> dict[str, float]:
    """Judge a restoration from D, L and S alone. Lower is better for both figures.

    ``Stripes left`` is the energy of the narrow peaks in L's fibre means, in per cent of D's.
    ``Residual structure`` is the correlation of neighbouring pixels in D − L − S: near 0 if only
    white noise was removed, and towards 1 if the scene was.

    `fibres` gives each pixel's fibre, as (rows, columns) integers; by default, its column.
    """
    named = {"input": noisy, "clean cube": clean, "stripe cube": stripes}
    noisy, clean, stripes = same_shape(named, nodata)
    if fibres is None:
        fibres = np.indices(noisy.shape[:2])[1]
    variance = finite_mean((noisy - finite_mean(noisy, axis=(0, 1))) ** 2, axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Against each band's variance, so that bright bands do not decide alone.
        before, after = (finite_mean(_peaks(c, fibres) / variance) for c in (noisy, clean))
        left = 100 * after / before
    residual = noisy - clean - stripes
    residual[:, :, ~(finite_mean(residual**2, axis=(0, 1)) > 1e-9 * variance)] = np.nan  # rounding
    return {"Stripes left": float(left), "Residual structure": _structure(residual)}


def fibre_means(image: np.ndarray, fibres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of an image along each fibre, and the number of valid pixels behind it."""
    valid = np.isfinite(image)
    count = np.bincount(fibres[valid], minlength=fibres.max() + 1)
    with np.errstate(invalid="ignore"):
        return np.bincount(fibres[valid], image[valid], len(count)) / count, count


def _peaks(cube: np.ndarray, fibres: np.ndarray) -> np.ndarray:
    energy = np.full(cube.shape[2], np.nan)
    for band in range(cube.shape[2]):
        means, count = fibre_means(cube[..., band], fibres)
        if (seen := count > 0).any():
            smooth = ndimage.median_filter(means[seen], PROFILE_WINDOW, mode="nearest")
            energy[band] = np.average((means[seen] - smooth) ** 2, weights=count[seen])
    return energy


def _structure(residual: np.ndarray) -> float:
    centred = residual - finite_mean(residual, axis=(0, 1)).astype(residual.dtype)
    pairs = (centred[1:] * centred[:-1], centred[:, 1:] * centred[:, :-1])
    covariance = np.array([finite_mean(products, axis=(0, 1)) for products in pairs])
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(finite_mean(np.abs(covariance / finite_mean(centred**2, axis=(0, 1)))))
