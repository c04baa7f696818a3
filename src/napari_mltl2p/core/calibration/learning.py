"""One profile from several captures: a bounded sample of their lines, fitted together."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..inputs.agreement import agreement, likeness
from ..inputs.detector import FIBRES, DetectorProfile
from ..inputs.settings import Settings
from ..numerics.arrays import Array, Sliceable
from ..numerics.parallel import single_threaded_blas
from ..numerics.sampling import piles, sample_lines, without_piles
from ..pipeline.restorer import Restorer
from .bends import learn_bend
from .pattern import Report, fit_pattern
from .scene import Scene

SAMPLED_VALUES, SCENE_VALUES, SURVEYED_VALUES = 2**26, 2**23, 2**22
MOST_LINES, FEWEST_LINES = 256, 8  # of one scene
SURE_LINES = 32  # of all scenes together
MOST_SCENES = 8  # further captures share theirs
ALIKE = 0.2  # the correlation of two captures' rows, from which those may be the detector's
COMPARED = 32, 256  # lines and fibres, to see that
DARKEST = 0.01  # the share of a band's values
ALONG_COLUMNS = {"angle": 0, "families.rows": False, "families.slanted": False}


class Capture(NamedTuple):
    name: str
    data: Sliceable
    nodata: float | None


def fibre_axis(captures: Sequence[Capture]) -> int:
    """1 if the detector's elements draw the columns; 0 if the rows are what captures share."""
    if len({capture.data.shape[::2] for capture in captures}) > 1:
        return 1

    def alike(axis: int) -> float:
        shapes = [capture.data.shape for capture in captures]
        if len({shape[axis] for shape in shapes}) > 1 or min(shapes[0][:2]) < FEWEST_LINES:
            return 0.0
        samples = [sample_lines(c.data, c.nodata, axis, *COMPARED) for c in captures[:2]]
        return likeness(*(samples if len(samples) == 2 else np.array_split(samples[0], 2)))

    rows = alike(0)
    return 0 if rows > ALIKE and rows > 2 * alike(1) else 1


def learn(
    captures: Sequence[Capture], axis: int, report: Report
) -> tuple[DetectorProfile, list[str]]:
    """Of captures with the same fibres and bands. Also returns the doubts."""
    samples, groups = _sampled(captures, axis, report)
    with single_threaded_blas():
        noise, dead = _noise_and_dead(groups, report)
        for group in groups:
            group[:, dead] = np.nan
            group[...] = without_piles(group, piles(group))
        report("looking for a bent response", 0, 1)
        bend = learn_bend(groups, noise)
        bend.curvature[dead] = 0
        for group in groups if bend.curvature.any() else ():
            group[...] = bend.straightened(group)
        gain, offset, errors = _fitted(groups, noise, report)
        gain[dead], offset[dead], errors[:, dead] = 1, 0, 0
        strangers = [
            capture.name
            for capture, sample in zip(captures, samples, strict=True)
            if agreement(sample, gain, offset).is_harmful
        ]
    doubts = [
        f"The pattern is not in {', '.join(strangers)}. Leave out any capture that is of another "
        "camera, in other units, or corrected already."
    ] * bool(strangers)
    if len(captures) == 1:
        doubts.append(
            "One capture cannot show which of its columns are its scene's. Give several, of "
            "different scenes."
        )
    elif (lines := sum(map(len, samples))) < SURE_LINES:
        doubts.append(
            f"The captures have only {lines} lines in all, and a profile from so few can be worse "
            "than none. Give more, or longer ones."
        )
    if not (dead.any() or offset.any() or bend.curvature.any() or (gain != 1).any()):
        doubts.append(
            "The captures share no pattern, so the profile changes nothing. If they are striped, "
            "check that they are of one camera, and not map-projected."
        )
    profile = DetectorProfile(gain, offset, dead, errors[1], errors[0], FIBRES[axis])
    return profile.with_bend(bend), doubts


def _sampled(
    captures: Sequence[Capture], axis: int, report: Report
) -> tuple[list[Array], list[Array]]:
    """Each capture's lines, as views of the groups that are each taken as one scene."""
    shape = captures[0].data.shape
    lines = sum(capture.data.shape[1 - axis] for capture in captures)
    if shape[axis] < FEWEST_LINES or lines < 2 * FEWEST_LINES:
        raise ValueError(
            f"The captures have {shape[axis]} {FIBRES[axis]}, and {lines} {FIBRES[1 - axis]} in "
            f"all; a profile takes at least {FEWEST_LINES} and {2 * FEWEST_LINES}. Give more."
        )
    count = min(len(captures), MOST_SCENES, lines // FEWEST_LINES)
    values = min(SAMPLED_VALUES // count, SCENE_VALUES * (1 + (count == 1)))
    most = int(np.clip(values // (shape[axis] * shape[2]), 2 * FEWEST_LINES, MOST_LINES))
    samples: list[Array] = []
    groups = []
    for members in np.array_split(np.arange(len(captures)), count):
        parts = []
        for at in members.tolist():
            report("reading, capture", at, len(captures))
            name, data, nodata = captures[at]
            parts.append(sample_lines(data, nodata, axis, most // len(members)))
            if np.isnan(parts[-1]).all():
                raise ValueError(f"{name} holds only no-data. Leave it out.")
        groups.append(np.concatenate(parts))
        samples += np.split(groups[-1], np.cumsum([len(part) for part in parts])[:-1])
    return samples, groups if count > 1 else np.array_split(groups[0], 2)


def _noise_and_dead(groups: list[Array], report: Report) -> tuple[Array, Array]:
    """Each band's σ, and the elements that are dead in both halves of the captures."""
    settings = Settings().changed(ALONG_COLUMNS)
    most = max(SURVEYED_VALUES // groups[0][0].size, 2 * FEWEST_LINES)
    halves = [groups[::2], groups[1::2]]
    if min(sum(map(len, half)) for half in halves) < FEWEST_LINES:
        halves = [groups]
    noises, deads = [], []
    for done, half in enumerate(halves):
        every = max(sum(map(len, half)) // most, 1)
        estimates = Restorer(np.concatenate([group[::every] for group in half])).estimate(
            settings, checkpoint=partial(report, "finding dead elements", done, len(halves))
        )
        noises.append(estimates.noise)
        deads.append(estimates.dead)
    # What a subspace misses of a half's scenes can only add to its σ; 0 is a band without any.
    least = np.fmin.reduce(np.where(np.array(noises) > 0, noises, np.nan))
    return np.nan_to_num(least), np.all(deads, axis=0)


def _fitted(groups: list[Array], noise: Array, report: Report) -> tuple[Array, Array, Array]:
    """Gains, offsets, and the errors of the offsets and the gains; in the captures' units."""
    bands = noise > 0  # the others are constant or empty
    # Gains and offsets are independent about no light, which 0 need not stand for.
    zero = np.nan_to_num(np.fmin.reduce([_darkest(group) for group in groups]))[bands]
    sigma = noise[bands]
    scenes = [Scene(group[..., bands], zero, sigma) for group in groups]
    scenes = [scene for scene in scenes if scene.known.any()]
    if len(scenes) < 2:
        raise ValueError(
            "The captures are mostly no-data, saturated or constant. Give others, of two scenes "
            "or more."
        )
    pattern, errors = np.zeros((2, 2, *groups[0].shape[1:]))
    pattern[..., bands], errors[..., bands] = fit_pattern(scenes, sigma, report)
    pattern[0][:, bands] = pattern[0][:, bands] * sigma - pattern[1][:, bands] * zero
    errors[0] *= noise
    return 1 + pattern[1], pattern[0], errors


def _darkest(sample: Array) -> Array:
    """Of each band; NaN if it has no values."""
    ordered = np.sort(sample.reshape(-1, sample.shape[2]), axis=0)
    places = (DARKEST * np.sum(~np.isnan(ordered), axis=0)).astype(int)
    return ordered[places, np.arange(len(places))]
