"""The final spectral subspace, from the destriped cube with its fibre means back in.

A sum of n × n pixels over n has the noise of one pixel and up to n² times its signal, so sums up to
8 × 8 show components that are too weak for single pixels: a plume, a faint material.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ...numerics.arrays import Array, Window, blocks, corners, gram, mixed, plus_diagonal
from ...numerics.parallel import Mapper, Threads, together
from ..model import SensorModel
from ..noise.model import LEAST_INFLATION, Noise
from ..noise.moments import despiked
from ..validity.spikes import OUTLIER
from .basis import (
    HIGHEST_RANK,
    MANY_BANDS,
    WEAKEST_SIGNAL,
    Subspace,
    along,
    leading,
    signal_rank,
    spectrum,
    subspace,
)
from .inpainting import is_hole
from .projection import RobustProjection

CENTRE_SIDE = 48
RUN = 16  # bands over which an eigenvector is smoothed
OVERLAP = 2.25  # 4 × 4 sums at step 2 are worth one independent sample in so many
COARSE_MARGIN = 1.1
MOST_COARSE = 2  # directions beyond the fine scale's: each costs time, and adds noise
SURE = 0.08  # the squared error of an eigenvector that no other scale need improve
WEAKEST_SHOT = 0.15  # the variation of the pixels' variance that is worth following


class SignalSpace(NamedTuple):
    mean: Array
    directions: Subspace  # the `leading` ones, strongest first
    rank: int
    noise: Noise  # with its inflation and its growth with the signal


def signal_space(sensor: SensorModel, projection: RobustProjection, run: Mapper) -> SignalSpace:
    bands, noise = sensor.shape[2], sensor.noise
    # The subspace goes through the mean, and need not hold the bands' medians.
    sample, holes = despiked(sensor, sensor.measurements.sample_window(CENTRE_SIDE))
    start = sample.sum(axis=(0, 1)) / max(int(np.count_nonzero(~holes)), 1)
    parts = run(partial(_moments, sensor, projection, start), blocks(sensor.shape, paired=True))
    slopes, *moments = reduce(lambda a, b: tuple(map(np.add, a, b)), parts)
    pixels, quads, *squares = (max(each[-1, -1], 1) for each in moments)
    single, summed, *coarse = map(_covariance, moments)
    mean = start + moments[0][-1, :-1] / pixels
    values, vectors = leading(single)
    few = sensor.has_few_bands
    if sensor.extensions.noise_covariance and sensor.extensions.whiten and not few:
        weak = slice(len(values) // 4, len(values) * 3 // 4 + 1)
        inflation = float(
            np.median(along(summed, vectors[:, weak]) / np.maximum(values[weak], 1e-12))
        )
        growth = _growth(slopes, single)
        inflation = inflation if inflation > LEAST_INFLATION else 1.0
        noise = replace(noise, inflation=inflation, growth=growth)

    weight = 4 * quads / noise.inflation
    blend = np.multiply(summed, weight / noise.inflation / pixels, out=summed)
    blend += single
    blend *= pixels / (pixels + weight)
    samples = _blend_samples(bands, pixels / noise.footprint, weight / pixels)
    scales = [_Scale(blend, samples, 1.0)]
    for covariance, count in zip(coarse, squares, strict=True):
        if count > bands:
            independent = count / OVERLAP / noise.inflation**0.5 / noise.unevenness
            scales.append(_Scale(covariance, independent, COARSE_MARGIN))
    least = signal_rank(values, bands, pixels / noise.footprint)
    if noise.correlation is not None:
        least = subspace(single, pixels / noise.footprint, noise.correlation)[1]
    if few:
        least = bands  # dropping so few would save little noise, and risk signal
    directions, rank = _directions(scales, noise)
    return SignalSpace(mean, directions, max(rank, least, 1), noise)


def _blend_samples(bands: int, pixels: float, weight: float) -> float:
    """As many plain samples as have the blend's noise edge (Silverstein and Choi, 1995).

    The 2 × 2 sums are a quarter of the pixels' Haar transform, and count more than the rest.
    """
    weights = np.array([1 + 4 * weight, 1, 1, 1]) / (1 + weight)
    trials = weights[0] * (1 + np.geomspace(1e-3, 1e5, 400))[:, None]
    edge = np.min(np.mean(trials * (bands / pixels + weights / (trials - weights)), axis=1))
    return float(bands / (np.sqrt(edge) - 1) ** 2)


class _Scale(NamedTuple):
    covariance: Array
    samples: float
    margin: float  # over its noise edge; 1 for the finest


def _directions(scales: list[_Scale], noise: Noise) -> tuple[Subspace, int]:
    """Take each next direction from the scale that shows it best, in what is not yet taken.

    An eigenvector of the signal-to-noise ratio s has the error (s + 1)/(n·s²) in each band.
    """
    bands = len(scales[0].covariance)
    rest = _span(scales, noise)
    unseen = bands - rest.shape[1]
    first = _offer(rest if unseen else None, unseen, noise, scales[0])
    most = min(len(first[0]) + MOST_COARSE, HIGHEST_RANK, max(bands // 2, len(first[0])))
    taken: list[Array] = []
    errors, open_scales = np.empty(0), scales
    while len(errors) < most:
        offers = [first]
        if taken:  # a coarse scale's own noise level shows only once the strong directions are out
            offers = list(Threads()(partial(_offer, rest, unseen, noise), open_scales))
            open_scales = [s for s, offer in zip(open_scales, offers, strict=True) if len(offer[0])]
        offers = sorted((offer for offer in offers if len(offer[0])), key=lambda offer: offer[0][0])
        if not offers:
            break
        error, vectors = offers[0]
        rival = offers[1][0][0] if len(offers) > 1 else np.inf if taken else 0.0
        count = int(np.clip(np.sum(error <= max(rival, SURE / bands)), 1, most - len(errors)))
        taken.append(rest @ vectors[:, :count])
        rest, errors = rest @ vectors[:, count:], np.r_[errors, error[:count]]
    parts = together(
        lambda: _denoised(np.hstack([rest[:, :0], *taken]), errors),
        lambda: rest @ spectrum(rest.T @ scales[0].covariance @ rest)[1],
    )
    basis = np.linalg.qr(np.hstack(parts)).Q
    levels = 1 if noise.correlation is None else np.maximum(along(noise.correlation, basis), 1)
    variances = np.maximum(along(scales[0].covariance, basis) / levels - 1, WEAKEST_SIGNAL)
    return Subspace(basis.astype(np.float32), variances), len(errors)


def _span(scales: list[_Scale], noise: Noise) -> Array:
    """A basis for all bands or, if they are many, for the leading directions of each scale."""
    if (bands := len(scales[0].covariance)) < MANY_BANDS:
        return np.eye(bands)
    found = (subspace(scale.covariance, scale.samples, noise.correlation)[0] for scale in scales)
    return np.linalg.qr(np.hstack([each.basis for each in found], dtype=float)).Q


def _offer(rest: Array | None, unseen: int, noise: Noise, scale: _Scale) -> tuple[Array, Array]:
    """The errors of the directions that stand out, and all directions; within `rest`, if given."""
    covariance, spectral = scale.covariance, noise.correlation
    if rest is not None:
        covariance = rest.T @ covariance @ rest
        spectral = None if spectral is None else rest.T @ spectral @ rest
    if scale.margin > 1:
        levels = covariance.diagonal() / (1 if spectral is None else spectral.diagonal())
        covariance = covariance / max(float(np.median(levels)), 1)
    found, count = subspace(covariance / scale.margin, scale.samples, spectral, unseen)
    signal = (found.variances[:count] + 1) * scale.margin - 1
    return (signal + 1) / (scale.samples * signal**2), found.basis


def _moments(
    sensor: SensorModel, projection: RobustProjection, centre: Array, window: Window
) -> tuple[Array, ...]:
    """Sums of the residual's power, and products of the bands and a constant at each scale."""
    values, missing, _ = sensor.read(window)
    filled, coefficients, impulses, *_ = projection(values - centre, missing)
    present = ~is_hole(missing)
    predicted = missing | impulses
    imputed = predicted[present].sum(axis=0, dtype=np.int32) / max(present.sum(), 1)
    quads = _pooled(corners(filled), corners(present))
    squares = _pooled(*map(corners, quads))
    # The coarse sums are few, so they overlap by half.
    rows, columns, bands = sensor.shape
    coarse = [sums for sums, area in ((quads, 4), (squares, 16)) if rows * columns > area * bands]
    scales = (filled, present), quads, *(_pooled(*map(_shifted, sums)) for sums in coarse)
    # Imputed values lack the noise that measured ones have.
    lost = np.append(imputed, 0)
    moments = [
        plus_diagonal(_with_constant(sums[whole]), lost * whole.sum()) for sums, whole in scales
    ]

    fitted = mixed(coefficients[::2, ::2], projection.subspace.basis.T)
    residual = filled[::2, ::2] - fitted
    level, misses = (a[present[::2, ::2]] for a in (fitted, np.minimum(residual**2, OUTLIER**2)))
    terms = np.ones_like(level), level, level**2, misses, level * misses
    return np.array([t.sum(axis=0) for t in terms], float), *moments


def _shifted(block: Array) -> list[Array]:
    """Each 2 × 2 square's four corners, where the squares overlap."""
    return [block[:-1, :-1], block[1:, :-1], block[:-1, 1:], block[1:, 1:]]


def _pooled(spectra: list[Array], present: list[Array]) -> tuple[Array, Array]:
    return reduce(np.add, spectra) / 2, reduce(np.logical_and, present)


def _with_constant(rows: Array) -> Array:
    extended = np.ones((len(rows), rows.shape[1] + 1))
    extended[:, :-1] = rows
    return gram(extended)


def _covariance(moments: Array) -> Array:
    count, sums = max(moments[-1, -1], 1), moments[-1, :-1]
    covariance = np.outer(sums, sums / -count)
    covariance += moments[:-1, :-1]
    return np.divide(covariance, count, out=covariance)


def _growth(sums: Array, covariance: Array) -> Array | None:
    """The photon transfer: each band's squared residual regressed on its level, over the mean
    square. None if that hardly tells one pixel's noise from another's."""
    level, spread, power, both = sums[1:] / np.maximum(sums[0], 1)
    slopes = (both - level * power) / (np.maximum(spread - level**2, 1) * power + 1e-30)
    matters = slopes @ covariance @ slopes > (WEAKEST_SHOT * len(slopes)) ** 2
    return slopes.astype(np.float32) if matters else None


def _denoised(vectors: Array, error: Array) -> Array:
    """Weak eigenvectors are noisy, by a known amount, and true spectra are mostly smooth.

    Each is shrunk by a Wiener filter on the cosine transforms of short runs of bands, which
    leaves alone whatever stands above that noise, sharp features included.
    """
    if len(vectors) < RUN or not error.size:
        return vectors
    cosines = fft.dct(sliding_window_view(vectors, RUN, axis=0), norm="ortho")
    power = ndimage.uniform_filter(np.square(cosines), (5, 1, 3))
    kept = fft.idct(cosines * np.maximum(1 - error[:, None] / (power + 1e-30), 0), norm="ortho")
    total, covered = np.zeros_like(vectors), np.zeros((len(vectors), 1))
    for place in range(RUN):
        total[place : place + len(kept)] += kept[..., place]
        covered[place : place + len(kept)] += 1
    return total / covered
