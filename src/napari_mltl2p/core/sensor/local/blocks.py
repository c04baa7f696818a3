"""Faults that the differences between lines show from end to end, and that do not come back at once.

A seam is one sharp step, where two amplifiers meet. The shadow of dirt is a soft dip. Both leave
the differences along their lines as even as those beside them, while a border or a road does not.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...inputs.rulings import DIRT, SEAMS
from ...numerics.arrays import Array, median, mixed, relative
from ...verification.optics import ACROSS_PIXELS
from ...verification.trial import Trial, verify
from ..noise.model import NORMAL_MEDIAN
from ..proposal import Shift
from ..stripes.response import Response
from ..survey import Survey
from .strip import Strip, smooth

SHORTEST = 56  # pixels along a line; a scene is often straight for fewer
MOST = 12  # that are fitted
SEAM, FURTHER_SEAM = 12.0, 6.0  # squared Mahalanobis distances, over a typical pair's
SHADOW, FURTHER_SHADOW = 6.0, 1.5
SHORTFALL = 0.4  # of a segment
MISFIT = 0.2  # of the variance of a shadow's profile
FAINTEST = 0.35  # σ
NEAR = 4  # pairs on either side, within which a step that comes back is a stripe's edge
UNEVEN = 1.8  # times the scatter along the lines beside it
WIDTHS = np.geomspace(0.5, 3, 9)  # of shadows, as the σ of a Gaussian, in lines
BRIGHTER = 0.1  # of the bands, in which it may seem to take none
DEEPEST = 0.6  # of the light, that a shadow takes


class _Steps(NamedTuple):
    """The part of the differences that neighbouring bands share."""

    spectra: Array  # (pairs, bands), in σ
    segments: Array  # (segments, pairs, channels), over the scatter of the scene's own steps
    mean: Array
    filters: Array  # from the bands to those channels

    @classmethod
    def of(cls, survey: Survey, extension: str) -> "_Steps | None":
        if survey.fibres.slanted or not survey.sensor.extensions.acts(extension):
            return None
        found, basis = survey.differences, survey.screen.basis
        if not found.are_telling or found.length < SHORTEST:
            return None
        spectra = smooth(mean := found.mean(found.segments))
        steps, weights = spectra @ basis, np.ones(len(mean))
        for _ in range(4):  # an M-estimate, which the faults themselves do not sway
            scatter = steps.T * weights @ steps / weights.sum()
            values, vectors = np.linalg.eigh(scatter + np.eye(len(scatter)) * 2 / found.length)
            distances = np.sum((steps @ vectors) ** 2 / values, axis=1) + 1e-30
            weights = np.minimum(1.5 * median(distances) / distances, 1) ** 2
        filters = basis @ vectors / np.sqrt(values * median(distances))
        segments = mixed(found.segments - (mean - spectra), filters) * (found.weights > 0)
        return cls(spectra, segments, spectra @ filters, filters)


def _scatter(values: Array) -> Array:
    """Along the first axis."""
    return median(np.abs(values.T - median(values.T)[..., None])) / NORMAL_MEDIAN + 1e-9


def _trial(seen: Array, claimed: Array, likeness: float, caution: float) -> Trial:
    """Of the segments. One that falls well short is as sure a sign of the scene as a soft edge."""
    short = np.max((1 - seen / claimed) * (seen != 0)) / SHORTFALL
    scale = (seen != 0) / np.sqrt(np.mean(claimed**2)) * np.linalg.norm(claimed)
    return Trial(seen * scale, claimed * scale, max(likeness, short) * caution)


def seams(survey: Survey) -> Iterator[Shift]:
    if not (steps := _Steps.of(survey, "seams")):
        return
    sensor, fibres, least = survey.sensor, survey.fibres, SEAM
    scores, sizes = np.vecdot(steps.mean, steps.mean), np.mean(steps.spectra**2, axis=1) ** 0.5
    highest = (sizes > FAINTEST) & (sizes == ndimage.maximum_filter1d(sizes, 3))
    for pair in np.argsort(-scores)[:MOST].tolist():
        if scores[pair] < least or not (highest[pair] and 0 < pair < len(sizes) - 1):
            continue
        way = steps.mean[pair] / np.sqrt(scores[pair])
        near = np.pad(steps.mean @ way, NEAR)[pair : pair + 2 * NEAR + 1] / np.sqrt(scores[pair])
        strip = Strip.around(slice(pair, pair + 2), NEAR, sensor, fibres, survey.screen.basis)
        if near.min() < -0.5 or strip.known.mean(axis=0).min() < 0.5:
            continue
        own = pair - strip.first
        values = strip.values[
            :, np.clip(own + np.arange(-NEAR, NEAR + 2), 0, strip.values.shape[1] - 1)
        ]
        image = values @ (steps.filters @ way) / np.sqrt(scores[pair])
        lasting = median((image[:, NEAR + 1 :] - image[:, NEAR::-1]).T).min()
        values = values[:, NEAR - 1 : NEAR + 3]
        changes, levels = np.diff(values, axis=1), values[:, 1:3].mean(axis=1)
        spread = sensor.measurements.spread / sensor.noise.sigma
        slope = strip.gains(changes[:, 1], levels, strip.weights(own, own + 1), spread)
        changes[:, 1] -= slope * levels
        left, own, right = _scatter(changes @ (steps.filters @ way))
        shoulder = (near[NEAR - 1] + near[NEAR + 1]) / 2
        blur = max(max(shoulder, -shoulder / 2) / ACROSS_PIXELS, 2 * own / (left + right) / UNEVEN)
        found, side = survey.differences, 1.0 * (np.arange(fibres.count)[:, None] > pair)
        level, side = found.mean(found.levels)[pair], side - side.mean()
        claimed = (steps.spectra[pair] + slope * (found.levels[:, pair] - level)) @ steps.filters
        trial = _trial(
            steps.segments[:, pair] @ way,
            claimed @ way,
            max(blur, (1 - lasting) / 0.6),
            1.25 if least == SEAM else 0.8,
        )
        response = Response.from_logs(fibres, side * steps.spectra[pair], side * slope, level)
        if trial.blur < 2:
            yield Shift(SEAMS, response.scaled(found.sigma), trial, "step from block to block", 0)
        least = FURTHER_SEAM if verify(trial).share == 1 else least


def shadows(survey: Survey) -> Iterator[Shift]:
    if not (steps := _Steps.of(survey, "dirt")):
        return
    sensor, fibres, found = survey.sensor, survey.fibres, survey.differences
    shapes = [_dip(*each) for each in product(WIDTHS, np.arange(4) / 4)]
    brightness, candidates = steps.spectra.mean(axis=1), []
    for shape in shapes:
        edges, reach = np.diff(shape), len(shape) // 2
        amplitudes = ndimage.correlate1d(steps.mean, edges, axis=0, mode="constant")
        darker = ndimage.correlate1d(brightness, edges, mode="constant") > edges @ edges
        scores = np.vecdot(amplitudes, amplitudes) / (edges @ edges) * darker
        for centre in reach + np.flatnonzero(
            scores[reach : len(scores) - reach + 1] > FURTHER_SHADOW
        ):
            near = steps.mean[max(centre - reach - 1, 0) : centre + reach + 1] @ amplitudes[centre]
            misfit = near @ near / (amplitudes[centre] @ amplitudes[centre]) / scores[centre] - 1
            if misfit < 3 * MISFIT:
                candidates.append((scores[centre], misfit, centre, shape))
    least, taken, tries = SHADOW, np.zeros(fibres.count, bool), 0
    for score, misfit, centre, shape in sorted(candidates, key=lambda c: -c[0] / (c[1] + MISFIT)):
        lines = slice(centre - len(shape) // 2, centre + len(shape) // 2 + 1)
        caution = 1.4 if least == SHADOW else 0.5
        if score < least or taken[centre] or misfit * caution > 1.25 * MISFIT or tries == MOST:
            continue
        taken[lines], tries = True, tries + 1
        response, seen, claimed, likeness = _shadow(survey, steps, lines, shape)
        trial = _trial(seen, claimed, max(likeness, misfit / MISFIT), caution)
        if trial.blur < 2:
            yield Shift(DIRT, response, trial, "are the soft shadows of dirt", 0)
        least = FURTHER_SHADOW if verify(trial).share == 1 else least


def _shadow(
    survey: Survey, steps: _Steps, lines: slice, shape: Array
) -> tuple[Response, Array, Array, float]:
    """With what each segment shows and is claimed to have, and how much it is like a road."""
    fibres, found, edges = survey.fibres, survey.differences, np.diff(shape)
    pairs, fit = slice(lines.start, lines.stop - 1), edges / (edges @ edges)
    loss, level = fit @ steps.spectra[pairs], fit * edges @ found.mean(found.levels)[pairs]
    way = loss @ steps.filters / np.linalg.norm(loss @ steps.filters)
    strip = Strip.around(lines, 2 * len(shape), survey.sensor, fibres, survey.screen.basis)
    inside, along = relative(lines, slice(strip.first, None)), steps.filters @ way
    own, weights = strip.values[:, inside], strip.weights(inside.start, inside.stop - 1)
    losses, levels = fit @ np.diff(own, axis=1), fit * edges @ (own[:, 1:] + own[:, :-1]) / 2
    depth = strip.slope(losses, levels, weights)
    others = ndimage.correlate1d(np.diff(strip.values @ along, axis=1), fit, axis=1)
    uneven = _scatter((losses - depth * levels) @ along) / median(_scatter(others))
    likeness = max(uneven / UNEVEN, abs(depth) / DEEPEST, np.mean(loss < 0) / BRIGHTER)
    depth, profile = np.clip(depth, 0, 0.4), np.zeros((fibres.count, 1))
    profile[lines, 0] = shape
    response = Response.from_logs(
        fibres, profile * loss, profile * np.full_like(loss, depth), level
    )
    claimed = (loss + depth * (fit * edges @ found.levels[:, pairs] - level)) @ along
    return response.scaled(found.sigma), steps.segments[:, pairs] @ way @ fit, claimed, likeness


def _dip(width: float, shift: float) -> Array:
    reach = int(np.ceil(2.5 * width + 0.5))
    return np.asarray(-np.exp(-0.5 * ((np.arange(-reach, reach + 1) - shift + 0.375) / width) ** 2))
