"""Seams, where the blocks of lines that two amplifiers read meet.

A seam is one step that is sharper than the optics allow, is alike from end to end, and does not
come back. Amplifiers read equally wide blocks, so the clear seams say where the faint ones are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...inputs.rulings import SEAMS
from ...numerics.arrays import Array, median, mirrored, running_median
from ...verification.optics import ACROSS_PIXELS
from ...verification.trial import Trial
from ..proposal import Shift
from ..stripes.differences import SEGMENTS, Differences
from ..stripes.response import Response
from ..survey import Survey
from .pairs import (
    BELOW,
    DOUBTED,
    NEAR_MISS,
    Pairs,
    can_tell,
    ground,
    joint_doubt,
    kinship,
    lasting_steps,
    scatter_filters,
    shared_steps,
)
from .strip import MEMORY

NEAR = 4  # pairs on either side, within which a step that comes back is a stripe's edge
FAINTEST = 0.35  # σ, off a grid
SCORE = 20.0  # at which a seam's doubt is 1. So it is at any of these shares of its step:
SHOULDER = 0.8 * ACROSS_PIXELS  # that goes on in the next pairs
BESIDE = 0.25  # that those have in any channel
BACK = 0.3  # that a pair nearby takes back
FLEETING = 0.6  # that the next few lines on either side do not bear out
ECHO = 0.15  # that the next pairs have of its spectrum, beyond what any pair has
CROWDED = 4.0  # times the steps of dense stripes, which add up to so long a spectrum by chance
LARGEST = 16.0  # times the plainer side's variation; more is an object on a belt
LEAST_TRUST = 0.2  # under it, the pair has no flat ground, as on an object beside a plain belt
SHORTFALL = 0.2  # that a segment lacks
FURTHER = 1.8  # the doubt up to which one is clear once seams are proven
UNEVEN = 2.5  # times the squared changes of the pairs beside it, that it may leave
NARROWEST, MOST_BLOCKS = 7, 32
ON_GRID = 3.5  # the score that speaks neither for nor against a grid
MERITS = -1.0, 1.2, 2.5  # the least and most that a pair adds to a grid, and what a clear seam adds
GRID = 2.4  # the merit that a grid needs beside its first seam
OFF_GRID = 2.0  # times the doubt, where the steps make no equal blocks, as kerbs do not
LARGER = 1.5  # times the largest clear seam, from which a step on their grid is mostly an edge
DARKS = 0.05, 0.1, 0.2, 0.4, 0.8, 1.6  # levels of no light, in ranges under the darkest ground
GAIN_ERRORS = 2.0  # standard errors by which gains must fit better than offsets


def seams(survey: Survey) -> Iterator[Shift]:
    if not can_tell(survey, "seams"):
        return
    steps = _Steps(survey.differences, survey.screen.basis)
    if joint_doubt(steps.shape_doubts) > NEAR_MISS or joint_doubt(steps.doubts) > NEAR_MISS:
        return
    pairs, on_grid = steps.chosen()
    fit = _Fit(Pairs.of(survey), survey.differences, pairs, steps.of_seams(pairs))
    doubt = joint_doubt(steps.doubts[pairs[fit.are_even()]])
    if not on_grid and np.abs(pairs + 1 - survey.fibres.count / 2).min() > 1:
        doubt *= OFF_GRID
    if doubt <= NEAR_MISS:
        trial = steps.trial(pairs, fit.spectra)._replace(blur=DOUBTED * (doubt > 1))
        yield Shift(SEAMS, _response(survey, fit), trial, "step from block to block", 0)


def _response(survey: Survey, fit: "_Fit") -> Response:
    found, fibres = survey.differences, survey.fibres
    offsets = fit.spectra + fit.gains * (found.centre - found.mean(found.levels)[fit.pairs])
    sides = 1.0 * (np.arange(fibres.count)[:, None] > fit.pairs)
    sides -= sides.mean(axis=0)  # no block is known to be the right one
    response = Response.from_logs(fibres, sides @ offsets, sides @ fit.gains, found.centre)
    return response.scaled(found.sigma)


class _Steps:
    """Each pair's step, in channels in which those of the scene scatter by 1."""

    def __init__(self, found: Differences, basis: Array) -> None:
        self.found, self.spectra = found, shared_steps(found)
        self.filters = scatter_filters(found, self.spectra, basis)
        self.mean = self.spectra @ self.filters
        self.sizes = np.sqrt(np.mean(self.spectra**2, axis=1)) + 1e-30

    @cached_property
    def shape_doubts(self) -> Array:
        """From the steps nearby. That is cheap, and rules out most cubes."""
        power = np.vecdot(self.mean, self.mean) + 1e-30
        shares = _products(self.mean, NEAR) / power[:, None]
        beside = np.sqrt(np.convolve(power, [0.5, 0, 0.5], "same") / power)
        echoes = np.abs(_products(self.spectra, 2)).max(axis=1) / self.spectra.shape[1] / self.sizes
        texture = np.sqrt(self.found.contrast.mean(axis=1))
        plainer = np.minimum(np.roll(texture, 2), np.roll(texture, -2))
        own = np.quantile(
            np.abs(self.found.mean(self.found.segments) - self.spectra), 2 / 3, axis=1
        )
        own = running_median(own[:, None], NEAR)[:, 0]
        marks = (
            self.sizes / (LARGEST * plainer + 1e-9),
            LEAST_TRUST / (self.found.trust[:, 0] + 1e-9),
            (shares[:, NEAR - 1] + shares[:, NEAR]) / 2 / SHOULDER,
            beside / BESIDE,
            -shares.min(axis=1) / BACK,
            CROWDED * own / (self.sizes * np.sqrt(self.spectra.shape[1])),
            (1 - np.vecdot(lasting_steps(self.found) @ self.filters, self.mean) / power) / FLEETING,
            (echoes - 3 * median(self.sizes)) / self.sizes / ECHO,
        )
        return np.where(self.sizes > FAINTEST, np.max(marks, axis=0), np.inf)

    @cached_property
    def doubts(self) -> Array:
        marks = self.shape_doubts, self._shortfalls() / SHORTFALL, SCORE / self.scores
        return np.max(marks, axis=0)

    def _shortfalls(self) -> Array:
        """Of the segment that shows least of each step, taken as an offset or as a gain."""
        found, (darkest, span) = self.found, ground(self.found)
        ways = self.mean / (np.vecdot(self.mean, self.mean)[:, None] + 1e-30) @ self.filters.T
        level = found.mean(found.levels)
        gains = self.spectra / (np.maximum(level - darkest, 0) + BELOW * span)
        as_offset = np.vecdot(found.mean(found.segments) - found.segments, ways)
        as_gain = as_offset + np.vecdot(found.levels - level, gains * ways)
        lacks = np.array([as_offset, as_gain]) * (found.weights[..., 0] > 0)
        return lacks.max(axis=1).min(axis=0)

    @cached_property
    def _prior(self) -> Array:
        """The covariance of a seam of 1 σ."""
        return self.filters.T @ kinship(len(self.filters)) @ self.filters

    @cached_property
    def _scene(self) -> Array:
        """Of each step's error. An edge shows in the next pairs too, or in only some segments."""
        beside = sliding_window_view(np.pad(self.mean, ((1, 1), (0, 0))), 3, axis=0)[..., ::2]
        errors = self.found.errors(self.found.segments @ self.filters).swapaxes(0, 1)
        return np.eye(len(self._prior)) + beside @ beside.mT + errors.mT @ errors / SEGMENTS

    @cached_property
    def scores(self) -> Array:
        """How much better a seam explains each step than the scene does, over a typical pair."""
        without, within = (_solved(c, self.mean) for c in (self._scene, self._scene + self._prior))
        scores = np.vecdot(self.mean, without - within)
        scores[[0, -1]] = 0  # a border line is a stripe
        return np.maximum(scores / (median(scores) + 1e-30), 1e-9)

    @cached_property
    def _clear(self) -> Array:
        return self.doubts <= max(FURTHER, self.doubts.min())

    def chosen(self) -> tuple[Array, bool]:
        """The pairs of a grid or else the clear seams, and whether there is a grid."""
        merits = np.log(self.scores / ON_GRID).clip(*MERITS[:2])
        merits[(self.sizes > LARGER * self.sizes[self._clear].max()) & (merits > 0)] = 0
        grid, merit = _grid(np.where(self._clear, MERITS[2], merits), int(self.doubts.argmin()))
        if merit < GRID:
            return np.flatnonzero(self._clear), False
        proven = np.flatnonzero(self.doubts <= 1)  # these stand, where the grid is a line off
        return np.union1d(np.setdiff1d(grid, [proven - 1, proven + 1]), proven), True

    def of_seams(self, pairs: Array) -> Array:
        """Their spectra, less the scene's share as a Wiener filter finds it."""
        scene, clear = self._scene[pairs], self.sizes[self._clear]
        both = scene + self._prior * (LARGER * max(np.median(clear), 1)) ** 2
        share = self._foreseen()[pairs]
        share += np.vecdot(scene, _solved(both, self.mean[pairs] - share)[:, None])
        spectra = self.spectra[pairs] - share @ np.linalg.pinv(self.filters)
        sizes = np.sqrt(np.mean(spectra**2, axis=1, keepdims=True)) + 1e-30
        return spectra * np.minimum(LARGER * clear.max() / sizes, 1) ** 2

    def _foreseen(self) -> Array:
        """Each step's robust regression on the next two, which know the slope of the shading."""
        padded = np.pad(self.mean, ((1, 1), (0, 0)))
        beside = padded[2:] + padded[:-2]
        pull = beside / (2 + np.mean(self.mean**2 + beside**2 / 2, axis=1, keepdims=True)) ** 2
        return beside * np.sum(pull * self.mean, axis=0) / (np.sum(pull * beside, axis=0) + 1e-30)

    def trial(self, pairs: Array, spectra: Array) -> Trial:
        """Of the clear seams, which vouch for the others."""
        pairs, claims = pairs[self._clear[pairs]], spectra[self._clear[pairs]] @ self.filters
        ways = _solved(self._scene[pairs], claims)
        claimed = np.sqrt(np.vecdot(claims, ways)) + 1e-30
        return Trial(np.vecdot(self.mean[pairs], ways) / claimed, claimed)


def _products(steps: Array, reach: int) -> Array:
    """(pairs, 2 × reach): of each step with those before and after it."""
    near = sliding_window_view(np.pad(steps, ((reach, reach), (0, 0))), 2 * reach + 1, axis=0)
    return np.delete(np.einsum("ij,ijk->ik", steps, near), reach, axis=1)


def _solved(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _grid(merits: Array, anchor: int) -> tuple[Array, float]:
    """The equally spaced pairs through `anchor` that merit most, and the merit of the others."""
    count, narrowest = len(merits), max(NARROWEST, len(merits) / MOST_BLOCKS)
    # A block's width need not be whole, as in a resampled or binned image.
    widths = np.exp(np.arange(np.log(narrowest), np.log(count), 0.4 / count))
    offsets = widths[:, None] * np.arange(-int(count / narrowest), int(count / narrowest) + 1)
    places = anchor + np.rint(np.vstack([offsets + shift for shift in (0, -0.4, 0.4)])).astype(int)
    totals = np.pad(merits, 1).take(places + 1, mode="clip").sum(axis=1)
    best = places[totals.argmax()]
    return best[(best > 0) & (best < count - 1)], float(totals.max() - merits[anchor])


@dataclass(frozen=True)
class _Fit:
    """Seams, held against the pixels along them."""

    sample: Pairs
    found: Differences
    pairs: Array
    spectra: Array  # (seams, bands), in σ

    @cached_property
    def gains(self) -> Array:
        """(seams, bands): their steps in log gain. Either all are offsets, or all are gains."""
        darkest, span = ground(self.found)
        light = np.maximum(self.found.mean(self.found.levels)[self.pairs] - darkest, 0)
        choices = [0 * light] + [self.spectra / (light + below * span) for below in DARKS]
        left = np.array([self._left(gains) for gains in choices])
        costs = np.log(left + np.median(left[0], axis=0) + 1e-12) * self.sample.known[:, self.pairs]
        best = int(costs.sum(axis=(1, 2)).argmin())
        better = costs[0] - costs[best]
        error = np.sqrt(MEMORY * better.size) * better.std()
        return choices[best if better.sum() > GAIN_ERRORS * error else 0]

    def are_even(self) -> Array:
        """Whether the texture goes on across each, on all but a segment's worth of pixels."""
        near = mirrored(np.add.outer(self.pairs, [-3, -2, -1, 1, 2, 3]), self.sample.known.shape[1])
        both = self._left(self.gains), _scatter(self.sample.changes[:, near])
        left, usual = (np.quantile(each, 1 - 1 / SEGMENTS, axis=0) for each in both)
        return left <= UNEVEN * median(usual)

    def _left(self, gains: Array) -> Array:
        """(pixels, seams): the squared changes that steps with these gains leave."""
        filters = self.sample.filters
        levels = self.sample.levels[:, self.pairs] @ np.linalg.pinv(filters)
        return _scatter(self.sample.changes[:, self.pairs] - levels * gains @ filters)


def _scatter(changes: Array) -> Array:
    """Their squared distances from the typical one of their pair."""
    changes = changes - median(np.moveaxis(changes, 0, -1))
    return np.vecdot(changes, changes)
