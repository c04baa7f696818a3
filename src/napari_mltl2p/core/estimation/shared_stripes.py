"""Stripes that many bands share: dust on the slit, an amplifier, a lamp, a scanner's detectors.

Their covariance across the bands has low rank, so the subspace takes them for scene. The model is

    stripe(fibre, band) = Σₖ aₖ(fibre) · (αₖ(band) + βₖ(band) · value),

and the spectra α and β are learnt from the steps between fibres.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..arrays import Array
from ..fibres import Fibres
from .families import Response, StripeFamily
from .integration import StepSpectra, integrate
from .steps import Steps
from .subspace import Subspace, noise_edge

FEWEST_LINKS = 12
SCENE_RANK = 32  # the errors' covariance is full in so many eigenimages, and diagonal outside
SCENE_EDGE = 1.5  # a scene's steps have heavy tails, and reach this far beyond the noise edge
SUPPORTED = 3.0  # standard errors, from which a spectrum's part in an eigenimage counts
ELEMENT_EDGE = 2.5  # steps of sparse, independent offsets reach this far beyond the noise edge
SHARP = 0.5  # the most that neighbouring steps of a cycle may correlate
LARGEST_LOG_GAIN = 1.5
GAIN_ERRORS = 2.0  # β is dropped unless its power is this many times its error's
LONGEST_PERIOD = 64
FEWEST_CYCLES = 4
PERIODIC_SHARE = 0.6  # of a channel's variance, beyond chance
FALSE_PERIOD = 1e-6
AGREED = 0.2  # a median deviation over the standard one; 0.67 if all detectors differ
STRIPED_BAND = 2.5  # a band's steps outside the subspace, over their errors, in variance
STRIPED_ELEMENT = 8.0  # or one step, in standard errors


class Channels(NamedTuple):
    """Spectral directions in which the steps stand out from their errors."""

    filters: Array  # (bands, channels): steps @ filters has unit error
    elements: Array  # (bands,): the variance of steps that each band has by itself


def with_shared_stripes(
    family: StripeFamily, steps: Steps, scene: Subspace, sigma: Array
) -> tuple[StripeFamily, float]:
    """The family with its periodic and shared parts, and how much its elements are striped."""
    family = replace(family, periodic=None, period=0, shared=None, shared_rank=0)
    if np.count_nonzero(steps.trust) < FEWEST_LINKS:
        return family, 0.0
    basis = scene.first(SCENE_RANK).basis.astype(np.float64)
    channels = _channels(steps, steps.segments, basis)
    if period := _period(steps, channels):
        response, steps = _periodic(steps, channels, period, family.fibres)
        family = replace(family, periodic=response.scaled(sigma), period=period)
        channels = _channels(steps, steps.segments, basis)
    left = steps.segments
    if found := _shared(steps, channels, basis, family.fibres):
        response, rank, left = found
        family = replace(family, shared=response.scaled(sigma), shared_rank=rank)
    return family, _element_evidence(steps, left, basis)


def _channels(steps: Steps, segments: Array, basis: Array) -> Channels:
    """Diagonalise the steps' covariance T against R + D: the errors', and the elements' own."""
    root, (bands, rank) = np.sqrt(steps.trust), basis.shape
    count = np.count_nonzero(root)
    mean = steps.mean(segments) * root
    errors = (steps.errors(segments) * root).reshape(-1, bands)
    samples = count * len(segments)
    inside = errors @ basis
    scene = basis @ (inside.T @ inside / samples) @ basis.T
    noise = np.sum((errors - inside @ basis.T) ** 2, axis=0) / samples
    noise = np.maximum(noise, 1e-3 * np.mean(errors**2) + 1e-12)
    edge = SCENE_EDGE * noise_edge(rank, count) * noise_edge(rank, 4 * samples)
    margin = ELEMENT_EDGE * noise_edge(bands, count) / edge
    total, spectra = mean.T @ mean / count, np.empty((bands, 0))
    for _ in range(3):  # a factor analysis: D is what the channels found so far leave
        known = spectra.shape[1]
        taken = np.linalg.qr(np.hstack([basis[:, : max(bands // 2 - known, 0)], spectra])).Q
        freedom = np.maximum(1 - np.square(taken).sum(axis=1), 0.2) * (count - known)
        own = np.maximum(np.sum((mean - mean @ taken @ taken.T) ** 2, axis=0) / freedom, noise)
        if rank > bands // 2 and bands < FEWEST_LINKS:
            own = noise  # with so few bands, every stripe is a shared one
        nuisance = scene + np.diag(own * margin)
        values, vectors = linalg.eigh(total, nuisance)
        found = min(np.count_nonzero(values > edge), count // 3)
        filters = vectors[:, ::-1][:, :found]
        spectra = nuisance @ filters
        if found == known:
            break
    return Channels(filters, own - noise)


def _shared(
    steps: Steps, channels: Channels, basis: Array, fibres: Fibres
) -> tuple[Response, int, Array] | None:
    """The response, its rank, and the segments' steps without it."""
    root, centre = np.sqrt(steps.trust), _centre(steps)
    segments = steps.segments
    for again in (True, False):  # the gains act unlike on each segment, and so blur the first look
        if not channels.filters.size:
            return None
        amplitudes, errors = (a @ channels.filters for a in (steps.mean(segments), steps.errors(segments)))
        spectra = StepSpectra.fit(amplitudes * root, errors * root)
        sharp = spectra.are_stripes()
        if not sharp.any():
            return None
        gains = _gain_spectra(steps, amplitudes[:, sharp])
        if not (again and gains.any()):
            break
        segments = steps.segments - amplitudes[:, sharp] @ gains * (steps.levels - centre)
        channels = _channels(steps, segments, basis)
    nuisance = channels.elements @ channels.filters[:, sharp] ** 2 / 2
    stripes = integrate(
        amplitudes[:, sharp], errors[..., sharp], steps.trust, spectra.of_channels(sharp), nuisance
    )
    offsets = _supported(steps, segments, amplitudes[:, sharp], basis)
    response = _response(fibres, stripes @ offsets, stripes @ gains, centre)
    return response, int(sharp.sum()), segments - amplitudes[:, sharp] @ offsets


def _supported(steps: Steps, segments: Array, amplitudes: Array, basis: Array) -> Array:
    """α, (channels, bands): the regression of the steps on the channels' steps.

    In the scene's eigenimages, its steps are large and line up with a channel's by chance. Each
    such part is shrunk by 1 − (SUPPORTED / its standard score)², or a faint stripe would paint a
    bright one.
    """
    root = np.sqrt(steps.trust)
    mean, fit = steps.mean(segments) * root, np.linalg.pinv(amplitudes * root)
    errors = (steps.errors(segments) * root).reshape(-1, len(basis)) @ basis
    axes = basis @ np.linalg.eigh(errors.T @ errors)[1]
    spectra = fit @ mean
    misfit = np.square((mean - amplitudes * root @ spectra) @ axes)
    variance = np.maximum(fit**2 @ misfit, np.sum(fit**2, axis=1)[:, None] * misfit.mean(axis=0))
    parts = spectra @ axes
    return spectra - parts * np.minimum(SUPPORTED**2 * variance / (parts**2 + 1e-300), 1) @ axes.T


def _centre(steps: Steps) -> Array:
    """The value at which offsets are quoted."""
    return np.sum(steps.mean(steps.levels) * steps.trust, axis=0) / steps.trust.sum()


def _gain_spectra(steps: Steps, amplitudes: Array) -> Array:
    """β, (channels, bands): the regression of the steps in log gain on the channels' steps."""
    weights, evidence = steps.contrast * steps.trust, steps.gain_steps * steps.trust
    channels = amplitudes.shape[1]
    pairs = (amplitudes[:, :, None] * amplitudes[:, None]).reshape(len(amplitudes), -1)
    normal = (weights.T @ pairs).reshape(-1, channels, channels)
    inverse = np.linalg.pinv(normal, hermitian=True)
    gains = np.einsum("bkl,lb->kb", inverse, amplitudes.T @ evidence)
    misfit = np.square(evidence - amplitudes @ gains * weights)
    scatter = (misfit.T @ pairs).reshape(normal.shape)
    errors = np.einsum("bkl,bkl->kb", inverse @ scatter, inverse)  # White's sandwich
    size = weights.mean(axis=0)
    kept = 1 - GAIN_ERRORS * (errors @ size) / (gains**2 @ size + 1e-300)
    return gains * np.maximum(kept, 0)[:, None]


def _response(fibres: Fibres, offsets: Array, log_gains: Array, centre: Array) -> Response:
    """The inverse of x → x·e^g + offset·(e^g − 1)/g, for x from `centre`; steps add up in g."""
    if not log_gains.any():
        return Response(fibres, offsets)
    log_gains = np.clip(log_gains, -LARGEST_LOG_GAIN, LARGEST_LOG_GAIN)
    slope = -np.expm1(-log_gains)
    return Response(fibres, offsets * special.exprel(-log_gains) - slope * centre, slope)


def _period(steps: Steps, channels: Channels) -> int:
    """The shortest period that explains about as much of the channels as any does, or 0."""
    root = np.sqrt(steps.trust)
    amplitudes, count = steps.mean(steps.segments) @ channels.filters, np.count_nonzero(root)
    amplitudes = amplitudes - np.sum(amplitudes * steps.trust, axis=0) / steps.trust.sum()
    energy = np.sum((amplitudes * root) ** 2, axis=0) + 1e-300
    explained = {}
    for period in range(2, min(LONGEST_PERIOD, count // FEWEST_CYCLES) + 1):
        cycle = _folded(amplitudes, steps.trust, period)
        left = np.sum(((amplitudes - _repeated(cycle, len(root))) * root) ** 2, axis=0) / energy
        chance = special.betainc((count - period) / 2, (period - 1) / 2, np.minimum(left, 1))
        share = 1 - left * count / (count - period)
        sharp = np.sum(cycle * np.roll(cycle, 1, axis=0), axis=0) < SHARP * np.sum(cycle**2, axis=0)
        explained[period] = np.sum(share * ((share > PERIODIC_SHARE) & (chance < FALSE_PERIOD) & sharp))
    best = max(explained.values(), default=0)
    return min(period for period, share in explained.items() if share > 0.9 * best) if best else 0


def _periodic(steps: Steps, channels: Channels, period: int, fibres: Fibres) -> tuple[Response, Steps]:
    """One offset and gain for each place in the cycle, and the steps without them."""
    links, centre = len(steps.trust), _centre(steps)
    places = _repeated(np.eye(period), links)
    cycle = _folded(steps.mean(steps.segments) @ channels.filters, steps.trust, period)
    shapes, sizes, _ = np.linalg.svd(cycle - cycle.mean(axis=0), full_matrices=False)
    shapes = shapes[:, sizes**2 > period]  # each comes back to its start, and stands out
    gains = shapes @ _gain_spectra(steps, places @ shapes)
    segments = steps.segments - places @ gains * (steps.levels - centre)
    offsets = _folded(steps.mean(segments), steps.trust, period)
    offsets -= offsets.mean(axis=0)
    cycles = (np.cumsum(a, axis=0) - a for a in (offsets, gains))
    offset, gain = (_repeated(cycle - _usual(cycle), links + 1) for cycle in cycles)
    rest = replace(
        steps,
        segments=segments - places @ offsets,
        gain_steps=steps.gain_steps - places @ gains * steps.contrast,
    )
    return _response(fibres, offset, gain, centre), rest


def _usual(cycle: Array) -> Array:
    """The detectors' mean in each band, or their median if most of them agree."""
    middle = np.median(cycle, axis=0)
    agreed = np.median(np.abs(cycle - middle), axis=0) < AGREED * cycle.std(axis=0)
    return np.where(agreed, middle, cycle.mean(axis=0))


def _folded(values: Array, trust: Array, period: int) -> Array:
    weights = _repeated(np.eye(period), len(values)) * trust
    return weights.T @ values / (weights.sum(axis=0)[:, None] + 1e-30)


def _repeated(cycle: Array, count: int) -> Array:
    return cycle[np.arange(count) % len(cycle)]


def _element_evidence(steps: Steps, segments: Array, basis: Array) -> float:
    """The variance, in σ², of the steps that stand out in single bands."""
    bands = len(basis)
    basis, root = basis[:, : bands // 2], np.sqrt(steps.trust)
    mean, errors = ((a - a @ basis @ basis.T) * root for a in (steps.mean(segments), steps.errors(segments)))
    count = np.count_nonzero(root)
    own = np.mean(errors**2, axis=0)
    typical = own.sum(axis=0) / count + 1e-12
    # What the next step has too is smooth, and so the scene's.
    padded = np.pad(mean, ((1, 1), (0, 0)))
    power = mean**2 - np.maximum(mean * (padded[2:] + padded[:-2]), 0).clip(max=mean**2)
    in_band = power.sum(axis=0) / count > STRIPED_BAND * typical
    alone = power > STRIPED_ELEMENT**2 * np.maximum(own, typical)
    return float(np.sum(power * (in_band | alone)) / (count * bands))
