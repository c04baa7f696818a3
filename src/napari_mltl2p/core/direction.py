"""Which way the stripes run."""

import numpy as np
from scipy import fft, ndimage

from .arrays import Array, Window
from .fibres import Fibres
from .inpainting import fill_from_neighbours
from .noise import can_regress
from .parallel import Mapper
from .source import Scan

IMAGES = 12  # the most striped bands are enough to show the direction
LONGEST_LAG = 48
SLANT_MARGIN = 1.15  # a slant must beat the nearest axis by this much
SIGNIFICANT = 6.0  # standard scores


def find_fibres(scan: Scan, angle: float | None, run: Mapper) -> Fibres:
    """The fibres at `angle`, or at the detected angle. Without stripes they are the columns."""
    shape = scan.source.shape[:2]
    if angle is None:
        angle = _detect(scan)
    return Fibres(shape, angle)


def sample(scan: Scan, window: Window) -> Array:
    values = scan.source.scaled(window, scan.centre, scan.spread)
    fill_from_neighbours(values, np.isnan(values) | scan.stuck(window))
    return values


def _detect(scan: Scan) -> float:
    window = scan.sample_window()
    images = _stripe_images(sample(scan, window), scan.usable[window])
    correlation = _autocorrelation(images)
    angles = np.arange(-89.75, 90.1, 0.25)
    scores = _line_sums(correlation, angles)
    scores -= np.median(scores)
    best = int(scores.argmax())
    chance = np.sqrt(LONGEST_LAG / images.size)
    if scores[best] < SIGNIFICANT * chance:
        return 90.0 if scan.stuck_rows.mean() > scan.stuck_columns.mean() else 0.0
    axis = 0.0 if abs(angles[best]) <= 45 else 90.0
    if scores[best] < SLANT_MARGIN * scores[angles == axis][0]:
        return axis
    return float(angles[best])


def _stripe_images(values: Array, usable: Array) -> Array:
    """(images, rows, columns): the bands with the most structure that other bands do not share."""
    spectra = values[usable].astype(np.float64)
    mean = spectra.mean(axis=0)
    spectra -= mean
    if can_regress(values.shape[2], len(spectra)):
        products = spectra.T @ spectra
        precision = np.linalg.inv(products + np.diag(1e-9 * products.diagonal() + 1e-9))
        residuals = (values - mean.astype(np.float32)) @ (precision / precision.diagonal()).astype(
            np.float32
        )
    else:
        residuals = values - ndimage.median_filter(values, (3, 3, 1))
    residuals *= usable[..., None]
    residuals /= np.abs(residuals).mean(axis=(0, 1)) + 1e-20
    np.clip(residuals, -5, 5, out=residuals)
    pairs = [
        (residuals[2:], residuals[:-2]),
        (residuals[:, 2:], residuals[:, :-2]),
        (residuals[1:, 1:], residuals[:-1, :-1]),
        (residuals[1:, :-1], residuals[:-1, 1:]),
        (residuals[1:], residuals[:-1]),
        (residuals[:, 1:], residuals[:, :-1]),
    ]
    likeness = np.ptp([np.einsum("ijk,ijk->k", a, b) for a, b in pairs], axis=0)
    images = np.moveaxis(residuals[..., np.argsort(-likeness)[:IMAGES]], 2, 0)
    return images / (np.sqrt(np.square(images).mean(axis=(1, 2), keepdims=True)) + 1e-20)


def _autocorrelation(images: Array) -> Array:
    """Summed over the images, 1 at lag zero, with negative lags wrapped round."""
    padded = [fft.next_fast_len(size + LONGEST_LAG + 1, real=True) for size in images.shape[1:]]
    power = np.square(np.abs(fft.rfft2(images, padded))).sum(axis=0)
    return fft.irfft2(power, padded) / images.size


def _line_sums(correlation: Array, angles: Array) -> Array:
    """The correlation summed along a ray at each angle."""
    radians = np.radians(angles)[:, None]
    stride = np.maximum(np.abs(np.cos(radians)), np.abs(np.sin(radians)))
    lags = np.arange(2, LONGEST_LAG + 1) / stride
    points = [lags * np.cos(radians), lags * np.sin(radians)]
    return ndimage.map_coordinates(correlation, points, order=1, mode="grid-wrap").sum(axis=1)
