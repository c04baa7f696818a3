"""The sensor model of few counts. Each band is divided by the root of its mean, which is the
weighted PCA of Keenan and Kotula (2004). It is linear, and so moves no total."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...inputs.settings import Extensions
from ...numerics.arrays import Array, Window
from ...numerics.parallel import Mapper
from ..model import SensorModel
from ..noise.model import Noise
from ..validity.censoring import Bounds
from ..validity.measurements import Measurements
from .excess import cosmic_rays

# They judge by numbers of σ or by medians, which mean nothing where most values are 0 or 1.
GAUSSIAN = (
    *("offsets", "gains", "shared_stripes", "dead_lines"),
    *("impulses", "rare_spectra", "noise_covariance"),
)
# A band's least variance, times √pixels. Or two counts in one pixel would make an eigenimage.
DARKEST = 0.5
LEAST_VARIANCE = 0.15  # of a pixel, over the mean


def counting_sensor(measurements: Measurements, extensions: Extensions, run: Mapper) -> SensorModel:
    """Zero is a count like any other: no bound, no stuck line and no blank border."""
    source, usable = measurements.source, measurements.usable
    if source.blank.any():
        row, column = np.argwhere(source.blank)[0]
        if not np.any(source.data[row : row + 1, column : column + 1, :]):
            source, usable = replace(source, blank=source.blank & False), usable | source.blank
    rays = partial(cosmic_rays, source) if extensions.impulses else None

    def sums(window: Window) -> tuple[Array, Array, Array]:
        counts = source.stored(window)
        known = ~np.isnan(counts) & ~rays(window) if rays else ~np.isnan(counts)
        counts[~known] = 0
        return counts.sum((0, 1), float), known.sum((0, 1)), np.sum(counts.sum(2, float) ** 2)

    parts = zip(*run(sums, source.strips()), strict=True)
    total, number, squares = (np.sum(part, axis=0) for part in parts)
    mean = total / np.maximum(number, 1)
    sigma = np.sqrt(np.maximum(mean, DARKEST / np.sqrt(number.max())))
    measurements = replace(
        measurements,
        source=source,
        usable=usable,
        bounds=Bounds.none(len(mean)),
        centre=mean,
        spread=sigma,
        stuck_rows=measurements.stuck_rows & False,
        stuck_columns=measurements.stuck_columns & False,
        screen=rays,
    )
    noise = Noise(sigma, unevenness=max(squares * number.max() / max(total.sum(), 1) ** 2, 1))
    return SensorModel(measurements, extensions.changed(dict.fromkeys(GAUSSIAN, False)), noise)


def pixel_variances(sensor: SensorModel, basis: Array, whitened: Array) -> Array:
    """(rows, columns): the noise's variance in the eigenimages, over its mean. It follows the
    counts around a pixel, since those in it would have the brighter pixels smoothed more."""
    weights = np.square(basis).mean(axis=1) / sensor.noise.sigma
    return np.maximum(1 + ndimage.uniform_filter(whitened @ weights, 5), LEAST_VARIANCE)
