"""The soft shadows of dirt near the slit.

A shadow takes the same share of the light in every band and on any ground. So the change from one
line to the next points along the ground's own spectrum, counted from the level of no light. A road
is as soft, but has a spectrum and a texture of its own.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...inputs.rulings import DIRT
from ...numerics.arrays import Array, median, running_median
from ...verification.trial import Trial
from ..noise.model import NORMAL_MEDIAN
from ..proposal import Shift
from ..stripes.differences import SEGMENTS, Differences
from ..stripes.response import Response
from ..survey import Survey
from .pairs import (
    BELOW,
    DOUBTED,
    NEAR_MISS,
    Pairs,
    at_pixels,
    can_tell,
    ground,
    joint_doubt,
    kinship,
)
from .strip import smooth

SHARP = 0.2  # the σ of a Gaussian, in lines, that darkens one line alone
WIDTHS = np.append(SHARP, np.geomspace(0.5, 2.8, 17))
REACH = 9  # lines on either side that the widest one darkens, and one more
MOST = 24  # that are fitted
AGREEING = 4.0  # times the typical scatter of a pair's segments, which halves its weight
SIGN = 5.0, 0.4  # the least standard score and most misfit for which the pixels are read
CANDIDATE = 3.0, 0.8  # and the same in those pixels
TOLERANCE = 0.6  # the misfit that halves the merit of a shape
# What adds 1 to a shadow's doubt:
CHANCE = 0.38  # its standard error, over its depth
MISFIT = 0.5  # the root mean square that its profile leaves, over its own
SHORTFALL = 0.43  # of the stretch or the flank that shows least of it
UNEVEN = 1.9  # the log of what it leaves of the changes, over what other lines have
FURTHER = 1.7  # the doubt up to which one is made once dirt is proven
DEEPEST = 0.62, 0.9  # in log gain, to prove dirt and to be made; a black road looks the same
DARK_ERROR = 0.4  # of the ground's range, in the level of no light


class _Shadow(NamedTuple):
    profile: Array  # (lines,): its log gain
    seen: Array  # (segments,): its depth, in standard errors
    claimed: Array
    doubt: float
    shortfall: float  # adds to the doubt until dirt is proven

    @property
    def depth(self) -> float:
        return float(-self.profile.min())

    @property
    def is_sharp(self) -> bool:
        return bool(np.count_nonzero(self.profile) == 1)


def shadows(survey: Survey) -> Iterator[Shift]:
    if not can_tell(survey, "dirt"):
        return
    darkest, span = ground(survey.differences)
    if not _has_sign(survey.differences, dark := darkest - BELOW * span):
        return
    gains = _Gains(Pairs.of(survey), dark)
    for _ in range(3):  # the shadows and the level of no light measure each other
        likely = gains.likely
        if 2 * sum(each.is_sharp for each in likely) >= len(likely):  # stripes have a better model
            return
        gains = _Gains(gains.pairs, np.minimum(gains.dark_level(likely, span), darkest))
    likely = [each for each in gains.likely if each.depth < DEEPEST[1]]
    doubts = [each.doubt + each.shortfall for each in likely if each.depth < DEEPEST[0]]
    if (doubt := joint_doubt(np.array(doubts))) <= NEAR_MISS:
        yield _proposal(survey, likely, gains.dark, DOUBTED * (doubt > 1))


def _proposal(survey: Survey, found: list[_Shadow], dark: Array, blur: float) -> Shift:
    slope = -np.expm1(-np.sum([each.profile for each in found], axis=0))[:, None]
    response = Response(survey.fibres, -slope * dark, slope * np.ones_like(dark))
    seen, claimed = np.hstack([(each.seen, each.claimed) for each in found])
    response, trial = response.scaled(survey.differences.sigma), Trial(seen, claimed, blur)
    return Shift(DIRT, response, trial, "are the soft shadows of dirt", 0)


def _has_sign(found: Differences, dark: Array) -> bool:
    light = found.levels - dark
    power = np.vecdot(light, light) + 1e-30
    mean = found.mean(found.segments)
    steps = np.vecdot(found.segments - (mean - smooth(mean)), light) / power
    weights = power * found.weights[..., 0]
    mean, weights = _pooled(steps, weights)
    scores, misfits = _matches(mean, weights.sum(axis=0))
    return bool(np.any((scores > SIGN[0]) & (misfits < SIGN[1])))


def _pooled(steps: Array, weights: Array) -> tuple[Array, Array]:
    """Each pair's mean step, and the weights as precisions, in the light of how the steps scatter.

    Where a pair's segments disagree, the scene has an edge along it.
    """
    mean = np.sum(weights * steps, axis=0) / (weights.sum(axis=0) + 1e-30)
    segments, totals = _by_segment(steps, weights)
    scatter = np.sum(totals * (segments - mean) ** 2, axis=0)
    weights = weights / (scatter + AGREEING * median(scatter) + 1e-30)
    return mean, weights / (median(mean**2 * weights.sum(axis=0)) / NORMAL_MEDIAN**2 + 1e-30)


def _dips() -> tuple[Array, Array]:
    """(dips, lines) of each width and place between two lines, and how far each reaches."""
    widths, shifts = (a.reshape(-1, 1) for a in np.meshgrid(WIDTHS, np.arange(-3.5, 4) / 8))
    lines, reaches = np.arange(-REACH, REACH + 1), np.ceil(2.5 * widths + 0.5).astype(int)
    dips = -np.exp(-0.5 * ((lines - shifts) / widths) ** 2) * (np.abs(lines) < reaches)
    return dips / -dips.min(axis=1, keepdims=True), reaches


_DIPS, _REACHES = _dips()


def _matches(steps: Array, weights: Array) -> tuple[Array, Array]:
    """(dips, lines): the standard score of each dip at each line, and its share of misfit."""
    steps = steps - running_median(steps[:, None], REACH)[:, 0]  # the slope of the shading
    terms = np.pad(weights * steps ** np.arange(3)[:, None], ((0, 0), (REACH, REACH)))
    totals, sums, squares = sliding_window_view(terms, 2 * REACH, axis=1).mT
    edges, lines = np.diff(_DIPS), np.arange(len(steps) + 1)
    scores = edges @ sums / np.sqrt(edges**2 @ totals + 1e-30)
    scores *= np.minimum(lines, lines[::-1]) >= np.maximum(_REACHES - 2, 2)  # both flanks show
    power = (np.abs(np.arange(0.5 - REACH, REACH)) < _REACHES + 1) @ squares
    return scores, power / (scores**2 + 1e-30) - 1


def _by_segment(values: Array, weights: Array) -> tuple[Array, Array]:
    """Weighted means over stretches of the first axis, and their weights."""
    starts = np.rint(np.arange(SEGMENTS) * len(values) / SEGMENTS).astype(int)
    sums, totals = (np.add.reduceat(a, starts) for a in (values * weights, 1.0 * weights))
    return sums / (totals + 1e-30), totals


class _Gains:
    """The step in log gain that each pair of pixels shows, given the level of no light."""

    def __init__(self, pairs: Pairs, dark: Array) -> None:
        self.pairs, self.dark = pairs, dark
        self.light = pairs.levels - (dark @ pairs.filters).astype(np.float32)
        self.power = np.vecdot(self.light, self.light) + 1e-12
        self.steps = np.vecdot(pairs.changes, self.light) / self.power
        # What of each change no gain explains:
        self.rest = np.vecdot(pairs.changes, pairs.changes) - self.steps**2 * self.power
        self.rest = np.maximum(self.rest, 0)
        self.mean, self.weights = self._along_pairs()

    def _along_pairs(self) -> tuple[Array, Array]:
        """Each pair's mean step, and each pixel's precision: high on bright and flat ground."""
        rough = 3 * self.rest / self.light.shape[2]
        rough += at_pixels(np.diff(self.steps, axis=0) ** 2) * self.power
        rough += median(rough.ravel()) / 10 + 1e-12
        mean = median(self.steps.T)
        for _ in range(2):
            weights = self.pairs.known / (rough / self.power + 4 * (self.steps - mean) ** 2)
            mean = np.sum(weights * self.steps, axis=0) / (weights.sum(axis=0) + 1e-30)
        return _pooled(self.steps, weights)

    @cached_property
    def likely(self) -> list[_Shadow]:
        scores, misfits = _matches(self.mean, self.weights.sum(axis=0))
        merits = scores**2 / (misfits + TOLERANCE)
        merits *= (scores > CANDIDATE[0]) & (misfits < CANDIDATE[1])
        found: list[_Shadow] = []
        while merits.any() and len(found) < MOST:
            shape, line = np.unravel_index(merits.argmax(), merits.shape)
            distances = np.arange(merits.shape[1]) - line
            merits[:, np.abs(distances) <= _REACHES[shape] + 1] = 0
            dip = _DIPS[shape].take(distances + REACH, mode="clip")
            found.append(self._shadow(dip, max(float(misfits[shape, line]), 0)))
        return [each for each in found if each.doubt < FURTHER]

    def _shadow(self, dip: Array, misfit: float) -> _Shadow:
        own = np.flatnonzero(np.diff(dip))
        edges, steps, weights = np.diff(dip)[own], self.steps[:, own], self.weights[:, own]
        sums, precisions = weights * steps * edges, weights * edges**2 + 1e-30
        depth, precision = sums.sum() / precisions.sum(), precisions.sum(axis=1)
        shown = sums.sum(axis=1) / precision / depth
        flanks = [sums[:, s].sum() / precisions[:, s].sum() / depth for s in (edges < 0, edges > 0)]
        # All pixels count alike here, or a road along a part of the line would pass.
        votes, voters = _by_segment(np.clip(shown, -0.5, 1.5), self.pairs.known[:, own].min(axis=1))
        left = self.rest[:, own] + (steps - depth * edges) ** 2 * self.power[:, own]
        uneven = np.average(self._roughness(left, own), weights=edges**2) - self._usual_roughness
        doubt = 1 / (depth * precision.sum() ** 0.5) / CHANCE + misfit**0.5 / MISFIT
        doubt += max(uneven, 0) / UNEVEN
        shortfall = (1 - min(*flanks, *votes[voters > 0])) / SHORTFALL
        seen, totals = _by_segment(shown, precision)
        claimed = depth * totals**0.5
        return _Shadow(depth * dip, seen * claimed, claimed, doubt, shortfall)

    def _roughness(self, left: Array, pairs: Array | slice) -> Array:
        """The log of squared changes across the lines, over those along them."""
        return median(np.log((left + 1e-9) / (self.pairs.texture[:, pairs] + 1e-9)).T)

    @cached_property
    def _usual_roughness(self) -> Array:
        left = self.rest + (self.steps - self.mean) ** 2 * self.power
        return median(self._roughness(left, slice(None)))

    def dark_level(self, found: list[_Shadow], span: Array) -> Array:
        """The level that these shadows would leave as it is, with `dark` as its prior."""
        edges = np.diff(np.sum([each.profile for each in found], axis=0))
        own, filters = np.flatnonzero(edges), self.pairs.filters
        edges, light, changes = edges[own], self.light[:, own], self.pairs.changes[:, own]
        weights = self._flatness(own) * edges
        total = np.sum(weights * edges)
        mean_light = np.tensordot(weights * edges, light, 2) / total
        mean_change = np.tensordot(weights, changes, 2) / total
        prior = (kinship(len(span)) + 1) * np.outer(span, span) * DARK_ERROR**2 @ filters
        inverse = np.linalg.inv(filters.T @ prior + np.eye(len(mean_light)) / total)
        # A deeper shadow of less light has the same mean, but follows the ground more closely.
        varied, pull = light - mean_light, inverse @ mean_light
        shown = np.sum(weights * np.vecdot(varied, changes)) + pull @ mean_change
        power = np.sum(weights * edges * np.vecdot(varied, varied)) + pull @ mean_light
        return self.dark - prior @ inverse @ (mean_change / max(shown / power, 0.2) - mean_light)

    def _flatness(self, pairs: Array) -> Array:
        """Precisions from the texture alone. `weights` favours what agrees with `dark` as it is."""
        texture = self.pairs.texture[:, pairs]
        flatness = self.pairs.known[:, pairs] / (texture + np.median(texture) / 2 + 1e-12)
        precisions = self.weights[:, pairs] / self.power[:, pairs]
        return flatness * precisions.sum() / flatness.sum()
