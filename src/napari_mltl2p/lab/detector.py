"""Simulated faults of a real detector, on the 0–1 scale."""

import numpy as np
from scipy import ndimage

from .noise import Noise, Pattern

DARKEST = 0.2  # the darkest pixel still gets some light, so a gain acts on value + DARKEST
RAY_SIZES, RAY_BANDS = (0.5, 2.0), 4


def line_geometry(
    angle: float, width: int, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's line, `width` pixels wide, and how far along it the pixel lies, from 0 to 1."""
    along, across = np.indices(shape[:2])
    slope = np.tan(np.radians(angle))
    if abs(angle) > 45:
        along, across, slope = across, along, 1 / slope
    line = across - np.rint(along * slope).astype(int)
    return (line - line.min()) // width, (along + 0.5) / (along.max() + 1)


def some(items: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """That share of the items, and at least one unless the share is zero."""
    return rng.permutation(items)[: max(round(share * len(items)), share > 0)]


def pattern_stripes(pattern: Pattern, signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    line, _ = line_geometry(pattern.angle, pattern.width, signal.shape)
    if pattern.period:
        line %= pattern.period
    count = line.max() + 1
    if pattern.smoothness is None:
        sizes = rng.standard_normal((count, 1))
    else:
        sizes = _correlated(rng.standard_normal((count, signal.shape[2])), (0, pattern.smoothness))
    hit = np.isin(np.arange(count), some(np.arange(count), pattern.share, rng))
    sizes = pattern.size * hit[:, None] * (-np.abs(sizes) if pattern.darker else sizes)
    if pattern.gain:
        return np.maximum(sizes, -1).astype(signal.dtype)[line] * (signal + DARKEST)
    return np.broadcast_to(sizes.astype(signal.dtype)[line], signal.shape)


def gaussian_noise(noise: Noise, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Of unit variance."""
    widths = (noise.pixel_blur, noise.pixel_blur, noise.band_blur)
    return _correlated(rng.standard_normal(shape, np.float32), widths)


def _correlated(white: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    if not any(widths):
        return white
    blurred = ndimage.gaussian_filter(white, widths)
    return blurred / blurred.std()


def cosmic_rays(share: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    rays, bands = np.zeros(shape, np.float32), np.arange(shape[2])
    hit = rng.random(shape[:2]) < share
    count = (int(hit.sum()), 1)
    first, length = rng.integers(shape[2], size=count), rng.integers(1, RAY_BANDS + 1, count)
    rays[hit] = ((bands >= first) & (bands < first + length)) * rng.uniform(*RAY_SIZES, count)
    return rays
