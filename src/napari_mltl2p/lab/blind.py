"""Quality figures that need no ground truth."""

from typing import Any

import numpy as np

from .cubes import finite_mean, same_shape

SHORTEST_FIBRE = 8  # pixels


def blind_score(
    noisy: Any,
    clean: Any,
    stripes: Any,
    *,
    fibres: np.ndarray | None = None,
    nodata: float | None = None,
) -> dict[str, float]:
    """Judge a restoration from D, L and S alone. Lower is better for both figures.

    ``Stripes left`` is the energy of the lines that run through L, in per cent of that in D.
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
        before, after = (finite_mean(_stripe_energy(c, fibres) / variance) for c in (noisy, clean))
        left = 100 * max(after, 0) / before if before > 0 else np.nan
    residual = noisy - clean - stripes
    residual[:, :, ~(finite_mean(residual**2, axis=(0, 1)) > 1e-9 * variance)] = np.nan  # rounding
    return {"Stripes left": float(left), "Residual structure": _structure(residual)}


def removed(noisy: Any, clean: Any, noise: np.ndarray, *, nodata: float | None = None) -> float:
    """The root mean square of D − L, in units of each band's `noise`: 1 for the noise alone."""
    noisy, clean = same_shape({"input": noisy, "clean cube": clean}, nodata)
    power = finite_mean((noisy - clean) ** 2, axis=(0, 1))
    return float(np.sqrt(finite_mean(power / np.where(noise > 0, noise, np.nan) ** 2)))


def fibre_means(image: np.ndarray, fibres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of an image along each fibre, and the number of valid pixels behind it."""
    valid = np.isfinite(image)
    count = np.bincount(fibres[valid], minlength=fibres.max() + 1)
    with np.errstate(invalid="ignore"):
        return np.bincount(fibres[valid], image[valid], len(count)) / count, count


def _stripe_energy(cube: np.ndarray, fibres: np.ndarray) -> np.ndarray:
    """By band: the mean square of what sets a fibre apart from its neighbours all along it.

    Medians ignore the scene's objects. Noise and texture differ between the two halves of a
    fibre, so they drop out of the product of the halves, and a stripe does not.
    """
    if np.count_nonzero(np.diff(fibres, axis=0)) > np.count_nonzero(np.diff(fibres, axis=1)):
        cube, fibres = cube.swapaxes(0, 1), fibres.T
    upright = np.full((len(cube), np.ptp(fibres) + 1, cube.shape[2]), np.nan, np.float32)
    upright[np.arange(len(cube))[:, None], fibres - fibres.min()] = cube
    apart = upright[:, 1:-1] - (upright[:, :-2] + upright[:, 2:]) / 2
    seen = np.cumsum(np.isfinite(apart), axis=0, dtype=np.int32)
    early = seen <= seen[-1] // 2
    first, second = (_median(np.where(half, apart, np.nan)) for half in (early, ~early))
    return finite_mean(np.where(seen[-1] >= SHORTEST_FIBRE, first * second, np.nan), axis=0)


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, without NaN; many times quicker than `np.nanmedian`."""
    count = np.isfinite(values).sum(axis=0)
    middle = np.stack([np.maximum(count - 1, 0) // 2, np.minimum(count // 2, len(values) - 1)])
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0).mean(axis=0)


def _structure(residual: np.ndarray) -> float:
    centred = residual - finite_mean(residual, axis=(0, 1)).astype(residual.dtype)
    pairs = (centred[1:] * centred[:-1], centred[:, 1:] * centred[:, :-1])
    covariance = np.array([finite_mean(products, axis=(0, 1)) for products in pairs])
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(finite_mean(np.abs(covariance / finite_mean(centred**2, axis=(0, 1)))))
