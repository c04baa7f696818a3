"""Which way the stripes run."""

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse

from ...geometry.alignment import aligned
from ...geometry.fibres import Fibres
from ...inputs.settings import Settings
from ...numerics.arrays import Array, Window, gram, length, mixed, plus_diagonal, spans
from ...numerics.compiled import kernel
from ...numerics.parallel import Mapper
from ...verification.trial import SURE, Trial, verify
from ..noise.model import FEWEST_BANDS, can_regress
from ..subspace.inpainting import fill_from_neighbours
from ..validity.measurements import Measurements

IMAGES = 12  # the most striped bands are enough to show the direction
LONGEST_LAG = 48
SLANT_MARGIN = 1.15  # a slant must beat the nearest axis by this much
SIGNIFICANT = 6.0  # standard scores
DOUBTFUL, CERTAIN = 12.0, 30.0  # lines in a scene reach about 20
SHARED_LIKENESS = 0.08  # the mean correlation of the brightness along a slant
STRETCH = 20  # pixels along a slant, over which a map projection's jitter averages out
FARTHEST = 10  # spreads
TRACE_ANGLE = 5.0  # degrees
LARGEST_WINDOW = 1024  # on which a slant is refined


Reveal = Callable[["_Strip"], Array]


class Direction(NamedTuple):
    angle: float
    score: float  # in standard errors


def find_directions(
    measurements: Measurements, settings: Settings, run: Mapper
) -> tuple[list[Fibres], bool]:
    """The columns, the rows, and a slant if one is given or seen; and whether that is certain."""
    shape, angle = measurements.source.shape[:2], settings.angle
    directions = [Fibres(shape, 0.0), Fibres(shape, -90.0 if angle == -90 else 90.0)]
    wanted = settings.families.slanted and (angle is None or angle % 90)
    slant = _find_slant(measurements, angle, run) if wanted else None
    return ([*directions, slant[0]], slant[1]) if slant else (directions, False)


def _find_slant(
    measurements: Measurements, angle: float | None, run: Mapper
) -> tuple[Fibres, bool] | None:
    """The slanted fibres at `angle` or at a detected one, and whether they are beyond doubt."""
    strips, reveal, images = _revealed(measurements, run)
    found = strongest_direction(images) if angle is None else Direction(angle, np.inf)
    certain = found.score > CERTAIN and found.angle % 90 != 0
    certain &= angle is not None or measurements.source.shape[2] >= FEWEST_BANDS
    if not certain or angle is not None:
        # Stripes that all bands share are predicted by them, and show only in the brightness.
        bright = np.concatenate(list(run(_brightness, strips)))
        shared = strongest_direction(_off_axes(bright))
        likeness = shared.score / np.sqrt(LONGEST_LAG * bright.size)
        near = angle is None or abs(shared.angle - angle) < TRACE_ANGLE
        if likeness > SHARED_LIKENESS and shared.angle % 90 and near:
            found, certain = shared._replace(score=np.inf), angle is not None
            reveal, images = _brightness, bright
    if found.score < DOUBTFUL or found.angle % 90 == 0:
        return None
    fibres = _fitted(measurements, reveal, angle or found.angle, angle is None, run)
    if angle is None:
        trial = _against_the_axis(_off_axes(images), fibres, measurements.sample_window())
        if not verify(trial, 1.5 * SURE).passed:
            return None
    return fibres, certain


def _against_the_axis(images: Array, fibres: Fibres, window: Window) -> Trial:
    """Where a line steps sideways, its own next pixels must be more alike than those straight on.
    A drift in time, from the end of one row to the start of the next, only looks like a slant."""
    images, labels = (np.moveaxis(a, fibres.axis, 0) for a in (images, fibres.labels(*window)))
    gains = np.zeros(labels.shape)
    for lag in range(STRETCH // 5, min(STRETCH, len(images) // 3) + 1, STRETCH // 5):
        along, across = np.mgrid[: len(labels) - lag, : labels.shape[1]]
        aside = across + labels[:-lag] - labels[lag:]
        moved = (aside != across) & (aside >= 0) & (aside < labels.shape[1])
        here, ahead = images[:-lag][moved], images[lag:]
        gains[:-lag][moved] += np.vecdot(here, ahead[along[moved], aside[moved]] - ahead[moved])
    seen = np.array([gains.sum() / (np.linalg.norm(gains) + 1e-30)])
    return Trial(seen, np.abs(seen))


def find_fibres(measurements: Measurements, angle: float | None, run: Mapper) -> Fibres:
    """The fibres at `angle`, or at the strongest stripes' angle, or else the columns."""
    shape = measurements.source.shape[:2]
    if angle is not None and angle % 90 == 0:
        return Fibres(shape, angle)
    _, reveal, images = _revealed(measurements, run)
    found = strongest_direction(images) if angle is None else Direction(angle, np.inf)
    if found.score < SIGNIFICANT:
        return Fibres(
            shape, 90.0 * (measurements.stuck_rows.mean() > measurements.stuck_columns.mean())
        )
    if found.angle % 90 == 0:
        return Fibres(shape, found.angle)
    return _fitted(measurements, reveal, found.angle, angle is None, run)


def _fitted(
    measurements: Measurements, reveal: Reveal, angle: float, rough: bool, run: Mapper
) -> Fibres:
    """The digital lines that follow the stripes best."""
    shape, window = measurements.source.shape[:2], measurements.sample_window(LARGEST_WINDOW)
    parts = run(lambda part: reveal(_strip(measurements, part)), _cut(window))
    return aligned(Fibres(shape, angle), np.concatenate(list(parts)), window, rough, run)


def _revealed(measurements: Measurements, run: Mapper) -> tuple[list["_Strip"], Reveal, Array]:
    strips = list(run(partial(_strip, measurements), _cut(measurements.sample_window())))
    reveal = _stripe_filter(strips, run)
    return strips, reveal, np.concatenate(list(run(reveal, strips)))


def _off_axes(images: Array) -> Array:
    rest = images - images.mean(axis=0)
    return rest - rest.mean(axis=1, keepdims=True)


def _brightness(strip: "_Strip") -> Array:
    """The fine detail of the mean over the bands, as one image."""
    image = np.clip(strip.values, -FARTHEST, FARTHEST).mean(axis=2, keepdims=True)
    image = (image - ndimage.median_filter(image, (3, 3, 1))) * strip.usable[..., None]
    return np.clip(image / (1.25 * np.abs(image).mean() + np.float32(1e-20)), -4, 4)


class _Strip(NamedTuple):
    values: Array  # on a common scale, with the gaps filled
    usable: Array


def _cut(window: Window) -> list[Window]:
    return [(rows, window[1]) for rows in spans(length(window[0]), 32, window[0].start)]


def _strip(measurements: Measurements, window: Window) -> _Strip:
    values, missing, _ = measurements.read(window, measurements.spread)
    fill_from_neighbours(values, missing)
    return _Strip(values, measurements.usable[window])


def _stripe_filter(strips: list[_Strip], run: Mapper) -> Reveal:
    """A map from values to a few images in which stripes stand out: what other bands cannot
    predict of the bands where that has the most direction."""
    bands = strips[0].values.shape[2]
    pixels = sum(np.count_nonzero(strip.usable) for strip in strips)
    stride = max(pixels // (16 * bands), 1) | 1
    samples = [
        values.reshape(-1, bands)[np.flatnonzero(usable)[::stride]] for values, usable in strips
    ]
    spectra = np.concatenate(samples)
    mean = spectra.mean(axis=0)
    weights = None
    if can_regress(bands, len(spectra)):
        products: Array = reduce(np.add, run(lambda sample: gram(sample - mean), samples))
        weights = np.linalg.inv(plus_diagonal(products, 1e-9 * products.diagonal() + 1e-9))
        weights /= weights.diagonal()

    def residuals(chosen: Array | slice, strip: _Strip) -> Array:
        if weights is None:
            images = np.subtract(strip.values[..., chosen], mean[chosen], order="C")
            images -= ndimage.uniform_filter(images, (3, 3, 1))
        else:
            images = mixed(strip.values, weights[:, chosen].astype(np.float32))
            images -= (mean @ weights[:, chosen]).astype(np.float32)
        images[~strip.usable] = 0
        return images

    every = list(run(partial(residuals, slice(None)), strips))
    size: Array = reduce(np.add, run(lambda images: np.abs(images).sum(axis=(0, 1)), every))
    size = size * np.float32(1.25 / pixels) + np.float32(1e-20)
    likeness: Array = reduce(np.add, run(partial(_neighbour_products, size), every))
    chosen = np.argsort(-np.ptp(likeness, axis=0))[:IMAGES]
    return lambda strip: np.clip(residuals(chosen, strip) / size[chosen], -4, 4)


@kernel
def _neighbour_products(size: Array, images: Array) -> Array:
    """(4, bands): how alike each image's neighbours are downwards, across and on the diagonals.
    The images are first divided by `size` and clipped, in place."""
    height, width, bands = images.shape
    products, limit = np.zeros((4, bands), np.float32), np.float32(4)
    for i in range(height):
        for j in range(width):
            for k in range(bands):
                images[i, j, k] = min(max(images[i, j, k] / size[k], -limit), limit)
            for way, (up, left) in enumerate(((1, 0), (0, 1), (1, 1), (1, -1))):
                if i >= up and 0 <= j - left < width:
                    own, other, total = images[i, j], images[i - up, j - left], products[way]
                    for k in range(bands):
                        total[k] += own[k] * other[k]
    return products


def strongest_direction(images: Array) -> Direction:
    """The angle along which the images' autocorrelation lasts longest."""
    padded = [fft.next_fast_len(size + LONGEST_LAG + 1, real=True) for size in images.shape[:2]]
    power = np.square(np.abs(fft.rfft2(np.moveaxis(images, 2, 0), padded))).sum(axis=0)
    correlation = fft.irfft2(power, padded)
    correlation /= correlation[0, 0] + 1e-20

    angles, weights = _rays()
    near = np.arange(-LONGEST_LAG, LONGEST_LAG + 2)
    scores = weights @ correlation[np.ix_(near % padded[0], near % padded[1])].ravel()
    scores -= np.median(scores)
    best = int(scores.argmax())
    axis = 0.0 if abs(angles[best]) <= 45 else 90.0
    slanted = scores[best] >= SLANT_MARGIN * scores[angles == axis][0]
    score = float(scores[best] / np.sqrt(LONGEST_LAG / images.size))
    return Direction(float(angles[best]) if slanted else axis, score)


@cache
def _rays() -> tuple[Array, sparse.csr_array]:
    """Angles, and for each the bilinear weights that sum a square of lags along its ray."""
    angles, side = np.arange(-89.75, 90.1, 0.25), 2 * LONGEST_LAG + 2
    ray = np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    points = (ray / np.abs(ray).max(axis=0))[..., None] * np.arange(
        3, LONGEST_LAG + 1
    ) + LONGEST_LAG
    corners = (
        np.floor(points)[..., None].astype(int)
        + np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, None, None]
    )
    weights = np.prod(1 - np.abs(corners - points[..., None]), axis=0).ravel()
    starts = np.arange(0, weights.size + 1, weights.size // len(angles))
    places = (corners[0] * side + corners[1]).ravel()
    return angles, sparse.csr_array((weights, places, starts), (len(angles), side**2))
