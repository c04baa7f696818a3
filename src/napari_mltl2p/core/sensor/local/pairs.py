"""What seams and dirt have in common: both run from end to end, and show between adjacent lines.

Each is screened for in the survey's `Differences`. Only on a sign are the `Pairs` of pixels read.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, gram, median, mixed, running_median, spans
from ..stripes.differences import Differences
from ..survey import Survey
from .strip import own_stripes, read_filled, smooth

SHORTEST = 56  # pixels along a line; a scene is often straight for fewer
RUNS, RUN = 10, 16  # of longer lines, so many runs of so many pixels are read
FLOOR = 100.0  # σ², added to each channel's variance, as what stripes leave does not average out
KINSHIP = 0.3  # the share of the bands over which a fault stays alike
DARKEST = 50  # all but one in so many segments are brighter than the darkest ground
BELOW = 0.5  # of the ground's range: how far under its darkest no light is first taken to lie
PROOFS = np.array([1.0, 1.35, 1.6])  # the doubt up to which one, two or three prove a fault
NEAR_MISS = 1.2  # times that
DOUBTED = 2.0  # the blur of a near miss, with which it is listed and not made


def can_tell(survey: Survey, extension: str) -> bool:
    if survey.fibres.slanted or not survey.sensor.extensions.acts(extension):
        return False
    return survey.differences.are_telling and survey.differences.length >= SHORTEST


def joint_doubt(doubts: Array) -> float:
    """Up to 1, the candidates prove that the instrument has such faults."""
    best = np.sort(doubts)[: len(PROOFS)]
    return float(np.min(best / PROOFS[: len(best)], initial=np.inf))


def shared_steps(found: Differences) -> Array:
    """(pairs, bands): the part of each step that neighbouring bands share.

    Elements' own stripes go first. What a median left of two lines' stripes would not come back.
    """
    steps = found.mean(found.segments)
    profile = np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)
    return smooth(steps - np.diff(own_stripes(profile), axis=0))


def lasting_steps(found: Differences) -> Array:
    """The same between the medians of five lines on either side. Where elements' own stripes
    crowd, chance gives a shared step, but not a lasting one."""
    levels = running_median(np.cumsum(np.pad(found.mean(found.segments), ((1, 0), (0, 0))), 0), 2)
    padded = np.pad(levels, ((2, 2), (0, 0)), "edge")
    return smooth(padded[5:] - padded[:-5])


def ground(found: Differences) -> tuple[Array, Array]:
    """In σ, each band's darkest ground and its range. A cube's zero need not mean no light."""
    levels = np.sort(found.levels[found.weights[..., 0] > 0].T)
    outer = levels.shape[1] // DARKEST
    return levels[:, outer], levels[:, -1 - outer] - levels[:, outer] + 1


def kinship(bands: int) -> Array:
    """The correlation of a fault between bands: smooth, but it may end with a detector."""
    places = np.linspace(0, 1, bands)
    return np.exp(-np.abs(places[:, None] - places) / KINSHIP)


def scatter_filters(found: Differences, spectra: Array, basis: Array) -> Array:
    """From bands to channels in which steps scatter by 1: an M-estimate that faults do not sway."""
    steps, weights = spectra @ basis, np.ones(len(spectra))
    for _ in range(4):
        scatter = steps.T * weights @ steps / weights.sum()
        values, vectors = np.linalg.eigh(scatter + np.eye(len(scatter)) / found.length)
        distances = np.mean((steps @ vectors) ** 2 / values, axis=1) + 1e-30
        weights = np.minimum(1.5 * median(distances) / distances, 1) ** 2
    return basis @ vectors / np.sqrt(values * median(distances))


def at_pixels(changes: Array) -> Array:
    """The mean of the two changes that each pixel has along the first axis."""
    padded = np.concatenate([changes[:1], changes, changes[-1:]])
    return (padded[1:] + padded[:-1]) / 2


@dataclass(frozen=True)
class Pairs:
    """Arrays are (pixels along, pairs, ...), in channels in which the scene changes by up to 1."""

    changes: Array  # from one line to the next, less the elements' own stripes
    levels: Array
    texture: Array  # the squared change along the two lines
    known: Array
    filters: Array  # (bands, channels)

    @classmethod
    def of(cls, survey: Survey) -> "Pairs":
        basis, found = survey.screen.basis, survey.differences
        images, known = _sample(survey)
        own = (found.mean(found.segments) - shared_steps(found)) @ basis
        changes, onward = np.diff(images, axis=1) - own.astype(np.float32), np.diff(images, axis=0)
        both = np.concatenate([onward[:, 1:], changes - changes.mean(axis=0)])
        values, vectors = np.linalg.eigh(gram(both) / both[..., 0].size)
        white = (vectors / np.sqrt(np.maximum(values, 0) + FLOOR)).astype(np.float32)
        onward = mixed(onward, white)
        texture = at_pixels(np.vecdot(onward, onward))
        levels = ndimage.uniform_filter1d(images[:, 1:] + images[:, :-1], 3, axis=0)
        return cls(
            mixed(changes, white),
            mixed(levels, white / 2),
            (texture[:, 1:] + texture[:, :-1]) / 2,
            known[:, 1:] & known[:, :-1],
            basis @ white,
        )


def _sample(survey: Survey) -> tuple[Array, Array]:
    """The probes' images, with the lines running down them, and the pixels that were measured."""
    fibres, images, known = survey.fibres, [], []
    size, lines = fibres.shape[fibres.axis], slice(0, fibres.count)
    starts = np.rint(np.linspace(0, size - RUN, RUNS)).astype(int).tolist()
    for run in [slice(s, s + RUN) for s in starts] if size > RUNS * RUN else spans(size, 2 * RUN):
        values, measured = read_filled(survey.sensor, (lines, run) if fibres.axis else (run, lines))
        images.append(mixed(values, survey.screen.basis).swapaxes(0, fibres.axis))
        known.append(measured.swapaxes(0, fibres.axis))
    return np.concatenate(images), np.concatenate(known)
