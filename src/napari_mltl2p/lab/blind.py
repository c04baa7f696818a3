"""Quality figures that need no ground truth."""

from typing import Any

import numpy as np

from ..core.numerics.arrays import relative
from ..core.pipeline.step import Checkpoint, Step
from .cubes import central, finite_mean, same_shape

ERROR = "Estimated error"
MOST_VALUES = 2**22  # that a step is judged on
STRETCHES, SHORTEST = 6, 12  # of a line, and its least pixels
AGREEING, STANDING = 6.0, 4.0  # standard errors: by its stretches' scatter, and by its pixels'
VISIBLE = 3e-4  # of a band's variance: the energy of stripes of 1.4 % of its spread


def blind_score(
    noisy: Any,
    clean: Any,
    stripes: Any = None,
    *,
    fibres: np.ndarray | None = None,
    nodata: float | None = None,
) -> dict[str, float]:
    """Judge a restoration from D, L and S alone. Lower is better for both figures.

    ``Stripes left`` is the energy of the lines that stand out in L from end to end, in per cent of
    that in D, or of the least that can be seen if D has less.
    ``Residual structure`` is the correlation of neighbouring pixels in D − L − S: near 0 if only
    white noise was removed, and towards 1 if the scene was. It is NaN without S.

    `fibres` gives each pixel's line, as (rows, columns) integers with −1 for none; by default,
    its column.
    """
    noisy, clean = same_shape({"input": noisy, "clean cube": clean}, nodata)
    if fibres is None:
        fibres = np.indices(noisy.shape[:2])[1]
    variance = finite_mean((noisy - finite_mean(noisy, axis=(0, 1))) ** 2, axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Against each band's variance, so that bright bands do not decide alone.
        before, after = (finite_mean(_stripe_energy(c, fibres) / variance) for c in (noisy, clean))
    figures = {"Stripes left": float(100 * after / max(before, VISIBLE))}
    if stripes is None:
        return figures | {"Residual structure": np.nan}
    residual = noisy - clean - same_shape({"input": noisy, "stripe cube": stripes}, nodata)[1]
    residual[:, :, ~(finite_mean(residual**2, axis=(0, 1)) > 1e-9 * variance)] = np.nan  # rounding
    return figures | {"Residual structure": _structure(residual)}


def blind_figures(step: Step, checkpoint: Checkpoint = None) -> dict[str, tuple[float, float]]:
    """Each figure of the input and of the step's L. Of a large region, only the middle is read.

    The input's error is its distance from L, and no less than its noise.
    """
    placing = step._outcome.placing
    data, nodata, region = placing.data, placing.nodata, placing.region
    window = central(data.shape, max(MOST_VALUES // data.shape[2], 1), region)
    local = tuple(map(relative, window, region))
    noisy, clean, lines = data[*window, :], step.clean_view[local], step.lines[local]
    before = blind_score(noisy, noisy, fibres=lines, nodata=nodata)
    after = blind_score(noisy, clean, step.stripes_view[local], fibres=lines, nodata=nodata)
    errors = (
        max(removed(noisy, clean, step.noise, nodata=nodata), 1),
        step.estimated_error(checkpoint),
    )
    return {ERROR: errors} | {name: (before[name], after[name]) for name in after}


def removed(noisy: Any, clean: Any, noise: np.ndarray, *, nodata: float | None = None) -> float:
    """The root mean square of D − L, in units of each band's `noise`: 1 for the noise alone."""
    noisy, clean = same_shape({"input": noisy, "clean cube": clean}, nodata)
    power = finite_mean((noisy - clean) ** 2, axis=(0, 1))
    return float(np.sqrt(finite_mean(power / np.where(noise > 0, noise, np.nan) ** 2)))


def fibre_means(image: np.ndarray, fibres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of an image along each fibre, and the number of valid pixels behind it."""
    valid = np.isfinite(image) & (fibres >= 0)
    count = np.bincount(fibres[valid], minlength=fibres.max() + 1)
    with np.errstate(invalid="ignore"):
        return np.bincount(fibres[valid], image[valid], len(count)) / count, count


def _stripe_energy(cube: np.ndarray, fibres: np.ndarray) -> np.ndarray:
    """By band: the mean square of what sets a line apart from its neighbours all along it.

    Medians ignore the scene's objects. Its edges and texture differ from one stretch of a line to
    the next, and a stripe does not.
    """
    if np.count_nonzero(np.diff(fibres, axis=0)) > np.count_nonzero(np.diff(fibres, axis=1)):
        cube, fibres = cube.swapaxes(0, 1), fibres.T
    on = fibres >= 0
    lines = fibres[on] - fibres[on].min(initial=fibres.max())
    upright = np.full((len(cube), lines.max(initial=0) + 1, cube.shape[2]), np.nan, np.float32)
    upright[np.nonzero(on)[0], lines] = cube[on]
    apart = upright[:, 1:-1] - (upright[:, :-2] + upright[:, 2:]) / 2
    seen = np.cumsum(np.isfinite(apart), axis=0, dtype=np.int32)
    stretch = (seen - 1) * STRETCHES // np.maximum(seen[-1], 1)
    parts = np.array([_median(np.where(stretch == n, apart, np.nan)) for n in range(STRETCHES)])
    offset = _median(apart)
    agrees = np.abs(parts.mean(axis=0)) >= AGREEING * parts.std(axis=0, ddof=1) / STRETCHES**0.5
    error = 1.86 * _median(np.abs(apart - offset)) / np.sqrt(seen[-1])  # of a median
    energy = offset**2 * (agrees & (np.abs(offset) >= STANDING * error))
    return finite_mean(np.where(seen[-1] >= SHORTEST, energy, np.nan), axis=0)


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, without NaN; many times quicker than `np.nanmedian`."""
    count = np.isfinite(values).sum(axis=0)
    middle = np.stack([np.maximum(count - 1, 0) // 2, np.minimum(count // 2, len(values) - 1)])
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0).mean(axis=0)


def _structure(residual: np.ndarray) -> float:
    centred = residual - finite_mean(residual, axis=(0, 1)).astype(residual.dtype)
    neighbours = (centred[1:], centred[:-1]), (centred[:, 1:], centred[:, :-1])
    pairs = (np.where(a == b, np.nan, a * b) for a, b in neighbours)  # a map repeats pixels
    covariance = np.array([finite_mean(products, axis=(0, 1)) for products in pairs])
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(finite_mean(np.abs(covariance / finite_mean(centred**2, axis=(0, 1)))))
