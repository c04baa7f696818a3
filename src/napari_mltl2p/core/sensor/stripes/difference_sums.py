"""One pass over the cube that measures the `Differences` between adjacent lines.

Two neighbours on flat ground see the same thing, so their difference d is that of their stripes
(Gómez-Chova et al., 2008). Each pair's step is a mean along it, with the heavy-tailed weights
(c + ‖d − step‖² + ‖texture‖²)^(−TAIL).
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.fibres import Fibres, LabelSums, Sums
from ...numerics.arrays import Array, Window, median, mixed, spans
from ...numerics.compiled import kernel
from ...numerics.parallel import Mapper
from ..model import SensorModel
from ..noise.moments import winsorise
from ..subspace.basis import Subspace
from ..subspace.inpainting import fill_from_subspace, is_hole
from .differences import SEGMENTS, Differences

TILE_LENGTH, TILE_WIDTH = 256, 64
GUIDE_RANK = 10  # eigenimages in which flatness is judged
WHITENING = 0.1  # the exponent that evens out the eigenimages; 0.5 would let the noise decide
# Weights of the step's own misfit, of its neighbours' along the pair, and of the texture there:
OWN, NEAR, ALONG = 2.0, 1.5, 0.3
TAIL = 1.3  # the weights' exponent
FLAT = 2.0  # c, in units of the noise's variance in a pixel
TEXTURE = 1.0  # times the typical one is added to c, or a few pixels that agree would decide
SHADING = 0.3  # of a background's radius is added too: even weights average an object's shading out
REWEIGHTINGS = 4
SLOPE_PAIRS = 7  # over which steps are compared
SLOPE_LIKENESS, SLOPE_POWER = 0.45, 20  # their correlation, and their power over the median one
CUT_LIKENESS = 0.5  # a correlation of two neighbours' textures, below which one is another thing
CUT_EXCESS = 3.0  # if their mismatch is also this many times the typical one


class Background(NamedTuple):
    """Pixels that are left out: those near one spectrum. In σ."""

    level: Array
    radius: float  # squared


def measure_differences(
    sensor: SensorModel,
    scene: Subspace,
    fibres: Fibres,
    run: Mapper,
    background: Background | None = None,
) -> Differences:
    along, across = (sensor.shape[axis] for axis in (fibres.axis, 1 - fibres.axis))
    # Tiles overlap by a fibre, so that every pair lies in one.
    tiles = product(
        spans(along, TILE_LENGTH),
        (slice(s.start, s.stop + 1) for s in spans(across - 1, TILE_WIDTH)),
    )
    windows = [(b, a) if fibres.axis else (a, b) for a, b in tiles]
    totals = LabelSums(fibres.count * SEGMENTS)
    for part in run(partial(_tile, sensor, scene, fibres, background), windows):
        totals.add(*part)
    weights, before, after, squares_before, squares_after, textures = (
        total.reshape(fibres.count, SEGMENTS, -1)[:-1].swapaxes(0, 1) for total in totals.sums
    )
    whole = weights.sum(axis=0) + 1e-30
    variance_before, variance_after = (
        squares.sum(axis=0) / whole - np.square(sums.sum(axis=0) / whole)
        for sums, squares in ((before, squares_before), (after, squares_after))
    )
    variance = np.maximum(variance_before + variance_after, 0) / 2
    slopes = _slopes((after - before).sum(axis=0) / whole)
    lengths = textures[..., 3].sum(axis=0)
    return Differences(
        weights,
        (after - before) / (weights + 1e-30),
        (after + before) / (2 * weights + 1e-30),
        np.maximum(variance - 1, variance / 4),  # the noise is added after the gain
        (variance_after - variance_before) / 2,
        _cut(*textures.sum(axis=0).T) | slopes,
        sensor.noise.sigma,
        float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0,
        sensor.measurements.centre / sensor.noise.sigma,
    )


def _tile(
    sensor: SensorModel,
    scene: Subspace,
    fibres: Fibres,
    background: Background | None,
    window: Window,
) -> tuple[Array, list[Array]]:
    values, missing = sensor.read_for_fit(window)
    winsorise(values, sensor)
    if missing.any():  # the subspace goes through the mean, and need not hold the bands' medians
        mean = np.sum(values, axis=(0, 1), where=~missing) / np.maximum(
            np.sum(~missing, axis=(0, 1)), 1
        )
        values -= mean.astype(np.float32)
        fill_from_subspace(values, missing, scene)
        values += mean.astype(np.float32)
    guide = scene.first(GUIDE_RANK)
    scale = ((guide.variances + 1) ** -WHITENING).astype(np.float32)
    floor = FLAT * 2 * float(np.sum(scale**2))
    if background:
        missing[np.square(values - background.level).sum(axis=2) < background.radius] = True
        floor += SHADING * background.radius * float(scale[0]) ** 2
    images, pieces, holes = (
        np.moveaxis(a, fibres.axis, 0)
        for a in (
            mixed(values, guide.basis * scale),
            fibres.segments(*window, SEGMENTS),
            is_hole(missing),
        )
    )
    labels = pieces[:, :-1] // SEGMENTS
    paired = (pieces[:, 1:] // SEGMENTS == labels + 1) & ~holes[:, 1:] & ~holes[:, :-1]
    images, paired, labels = map(np.ascontiguousarray, (images, paired, labels - labels.min()))
    weights = _flatness(images, paired, labels, floor)
    textures, parts = (
        _textures(images, paired.astype(np.float32), labels, labels.max() + 1),
        Sums(pieces[:, :-1]),
    )
    sums = np.zeros((4, len(parts.present), values.shape[2]), np.float32)
    as_read = (
        np.ascontiguousarray(np.moveaxis(a, 0, fibres.axis)) for a in (weights, parts.places)
    )
    _add_sides(values, fibres.axis, sums, *as_read)
    return parts.present, [parts(weights), *sums, parts(textures)]


@kernel
def _add_sides(values: Array, axis: int, sums: Array, weights: Array, places: Array) -> None:
    """Weighted sums of the values before and after each pair, and of their squares."""
    for i in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            weight, place = weights[i, j], np.uintp(places[i, j])
            for side in range(2):
                row, column = np.uintp(i + side * axis), np.uintp(j + side * (1 - axis))
                for band in range(values.shape[2]):
                    value = values[row, column, band]
                    sums[side, place, band] += weight * value
                    sums[2 + side, place, band] += weight * value * value


def _flatness(images: Array, paired: Array, pairs: Array, floor: float) -> Array:
    """The weight of each pair of pixels. The fibres run down the first axis."""
    change = np.diff(images, axis=0)
    along = _beside(np.pad(np.einsum("ijk,ijk->ij", change, change), ((1, 1), (0, 0)), "edge"))
    floor += TEXTURE * float(median(along[::3, ::3].ravel()))
    calm = floor + (along[:, 1:] + along[:, :-1]) * ALONG
    return _reweighted(np.diff(images, axis=1), calm, paired, pairs)


@kernel
def _reweighted(across: Array, calm: Array, paired: Array, pairs: Array) -> Array:
    weights, (height, width) = paired / calm, pairs.shape
    for _ in range(REWEIGHTINGS):
        misfit = _misfits(across, weights, pairs, pairs.max() + 1)
        for i in range(height):
            above, below = misfit[max(i - 1, 0)], misfit[min(i + 1, height - 1)]
            for j in range(width):
                rough = calm[i, j] + OWN * misfit[i, j] + NEAR * (above[j] + below[j]) / 2
                weights[i, j] = paired[i, j] * np.float32(rough) ** np.float32(-TAIL)
    return weights


@kernel
def _means(images: Array, weights: Array, pairs: Array, count: int, side: int) -> Array:
    """Along each pair, of the pixels on one side of it."""
    channels = images.shape[2]
    means, totals = np.zeros((count, channels), np.float32), np.zeros(count, np.float32)
    for i in range(pairs.shape[0]):
        for j in range(pairs.shape[1]):
            pair, weight, column = (
                np.uintp(pairs[i, j]),
                np.float32(weights[i, j]),
                np.uintp(j + side),
            )
            totals[pair] += weight
            for k in range(channels):
                means[pair, k] += weight * images[i, column, k]
    for place in range(count):
        for k in range(channels):
            means[place, k] /= totals[place] + np.float32(1e-30)
    return means


@kernel
def _misfits(across: Array, weights: Array, pairs: Array, count: int) -> Array:
    """‖d − step‖² of each pair."""
    steps, misfits = _means(across, weights, pairs, count, 0), np.empty(pairs.shape, np.float32)
    for i in range(pairs.shape[0]):
        for j in range(pairs.shape[1]):
            pair, total = np.uintp(pairs[i, j]), np.float32(0)
            for k in range(across.shape[2]):
                error = across[i, j, k] - steps[pair, k]
                total += error * error
            misfits[i, j] = total
    return misfits


def _beside(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2


@kernel
def _textures(images: Array, paired: Array, pairs: Array, count: int) -> Array:
    """a², b², ab and 1 for the two sides' deviations from their means along the pair."""
    before, after = _means(images, paired, pairs, count, 0), _means(images, paired, pairs, count, 1)
    products = np.zeros((pairs.shape[0], pairs.shape[1], 4), np.float32)
    for i in range(pairs.shape[0]):
        for j in range(pairs.shape[1]):
            pair, aa, bb, ab = np.uintp(pairs[i, j]), np.float32(0), np.float32(0), np.float32(0)
            for k in range(images.shape[2] if paired[i, j] else 0):
                a, b = images[i, j, k] - before[pair, k], images[i, j + 1, k] - after[pair, k]
                aa, bb, ab = aa + a * a, bb + b * b, ab + a * b
            products[i, j, 0], products[i, j, 1], products[i, j, 2] = aa, bb, ab
            products[i, j, 3] = paired[i, j]
    return products


def _slopes(steps: Array) -> Array:
    """Runs of large steps that go the same way: a blurred edge in the scene, along the fibres."""
    power = np.vecdot(steps, steps)
    onward = np.pad(np.vecdot(steps[1:], steps[:-1]), 1)
    local, along = (ndimage.uniform_filter1d(a, SLOPE_PAIRS) for a in (power, _beside(onward)))
    return (along > SLOPE_LIKENESS * local) & (local > SLOPE_POWER * np.median(power))


def _cut(before: Array, after: Array, cross: Array, count: Array) -> Array:
    """A stripe scales the texture under it. Where nothing of it is left, the scene has changed."""
    likeness = cross / (np.sqrt(before * after) + 1e-30)
    mismatch = np.maximum(before, after) * (1 - likeness**2) / np.maximum(count, 1)
    typical = np.median(mismatch[count > 0]) if count.any() else 0
    return (likeness < CUT_LIKENESS) & (mismatch > CUT_EXCESS * typical)
