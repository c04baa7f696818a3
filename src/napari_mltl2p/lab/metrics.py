"""Quality against a ground truth. Values that are no-data in either cube are left out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from skimage.metrics import structural_similarity

from .cubes import finite_mean, same_shape, unit_scale
from .fsim import fsim

SSIM_WINDOW = 11
LEAST_ERROR = 1e-12  # caps PSNR at 120 dB, so that one exact band cannot make the mean infinite


def band_psnr(
    estimate: Any, truth: Any, *, nodata: float | None = None, peak: Any = None
) -> np.ndarray:
    """Each band's PSNR in dB.

    Unless it is given, the peak is 1 if the truth lies within 0–1, else the band's range.
    """
    return _band_psnr(*_pair(estimate, truth, nodata), peak)


def mpsnr(estimate: Any, truth: Any, *, nodata: float | None = None) -> float:
    """The mean of `band_psnr`.

    Examples
    --------
    >>> round(mpsnr(np.full((4, 4, 2), 0.6), np.full((4, 4, 2), 0.5)), 2)
    20.0
    """
    return float(finite_mean(band_psnr(estimate, truth, nodata=nodata)))


def score(
    estimate: Any,
    truth: Any,
    *,
    nodata: float | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> dict[str, float]:
    """MPSNR (dB), MSSIM, MFSIM, ERGAS and SAM, the mean spectral angle in degrees.

    A figure that the cubes do not define, such as MSSIM for fewer than 11 rows, is NaN.
    `checkpoint` is called before each band; raise from it to cancel.
    """
    estimate, truth = _pair(estimate, truth, nodata)
    low, span = unit_scale(truth)
    similarities = []
    for band in range(truth.shape[2]):
        checkpoint()
        images = ((cube[..., band] - low[band]) / span[band] for cube in (estimate, truth))
        similarities.append(_similarities(*images))
    mssim, mfsim = finite_mean(np.array(similarities), axis=0)
    return {
        "MPSNR": float(finite_mean(_band_psnr(estimate, truth))),
        "MSSIM": float(mssim),
        "MFSIM": float(mfsim),
        "ERGAS": _ergas(estimate, truth),
        "SAM": _spectral_angle(estimate, truth),
    }


def _pair(estimate: Any, truth: Any, nodata: float | None) -> tuple[np.ndarray, np.ndarray]:
    estimate, truth = same_shape({"estimate": estimate, "truth": truth}, nodata)
    estimate[np.isnan(truth)] = np.nan
    if np.isnan(estimate).all():
        raise ValueError("No value is valid in both cubes; check them and the no-data value.")
    return estimate, truth


def _band_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return finite_mean(np.square(estimate - truth, dtype=np.float64), axis=(0, 1))


def _band_psnr(estimate: np.ndarray, truth: np.ndarray, peak: Any = None) -> np.ndarray:
    peak = np.asarray(unit_scale(truth)[1] if peak is None else peak, np.float64)
    return -10 * np.log10(np.maximum(_band_error(estimate, truth) / peak**2, LEAST_ERROR))


def _similarities(estimate: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """SSIM, with the Gaussian window of Wang et al. (2004), and FSIM of one band."""
    valid = ~np.isnan(estimate)
    if not valid.any() or min(truth.shape) < SSIM_WINDOW:
        return np.nan, np.nan
    estimate, truth = (np.where(valid, image, truth[valid].mean()) for image in (estimate, truth))
    _, local = structural_similarity(
        estimate, truth, data_range=1, gaussian_weights=True, use_sample_covariance=False, full=True
    )
    edge = SSIM_WINDOW // 2
    ssim = finite_mean(np.where(valid, local, np.nan)[edge:-edge, edge:-edge])
    return ssim, fsim(estimate, truth)


def _ergas(estimate: np.ndarray, truth: np.ndarray) -> float:
    """100 · √(mean over bands of MSE / mean²), without the bands whose mean is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = _band_error(estimate, truth) / finite_mean(truth, axis=(0, 1)) ** 2
    return float(100 * np.sqrt(finite_mean(relative)))


def _spectral_angle(estimate: np.ndarray, truth: np.ndarray) -> float:
    first, second = (np.where(np.isnan(estimate), 0, cube) for cube in (estimate, truth))

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("ijk,ijk->ij", a, b, dtype=np.float64)

    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = dot(first, second) / np.sqrt(dot(first, first) * dot(second, second))
    return float(finite_mean(np.degrees(np.arccos(np.clip(cosine, -1, 1)))))
