"""Stripes that many bands share: dust on the slit, an amplifier, a lamp.

Their covariance across the bands has low rank, so the subspace takes them for scene. The model is

    stripe(fibre, band) = Σₖ aₖ(fibre) · (αₖ(band) + βₖ(band) · value),

and the spectra α and β are learnt from the steps between fibres.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...numerics.arrays import Array
from ..noise.model import FEWEST_BANDS
from ..subspace.basis import Subspace, noise_edge, principal
from .families import Response, StripeFamily
from .integration import StepSpectra, integrate
from .periodic import find_period, periodic_response
from .prominence import EXPECTED, SURE, prominence
from .steps import Steps

SCENE_RANK = 32  # the errors' covariance is full in so many eigenimages, and diagonal outside
SCENE_EDGE = 2.2  # a scene's steps have heavy tails, and reach this far beyond the noise edge
ELEMENT_EDGE = 2.5  # steps of sparse, independent offsets reach this far beyond the noise edge
GAIN_ROUNDS = 3
DIMMEST = 0.3  # the least brightness that a link is taken to have, over the mean
LINES = 15.0  # steps that stay, with this power over their errors, are the scene's own lines
GAIN_SHARE = 0.005  # of a stripe's variance, from which it counts as a gain
FAINT = 0.25  # σ²: if such stripes are scene, taking them costs less than denoising gains
FAINTEST_FAMILY = 0.02  # σ², in the steps of a family's elements; fainter ones go with N
PERIODIC_RANK = 3  # eigenimages in which a period is looked for, beside the channels


class Channels(NamedTuple):
    """Spectral directions in which the steps stand out from their errors."""

    filters: Array  # (bands, channels): steps @ filters has unit error
    elements: Array  # (bands,): the variance of steps that each band has by itself


def with_shared_stripes(
    family: StripeFamily, steps: Steps, scene: Subspace, caution: float, least: float
) -> StripeFamily:
    """The family with the periodic and shared stripes that the steps show.

    Channels must stand out `caution` times as far as they usually must. The main one must
    reach the `least` prominence.
    """
    if not steps.are_telling:
        return family
    scene = scene.first(SCENE_RANK)
    basis = scene.basis.astype(np.float64)
    channels = _channels(steps, steps.segments, basis, caution)
    images = np.hstack([channels.filters, basis[:, :PERIODIC_RANK]])
    if not family.period and (period := find_period(steps, images)):
        response, steps = periodic_response(steps, channels.filters, period, basis, family.fibres)
        family = replace(family, periodic=response.scaled(steps.sigma), period=period)
        channels = _channels(steps, steps.segments, basis, caution)
    return _with_low_rank(family, steps, channels, scene, caution, least)


def _channels(steps: Steps, segments: Array, basis: Array, caution: float) -> Channels:
    """Diagonalise the steps' covariance T against R + D: the errors', and the elements' own."""
    root, (bands, rank) = np.sqrt(steps.trust), basis.shape
    count = int(np.count_nonzero(root))
    mean = steps.mean(segments) * root
    errors = (steps.errors(segments) * root).reshape(-1, bands)
    samples = count * len(segments)
    inside = errors @ basis
    scene = basis @ (inside.T @ inside / samples) @ basis.T
    noise = np.sum((errors - inside @ basis.T) ** 2, axis=0) / samples
    noise = np.maximum(noise, 1e-3 * np.mean(errors**2) + 1e-12)
    edge = SCENE_EDGE * noise_edge(rank, count) * noise_edge(rank, 4 * samples)
    margin = ELEMENT_EDGE * noise_edge(bands, count) / edge
    spectra = np.empty((bands, 0))
    for _ in range(3):  # a factor analysis: D is what the channels found so far leave
        known = spectra.shape[1]
        taken = np.linalg.qr(np.hstack([basis[:, : max(bands // 2 - known, 0)], spectra])).Q
        freedom = np.maximum(1 - np.square(taken).sum(axis=1), 0.2) * (count - known)
        own = np.maximum(np.sum((mean - mean @ taken @ taken.T) ** 2, axis=0) / freedom, noise)
        if rank > bands // 2 and bands < FEWEST_BANDS:
            own = noise  # with so few bands, every stripe is a shared one
        nuisance = scene + np.diag(own * margin)
        filters = _standing_out(mean / np.sqrt(count), nuisance, caution * edge)[:, : count // 3]
        spectra = nuisance @ filters
        if filters.shape[1] == known:
            break
    return Channels(filters, own - noise)


def _standing_out(rows: Array, nuisance: Array, least: float) -> Array:
    """The v of rowsᵀ·rows·v = λ·nuisance·v with λ > `least`, largest first, of unit nuisance."""
    root = np.linalg.cholesky(nuisance)
    whitened = linalg.solve_triangular(root, rows.T, lower=True, check_finite=False)
    return linalg.solve_triangular(root.T, principal(whitened.T, least)[1], check_finite=False)


def _with_low_rank(
    family: StripeFamily,
    steps: Steps,
    channels: Channels,
    scene: Subspace,
    caution: float,
    least: float,
) -> StripeFamily:
    root, centre = np.sqrt(steps.trust), steps.centre
    segments, basis = steps.segments, scene.basis.astype(np.float64)
    for again in (True, False):  # the gains act unlike on each segment, and so blur the first look
        if not channels.filters.size:
            return family
        amplitudes, errors = (
            a @ channels.filters for a in (steps.mean(segments), steps.errors(segments))
        )
        spectra = StepSpectra.fit(amplitudes * root, errors * root)
        sharp = spectra.are_stripes()
        if not sharp.any():
            return family
        gains = steps.gain_spectra(amplitudes[:, sharp])
        if not (again and gains.any()):
            break
        filters, measured = channels.filters[:, sharp], amplitudes[:, sharp]
        for _ in range(GAIN_ROUNDS):  # a link's step is in proportion to its brightness
            lit = 1 + (steps.mean(steps.levels) - centre) @ (filters * gains.T)
            even = measured / np.maximum(lit, DIMMEST)
            gains = steps.gain_spectra(even)
        segments = steps.segments - even @ gains * (steps.levels - centre)
        channels = _channels(steps, segments, basis, caution)
    nuisance = channels.elements @ channels.filters[:, sharp] ** 2 / 2
    stripes = integrate(
        amplitudes[:, sharp], errors[..., sharp], steps.trust, spectra.of_channels(sharp), nuisance
    )
    offsets = steps.offset_spectra(segments, amplitudes[:, sharp], basis)
    scaling = gains**2 * (basis**2 @ scene.variances)
    squares = offsets**2 + scaling
    sizes = np.mean(stripes**2, axis=0) * squares.mean(axis=1)
    in_channels = segments @ channels.filters[:, sharp]
    proven = steps.run_throughout(in_channels, sizes)
    if not proven.any():
        return family
    stripes *= proven
    left = amplitudes.copy()
    left[:, sharp] -= np.diff(stripes, axis=0)
    lines = np.mean(steps.trust * left**2, axis=0).max()
    main, size = np.argmax(sizes * proven), sizes @ proven
    is_gain = scaling[main].mean() > GAIN_SHARE * squares[main].mean()
    found = prominence(steps, in_channels[..., [main]], lines, spectra.purity[sharp][main], is_gain)
    # A flat field's shared part is faint, but its elements' own stripes vouch for it.
    if found < least and (size > FAINT or steps.in_single_bands(basis) < FAINTEST_FAMILY):
        return replace(family, undecided=found >= EXPECTED)
    is_close = found < SURE * least and size > 2 * FAINT
    response = Response.from_logs(family.fibres, stripes @ offsets, stripes @ gains, centre)
    return replace(
        family,
        shared=response.scaled(steps.sigma),
        shared_rank=int(proven.sum()),
        among_lines=bool((lines > LINES and size > 1) or is_close),
    )
