"""Which way the stripes run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array, Window, gram, length, mixed, spans
from ..fibres import Fibres, Sums
from ..parallel import Mapper
from .inpainting import fill_from_neighbours
from .noise import can_regress
from .source import Scan

IMAGES = 12  # the most striped bands are enough to show the direction
LONGEST_LAG = 48
SLANT_MARGIN = 1.15  # a slant must beat the nearest axis by this much
SIGNIFICANT = 6.0  # standard scores
LARGEST_WINDOW = 1024  # on which a slant is refined


def find_fibres(scan: Scan, angle: float | None, run: Mapper) -> Fibres:
    """The fibres at `angle`, or at the detected angle. Without stripes they are the columns."""
    fibres = Fibres(scan.source.shape[:2], angle or 0.0)
    if angle is not None and not fibres.slanted:
        return fibres
    strips = list(run(partial(_strip, scan), _cut(scan.sample_window())))
    reveal = _stripe_filter(strips, run)
    if angle is None:
        fibres = replace(fibres, angle=_detect(scan, np.concatenate(list(run(reveal, strips)))))
        if not fibres.slanted:
            return fibres

    window = scan.sample_window(LARGEST_WINDOW)
    images = np.concatenate(list(run(lambda part: reveal(_strip(scan, part)), _cut(window))))
    if angle is None:
        kinds = [
            _refined(replace(fibres, rotated=kind), images, window, run) for kind in (False, True)
        ]
        fibres = Fibres(fibres.shape, round(_best(kinds, images, window, run).angle, 3))
    # The same search for a given angle as for a detected one, so that both give one result.
    choices = product((np.arange(24) + 0.5) / 24, (False, True))
    return _best([Fibres(fibres.shape, fibres.angle, *c) for c in choices], images, window, run)


class _Strip(NamedTuple):
    values: Array  # on a common scale, with the gaps filled
    usable: Array


def _cut(window: Window) -> list[Window]:
    return [(rows, window[1]) for rows in spans(length(window[0]), 32, window[0].start)]


def _strip(scan: Scan, window: Window) -> _Strip:
    values = scan.source.scaled(window, scan.centre, scan.spread)
    fill_from_neighbours(values, np.isnan(values) | scan.stuck(window))
    return _Strip(values, scan.usable[window])


def _stripe_filter(strips: list[_Strip], run: Mapper) -> Callable[[_Strip], Array]:
    """A map from values to a few images in which stripes stand out: what other bands cannot
    predict of the bands where that has the most direction."""
    bands = strips[0].values.shape[2]
    pixels = sum(np.count_nonzero(strip.usable) for strip in strips)
    stride = max(pixels // (16 * bands), 1) | 1
    spectra = np.concatenate(
        [values.reshape(-1, bands)[np.flatnonzero(usable)[::stride]] for values, usable in strips]
    )
    mean = spectra.mean(axis=0)
    spectral = can_regress(bands, len(spectra))
    weights = np.eye(bands)
    if spectral:
        products = gram(spectra - mean)
        weights = np.linalg.inv(products + np.diag(1e-9 * products.diagonal() + 1e-9))
        weights /= weights.diagonal()

    def residuals(weights: Array, strip: _Strip) -> Array:
        images = mixed(strip.values - mean, weights.astype(np.float32))
        if not spectral:
            images -= ndimage.uniform_filter(images, (3, 3, 1))
        images[~strip.usable] = 0
        return images

    every = list(run(partial(residuals, weights), strips))
    size = sum(run(lambda images: np.abs(images).sum(axis=(0, 1)), every))
    size = size * np.float32(1.25 / pixels) + np.float32(1e-20)
    likeness = sum(run(lambda images: _neighbour_products(np.clip(images / size, -4, 4)), every))
    chosen = (weights / size)[:, np.argsort(-np.ptp(likeness, axis=0))[:IMAGES]]
    return lambda strip: np.clip(residuals(chosen, strip), -4, 4)


def _neighbour_products(images: Array) -> Array:
    """(4, bands): how alike each image's neighbours are downwards, across and on the diagonals."""
    pairs = [
        (images[1:], images[:-1]),
        (images[:, 1:], images[:, :-1]),
        (images[1:, 1:], images[:-1, :-1]),
        (images[1:, :-1], images[:-1, 1:]),
    ]
    return np.array([np.einsum("ijk,ijk->k", a, b) for a, b in pairs])


def _detect(scan: Scan, images: Array) -> float:
    """The angle along which the images' autocorrelation lasts longest."""
    padded = [fft.next_fast_len(size + LONGEST_LAG + 1, real=True) for size in images.shape[:2]]
    power = np.square(np.abs(fft.rfft2(np.moveaxis(images, 2, 0), padded))).sum(axis=0)
    correlation = fft.irfft2(power, padded)
    correlation /= correlation[0, 0] + 1e-20

    angles = np.arange(-89.75, 90.1, 0.25)
    ray = np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    points = (ray / np.abs(ray).max(axis=0))[..., None] * np.arange(3, LONGEST_LAG + 1)
    scores = ndimage.map_coordinates(correlation, points, order=1, mode="grid-wrap").sum(axis=1)
    scores -= np.median(scores)
    best = int(scores.argmax())
    if scores[best] < SIGNIFICANT * np.sqrt(LONGEST_LAG / images.size):
        return 90.0 if scan.stuck_rows.mean() > scan.stuck_columns.mean() else 0.0
    axis = 0.0 if abs(angles[best]) <= 45 else 90.0
    return axis if scores[best] < SLANT_MARGIN * scores[angles == axis][0] else float(angles[best])


def _refined(fibres: Fibres, images: Array, window: Window, run: Mapper) -> Fibres:
    """A pattern search on angle and shift, down to a small part of a pixel."""
    span = window[fibres.axis]
    along, across = ((s.start + s.stop) / 2 for s in (span, window[1 - fibres.axis]))

    def moved(start: Fibres, turn: float, slide: float) -> Fibres:
        """Turned about the window's middle."""
        turned = replace(start, angle=(start.angle + turn + 90) % 180 - 90)
        before, after = ((across - along * f.slope) / f.pitch for f in (start, turned))
        return replace(turned, shift=(start.shift + slide + before - after) % 1)

    pixel = float(np.degrees(1 / length(span)))
    turns = np.arange(-np.ceil(0.6 / pixel), np.ceil(0.6 / pixel) + 1) * pixel / 2
    moves = product(turns.tolist(), (0, 0.5))
    fibres = _best([moved(fibres, *move) for move in moves], images, window, run)
    for step in (1 / 4, 1 / 8, 1 / 16, 1 / 32):
        moves = product((0, -2 * step * pixel, 2 * step * pixel), (0, -step, step))
        fibres = _best([moved(fibres, *move) for move in moves], images, window, run)
    return fibres


def _best(candidates: list[Fibres], images: Array, window: Window, run: Mapper) -> Fibres:
    """The fibres whose means explain most of the images."""

    def explained(fibres: Fibres) -> float:
        sums = Sums(fibres.labels(*window))
        squares = np.square(sums(images)) / sums(np.ones(images.shape[:2]))
        return float(np.sum(squares - 1))  # chance alone explains about 1 for each mean

    return candidates[int(np.argmax(list(run(explained, candidates))))]
