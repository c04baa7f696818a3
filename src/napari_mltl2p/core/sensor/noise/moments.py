"""Sums of products of the bands, from which the noise and the subspace follow."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...geometry.fibres import Fibres, LabelSums, Sums
from ...numerics.arrays import (
    Array,
    Window,
    blocks,
    corners,
    gram,
    median,
    plus_diagonal,
)
from ...numerics.compiled import kernel
from ...numerics.parallel import Mapper
from ..model import SensorModel
from ..subspace.basis import HIGHEST_RANK, Subspace, signal_rank, subspace
from ..subspace.inpainting import fill_from_neighbours, is_hole
from ..validity.spikes import obvious_spikes
from .model import (
    FEWEST_BANDS,
    SPARE_SAMPLES,
    Covariances,
    Noise,
    can_regress,
    correlated_noise,
    in_units,
    regression_noise,
    spatial_noise,
    untextured_noise,
)

FARTHEST = 100  # spreads: the first pass has no other guard against hot pixels
GLINT = 3  # spreads, in a pixel's median band
SLANT_TURNS = 3
CROWDED = 0.4  # eigenimages above the noise, over the bands
NOISE_FLOOR = 1e-4  # of a band's spread: below it, float32 rounding would pass for signal


@dataclass(frozen=True)
class Products:
    """Σ xxᵀ over pixels and over their diagonal Haar detail."""

    pixels: Array
    detail: Array
    detail_count: int
    imputed: Array  # (bands,): how many of the values were predicted

    @classmethod
    def of(cls, block: Array, holes: Array, imputed: Array) -> "Products":
        """`block` is zero in the holes."""
        # The Haar transform is orthogonal, so the detail's products are a part of the pixels'.
        whole = ~np.any(corners(holes), axis=0)
        count, turned = int(whole.sum()), np.empty((holes.size, block.shape[2]))
        _haar(block, whole, count, turned)
        detail, pixels = gram(turned[:count]), gram(turned[count:])
        return cls(np.add(pixels, detail, out=pixels), detail, count, imputed)

    def __add__(self, other: "Products") -> "Products":
        return Products(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def covariances(self, explained: Array, samples: float) -> Covariances:
        """`explained` is the part of Σ xxᵀ that is due to the fibres' means. It is overwritten."""
        samples, count = max(samples, 1), max(self.detail_count, 1)
        lost = self.imputed / samples  # imputed values lack the noise of measured ones
        pixels = np.subtract(self.pixels, explained, out=explained)
        pixels = plus_diagonal(np.divide(pixels, samples, out=pixels), lost)
        if not can_regress(len(lost), count):
            return Covariances(pixels, samples, None, count)
        return Covariances(pixels, samples, plus_diagonal(self.detail / count, lost), count)


@kernel
def _haar(block: Array, whole: Array, count: int, out: Array) -> None:
    """The diagonal detail of the `count` whole 2 × 2 squares; behind it, all that is left."""
    first, rest = 0, count
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            if i // 2 >= whole.shape[0] or j // 2 >= whole.shape[1] or not whole[i // 2, j // 2]:
                for k in range(block.shape[2]):
                    out[rest, k] = block[i, j, k]
                rest += 1
            elif i % 2 and j % 2:
                for part in range(4):
                    down, across = 0.5 - part // 2, 1.0 - 2 * (part % 2)
                    place = rest + part if part < 3 else first
                    for k in range(block.shape[2]):
                        above = block[i - 1, j - 1, k] + across * block[i - 1, j, k]
                        below = block[i, j - 1, k] + across * block[i, j, k]
                        out[place, k] = above / 2 + down * below
                first, rest = first + 1, rest + 3


def about_fibre_means(products: Products, sums: Array, pixels: Array) -> Covariances:
    """From each fibre's sum of spectra, and its number of pixels."""
    explained = (sums / np.maximum(pixels, 1)).T @ sums
    return products.covariances(explained, pixels.sum() - np.count_nonzero(pixels))


class FibreMoments(NamedTuple):
    """(fibres, bands), in the cube's own units from its centre."""

    means: Array
    variances: Array
    pixels: Array  # (fibres, 1)


def plain_moments(
    sensor: SensorModel, directions: list[Fibres], run: Mapper
) -> tuple[Covariances, dict[Fibres, FibreMoments]]:
    """Of the values as they are, for when there is no subspace yet.

    The covariances are of deviations from the fibres' means, from which offsets drop out whatever
    their size. With several directions, the means are taken out block by block, each in turn.
    """
    totals = [LabelSums(fibres.count) for fibres in directions]
    parts, freedom = None, 0.0
    for sums, more, free in run(partial(_plain_block, sensor, directions), blocks(sensor.shape)):
        for total, part in zip(totals, sums, strict=True):
            total.add(*part)
        parts, freedom = more if parts is None else parts + more, freedom + free
    assert parts is not None
    moments, sigma = {}, sensor.noise.sigma
    for fibres, total in zip(directions, totals, strict=True):
        pixels = total.sums[2]
        means, squares = (a / np.maximum(pixels, 1) for a in total.sums[:2])
        moments[fibres] = FibreMoments(means * sigma, (squares - means**2) * sigma**2, pixels)
    if len(directions) > 1:
        return parts.covariances(np.zeros_like(parts.pixels), freedom), moments
    return about_fibre_means(parts, totals[0].sums[0], totals[0].sums[2]), moments


def fibre_means(sensor: SensorModel, fibres: Fibres, run: Mapper) -> Array:
    """Only the `FibreMoments.means` of that."""

    def block(window: Window) -> tuple[Array, list[Array]]:
        add = Sums(fibres.labels(*window))
        return add.present, _moments(*despiked(sensor, window), add)

    total = LabelSums(fibres.count)
    for part in run(block, blocks(sensor.shape)):
        total.add(*part)
    return total.sums[0] / np.maximum(total.sums[2], 1) * sensor.noise.sigma


def despiked(sensor: SensorModel, window: Window) -> tuple[Array, Array]:
    """Values with no gaps or spikes, for when there is no subspace to predict them, and the
    pixels that have too little data, which are zero."""
    values, missing = sensor.read_for_fit(window)
    holes = is_hole(missing)
    winsorise(values, sensor)
    if sensor.extensions.impulses:
        missing |= obvious_spikes(values, missing)
    fill_from_neighbours(values, missing)
    values[holes] = 0
    return values, holes


def winsorise(values: Array, sensor: SensorModel) -> None:
    limit = (FARTHEST * sensor.measurements.spread / sensor.noise.sigma).astype(np.float32)
    beyond = _beyond(values, limit)
    if not (places := np.flatnonzero(beyond)).size:
        return
    rows, columns, bands = np.unravel_index(places, values.shape)
    if sensor.extensions.rare_spectra:
        # An object has company in its band. A glint is bright in most bands, and keeps its shape.
        padded, row, column = np.pad(beyond, ((1, 1), (1, 1), (0, 0))), rows + 1, columns + 1
        alone = ~(padded[row - 1, column, bands] | padded[row + 1, column, bands])
        alone |= ~(padded[row, column - 1, bands] | padded[row, column + 1, bands])
        pixels, again = np.unique(places // values.shape[2], return_inverse=True)
        spectra = values[np.unravel_index(pixels, values.shape[:2])]
        alone &= (FARTHEST * median(np.abs(spectra) / limit) < GLINT)[again]
        rows, columns, bands = rows[alone], columns[alone], bands[alone]
    values[rows, columns, bands] = np.copysign(limit[bands], values[rows, columns, bands])


@kernel
def _beyond(values: Array, limit: Array) -> Array:
    found = np.empty(values.shape, np.bool_)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            for k in range(values.shape[2]):
                found[i, j, k] = abs(values[i, j, k]) > limit[k]
    return found


def _plain_block(
    sensor: SensorModel, directions: list[Fibres], window: Window
) -> tuple[list[tuple[Array, list[Array]]], Products, float]:
    values, holes = despiked(sensor, window)
    precise = values.astype(np.float64)
    adders = [Sums(fibres.labels(*window)) for fibres in directions]
    sums = [(add.present, _moments(values, holes, add)) for add in adders]
    freedom = count = float(np.count_nonzero(~holes))
    if len(directions) > 1:
        counted = [(add, part[1][2]) for add, part in zip(adders, sums, strict=True)]
        # A slant is not at right angles to the axes, so the turns are repeated.
        for add, pixels in counted * (SLANT_TURNS if directions[-1].slanted else 1):
            _subtract(precise, add(precise) / np.maximum(pixels, 1), add.places, holes)
        for _, pixels in counted:
            freedom *= 1 - np.count_nonzero(pixels) / max(count, 1)
    return sums, Products.of(precise, holes, np.zeros(values.shape[2])), freedom


def _moments(values: Array, holes: Array, add: Sums) -> list[Array]:
    """Each fibre's sums of the values and of their squares, and its pixels."""
    sums = np.zeros((2, len(add.present), values.shape[2]))
    _add_powers(values, add.places, sums[0], sums[1])
    return [*sums, add(~holes)]


@kernel
def _add_powers(values: Array, places: Array, sums: Array, squares: Array) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            place = np.uintp(places[i, j])
            for band in range(values.shape[2]):
                value = np.float64(values[i, j, band])
                sums[place, band] += value
                squares[place, band] += value * value


@kernel
def _subtract(values: Array, means: Array, places: Array, holes: Array) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            place = np.uintp(places[i, j])
            for band in range(0 if holes[i, j] else values.shape[2]):
                values[i, j, band] -= means[place, band]


def with_noise(
    sensor: SensorModel, found: Covariances, unit: Array | None, held: bool = False
) -> tuple[SensorModel, Subspace]:
    """The model with the noise that covariances in its present σ show, and the signal's subspace.

    With `unit`, all bands get the same noise level on that scale. If the correlation is `held`,
    none is looked for, and a noise that has one stays as it is.
    """
    extensions, old = sensor.extensions, sensor.noise.sigma
    bands, modelled = len(old), extensions.need_statistics()
    measurements = sensor.measurements
    least = np.maximum(NOISE_FLOOR * measurements.spread, measurements.quantum / np.sqrt(12)) / old

    def spatial() -> Noise:
        values, missing = sensor.read_for_fit(measurements.sample_window())
        sample = np.where(missing, np.nan, values)
        return untextured_noise(sample) if modelled else Noise(spatial_noise(sample))

    def signal(noise: Noise) -> tuple[Subspace, int]:
        whitened = in_units(found.pixels, noise.sigma)
        return subspace(whitened, found.samples / noise.footprint, noise.correlation)

    if held and sensor.noise.correlation is not None:
        whole, rank = signal(replace(sensor.noise, sigma=np.ones(bands)))
        return sensor, whole.first(max(rank, 1))
    in_runs = modelled and bands >= FEWEST_BANDS and found.samples >= SPARE_SAMPLES
    regressed = in_runs or can_regress(bands, found.samples)
    noise = Noise(regression_noise(found.pixels, found.samples)) if regressed else spatial()
    noise = noise.at_least(least)
    if unit is not None:
        level = unit / old * np.median(old * noise.sigma / unit)
        noise = Noise(level, own=noise.sigma / level)
    whole, rank = signal(noise)
    if learnt := regressed and modelled and extensions.noise_covariance and unit is None:
        vectors = whole.basis.astype(np.float64)
        noise = (
            replace(noise, inflation=sensor.noise.inflation)
            if held
            else correlated_noise(found, noise.sigma, vectors).at_least(least)
        )
    if noise.correlation is not None:
        whole, rank = signal(noise)
    elif noise.inflation > 1:
        rank = signal_rank(whole.variances + 1, bands, found.samples / noise.footprint)
    strong = np.count_nonzero(whole.variances[:rank] > 1)
    if learnt and strong > CROWDED * bands and bands <= HIGHEST_RANK:
        # What regression left is scene as much as noise, and the subspace can hold all bands.
        fine = spatial().at_least(least)
        noise = replace(fine, sigma=np.minimum(fine.sigma, noise.sigma), crowded=True)
        whole, rank = signal(noise)
    return replace(sensor, noise=replace(noise, sigma=old * noise.sigma)), whole.first(max(rank, 1))
