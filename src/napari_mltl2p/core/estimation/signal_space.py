"""The final spectral subspace, from the destriped cube with its fibre means back in.

A sum of n × n pixels over n has the noise of one pixel and up to n² times its signal, so coarser
scales show components that are too weak for single pixels: a plume, a faint material.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..arrays import Array, Window, blocks, gram
from ..parallel import Mapper
from .inpainting import is_hole
from .moments import corners, tamed
from .noise import FEWEST_BANDS, WEAKEST_GRAIN, Noise
from .outliers import WILD, RobustProjection
from .sensor import SensorModel
from .subspace import HIGHEST_RANK, USUAL_RANK, Subspace, along, WEAKEST_SIGNAL, spectrum, subspace

CENTRE_SIDE = 48
SCALES = 4  # pixels, and sums of 2 × 2, 4 × 4 and 8 × 8
RUN = 16  # bands over which an eigenvector is smoothed
OVERLAP = 2.25  # 4 × 4 sums at step 2 are worth one independent sample in so many
COARSE_MARGIN = 1.1
SURE = 0.03  # the squared error of an eigenvector that no other scale need improve
SHOT_RANK = 3  # eigenimages that predict a pixel's noise
WEAKEST_SHOT = 0.15  # the variation of the pixels' variance that is worth following


class SignalSpace(NamedTuple):
    mean: Array
    directions: Subspace  # all of them, strongest first
    rank: int
    noise: Noise  # with its grain and its growth with the signal


def signal_space(sensor: SensorModel, projection: RobustProjection, run: Mapper) -> SignalSpace:
    bands, noise = sensor.shape[2], sensor.noise
    # The subspace goes through the mean, and need not hold the bands' medians.
    sample, holes = tamed(sensor, sensor.measurements.sample_window(CENTRE_SIDE))
    start = sample.sum(axis=(0, 1)) / np.float32(max(np.count_nonzero(~holes), 1))
    parts = run(partial(_moments, sensor, projection, start), blocks(sensor.shape))
    moments, powers = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)
    pixels, quads, *squares = np.maximum(moments[:, -1, -1], 1)
    single, summed, *coarse = map(_covariance, moments)
    mean = start + moments[0, -1, :-1] / pixels
    if sensor.extensions.noise_covariance and sensor.extensions.whiten and bands >= FEWEST_BANDS:
        weak = spectrum(single)[1][:, bands // 4 : bands * 3 // 4 + 1]
        grain = float(np.median(along(summed, weak) / np.maximum(along(single, weak), 1e-12)))
        basis = projection.subspace.basis[:, :SHOT_RANK]
        noise = replace(
            noise, grain=grain if grain > WEAKEST_GRAIN else 1.0, shot=_shot(powers, basis)
        )

    weight = 4 * quads / noise.grain
    blend = (single * pixels + weight * summed / noise.grain) / (pixels + weight)
    samples = (pixels + weight) ** 2 / (pixels + 6 * weight) / noise.footprint  # for the same error
    scales = [_Scale(blend, samples, 1.0)]
    for covariance, count in zip(coarse, squares, strict=True):
        if count > bands:
            scales.append(_Scale(covariance, count / OVERLAP / noise.grain**0.5, COARSE_MARGIN))
    least = subspace(single, pixels / noise.footprint, noise.correlation)[1]
    if bands < FEWEST_BANDS:
        least = bands  # dropping so few would save little noise, and risk signal
    directions, rank = _directions(scales, noise)
    return SignalSpace(mean, directions, max(rank, least, 1), noise)


class _Scale(NamedTuple):
    covariance: Array
    samples: float
    margin: float  # over its noise edge


def _directions(scales: list[_Scale], noise: Noise) -> tuple[Subspace, int]:
    """Take each next direction from the scale that shows it best, in what is not yet taken.

    An eigenvector of the signal-to-noise ratio s has the error (s + 1)/(n·s²) in each band.
    """
    bands = len(scales[0].covariance)
    rest, taken, errors = np.eye(bands), [], []
    fine, allowed = subspace(scales[0].covariance, scales[0].samples, noise.correlation)
    allowed = min(max(allowed + 2, USUAL_RANK), HIGHEST_RANK, max(bands // 2, allowed))
    while len(errors) < allowed:
        spectral = None if noise.correlation is None else rest.T @ noise.correlation @ rest
        offers = []
        for scale in scales:
            covariance = rest.T @ scale.covariance @ rest
            if scale is not scales[0]:
                level = np.median(
                    covariance.diagonal() / (1 if spectral is None else spectral.diagonal())
                )
                covariance = (
                    covariance / max(level * errors.__len__() ** 0, 1) if errors else covariance * 0
                )
            found, count = subspace(covariance / scale.margin, scale.samples, spectral)
            signal = (found.variances[:count] + 1) * scale.margin - 1
            offers.append(((signal + 1) / (scale.samples * signal**2), found.basis))
        offers = sorted((offer for offer in offers if len(offer[0])), key=lambda offer: offer[0][0])
        if not offers:
            break
        error, vectors = offers[0]
        count = (
            max(int(np.count_nonzero(error * bands < SURE)), 1)
            if not errors or len(offers) > 1
            else len(error)
        )
        count = min(count, allowed - len(errors))
        taken.append(rest @ vectors[:, :count])
        rest = rest @ vectors[:, count:]
        errors += error[:count].tolist()
    rest = rest @ spectrum(rest.T @ scales[0].covariance @ rest)[1]
    basis = _denoised(np.hstack([*taken, rest]), np.array(errors))
    spectral = 1 if noise.correlation is None else np.maximum(along(noise.correlation, basis), 1)
    variances = np.maximum(along(scales[0].covariance, basis) / spectral - 1, WEAKEST_SIGNAL)
    return Subspace(basis.astype(np.float32), variances), len(errors)


def _moments(
    sensor: SensorModel, projection: RobustProjection, centre: Array, window: Window
) -> tuple[Array, Array]:
    """Products of the bands and a constant at the three scales, and those of the residual's power."""
    values, missing, _ = sensor.read(window)
    filled, coefficients, impulses, _, _ = projection(values - centre, missing)
    present = ~is_hole(missing)
    predicted = missing | impulses
    imputed = predicted[present].sum(axis=0, dtype=np.int32) / max(present.sum(), 1)
    moments, summed, whole = [], filled, present
    for scale in range(SCALES):
        spectra = summed[whole]
        if scale > 1:  # these are few, so they overlap by half
            spectra = (sum(_shifted(finer)) / 2)[np.all(_shifted(finer_whole), axis=0)]
        # Imputed values lack the noise that measured ones have.
        moments.append(_with_constant(spectra) + np.diag(np.append(imputed, 0) * len(spectra)))
        finer, finer_whole = summed, whole
        summed, whole = sum(corners(summed)) / 2, np.all(corners(whole), axis=0)

    residual = (filled - coefficients @ projection.subspace.basis.T)[::2, ::2]
    measured = np.maximum(np.count_nonzero(~predicted[::2, ::2], axis=2), 1)
    power = np.minimum(np.vecdot(residual, residual) / measured, WILD)
    pairs = np.dstack([coefficients[::2, ::2, :SHOT_RANK], power])[present[::2, ::2]]
    return np.array(moments), _with_constant(pairs)


def _shifted(block: Array) -> list[Array]:
    return [block[:-1, :-1], block[1:, :-1], block[:-1, 1:], block[1:, 1:]]


def _with_constant(rows: Array) -> Array:
    extended = np.ones((len(rows), rows.shape[1] + 1))
    extended[:, :-1] = rows
    return gram(extended)


def _covariance(moments: Array) -> Array:
    count, sums = max(moments[-1, -1], 1), moments[-1, :-1]
    return (moments[:-1, :-1] - np.outer(sums, sums) / count) / count


def _shot(moments: Array, basis: Array) -> Array | None:
    """The regression of the pixels' residual power on their brightness, over the mean power."""
    covariance, power = _covariance(moments), moments[-1, -2] / max(moments[-1, -1], 1)
    slopes = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1])[0] / (power + 1e-30)
    return basis @ slopes if slopes @ covariance[:-1, :-1] @ slopes > WEAKEST_SHOT**2 else None


def _denoised(basis: Array, error: Array) -> Array:
    """Weak eigenvectors are noisy, by a known amount, and true spectra are mostly smooth.

    Each is shrunk by a Wiener filter on the cosine transforms of short runs of bands, which
    leaves alone whatever stands above that noise, sharp features included.
    """
    bands, count = len(basis), len(error)
    if bands < RUN or not count:
        return np.linalg.qr(basis).Q
    vectors = basis[:, :count]
    cosines = fft.dct(sliding_window_view(vectors, RUN, axis=0), norm="ortho")
    power = ndimage.uniform_filter(np.square(cosines), (5, 1, 3))
    kept = fft.idct(cosines * np.maximum(1 - error[:, None] / (power + 1e-30), 0), norm="ortho")
    total, covered = np.zeros_like(vectors), np.zeros((bands, 1))
    for place in range(RUN):
        total[place : place + len(kept)] += kept[..., place]
        covered[place : place + len(kept)] += 1
    return np.linalg.qr(np.hstack([total / covered, basis[:, count:]])).Q
