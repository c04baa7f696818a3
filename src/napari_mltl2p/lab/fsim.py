"""The feature similarity index of Zhang, Zhang, Mou and Zhang (2011), for grey images."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

WAVELENGTHS = (6, 12, 24, 48)  # of the log-Gabor filters, in pixels
ORIENTATIONS = 4
CONGRUENCY_FLOOR = 0.85  # T₁
GRADIENT_FLOOR = 160 / 255**2  # T₂, which is published for a peak of 255
SCHARR = np.array([[3, 0, -3], [10, 0, -10], [3, 0, -3]]) / 16
TINY = 1e-12


def fsim(first: np.ndarray, second: np.ndarray) -> float:
    """FSIM of two images on a 0–1 scale: Σ S_PC · S_G · PC_max / Σ PC_max."""
    images = [_shrunk(image) for image in (first, second)]
    congruency = [_phase_congruency(image) for image in images]
    gradient = [_gradient(image) for image in images]
    similarity = _similarity(congruency, CONGRUENCY_FLOOR) * _similarity(gradient, GRADIENT_FLOOR)
    return float(np.average(similarity, weights=np.maximum(*congruency) + TINY))


def _similarity(pair: list[np.ndarray], floor: float) -> np.ndarray:
    first, second = pair
    return (2 * first * second + floor) / (first**2 + second**2 + floor)


def _shrunk(image: np.ndarray) -> np.ndarray:
    """The index is defined at a size of about 256 pixels."""
    factor = max(1, round(min(image.shape) / 256))
    rows, columns = (size // factor for size in image.shape)
    blocks = image[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor)
    return blocks.mean(axis=(1, 3), dtype=np.float32)


def _gradient(image: np.ndarray) -> np.ndarray:
    across, down = (ndimage.correlate(image, k, mode="constant") for k in (SCHARR, SCHARR.T))
    return np.hypot(across, down)


def _phase_congruency(image: np.ndarray) -> np.ndarray:
    """Kovesi's measure: local energy above the noise, over the sum of amplitudes."""
    filters, noise_gain = _filter_bank(*image.shape)
    responses = fft.ifft2(fft.fft2(image) * filters, overwrite_x=True)
    amplitude = np.abs(responses)
    total = responses.sum(axis=1, keepdims=True)
    responses *= total.conj() / (np.abs(total) + TINY)  # phases, from their weighted mean
    energy = (responses.real - np.abs(responses.imag)).sum(axis=1)
    # The finest scale is mostly noise, whose energy follows a Rayleigh law.
    finest = np.median(amplitude[:, 0], axis=(1, 2)) ** 2 / np.log(2)
    rayleigh = np.sqrt(finest * noise_gain)
    threshold = rayleigh * (np.sqrt(np.pi / 2) + 2 * np.sqrt(2 - np.pi / 2)) / 1.7
    above = np.maximum(energy - threshold[:, None, None], 0)
    return above.sum(axis=0) / (amplitude.sum(axis=(0, 1)) + TINY)


@lru_cache(maxsize=1)
def _filter_bank(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Log-Gabor filters by (orientation, scale), and the noise power of all scales to the first."""
    down, across = (fft.fftfreq(n) * n / max(n - n % 2, 1) for n in (rows, columns))
    radius = np.hypot(down[:, None], across)
    radius[0, 0] = 1
    octaves = np.log(radius * np.array(WAVELENGTHS)[:, None, None])
    radial = np.exp(-(octaves**2) / (2 * np.log(0.55) ** 2)) / (1 + (radius / 0.45) ** 30)
    radial[:, 0, 0] = 0
    spacing = np.pi / ORIENTATIONS
    turn = np.arctan2(-down[:, None], across) - spacing * np.arange(ORIENTATIONS)[:, None, None]
    angular = np.exp(-(np.angle(np.exp(1j * turn)) ** 2) / (2 * (spacing / 1.2) ** 2))
    filters = angular[:, None] * radial
    summed = fft.ifft2(filters.sum(axis=1), norm="ortho").real
    gain = (summed**2).sum(axis=(1, 2)) / ((filters[:, 0] ** 2).sum(axis=(1, 2)) + TINY)
    return filters.astype(np.float32), gain
