"""Shared gains on an object that lies on a plain background, as in a laboratory scan.

The background is the flattest ground, and so decides the differences between lines. It shows their
offsets, but no gain. So the differences are measured again without it, and what they then show is
taken for a gain about the background's level.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ..proposal import Shift
from ..survey import Survey
from .difference_sums import Background
from .response import LARGEST_LOG_GAIN, Response
from .shared import shared_stripes

LOPSIDED = 0.3  # the most that the weights leave of the scene's mean square, if there is one
PLAIN = 0.1  # of the scene's mean square distance from the background: what is nearer belongs to it
FAINT = 0.1  # of the object's contrast: a band with less says little of a gain


def gains_on_an_object(survey: Survey) -> Iterator[Shift]:
    if not survey.sensor.extensions.shared_stripes or not (background := _background(survey)):
        return
    foreground = replace(survey, background=background)
    steps = foreground.differences
    for shift in shared_stripes(foreground):
        response = _about(shift.response.scaled(1 / steps.sigma), steps.centre, background.level)
        description = "are shared by many bands, as a gain that the background does not show"
        yield replace(shift, response=response.scaled(steps.sigma), description=description)


def _background(survey: Survey) -> Background | None:
    """The ground that has all the weight, if much of the scene lies far from it."""
    steps, (means, variances, pixels) = survey.differences, survey.moments
    if not steps.are_telling:
        return None
    weights, levels = steps.weights.sum(axis=0)[:, 0], steps.mean(steps.levels)
    mean = np.average(levels, 0, weights)
    weighted = np.average(np.sum(steps.contrast + (levels - mean) ** 2, axis=1), 0, weights)
    squares = (variances + (means - mean * steps.sigma) ** 2) @ steps.sigma**-2
    plain = np.average(squares, 0, pixels[:, 0])
    if weighted >= LOPSIDED * plain:
        return None
    parts = steps.levels.reshape(-1, levels.shape[1])
    level = np.quantile(parts, 0.5, axis=0, weights=steps.weights.ravel(), method="inverted_cdf")
    return Background(level, PLAIN * float(plain))


def _about(response: Response, seen: Array, background: Array) -> Response:
    """The gains that give the same stripes at the level where they were `seen`."""
    contrast = seen - background
    slope = response.at(seen) * contrast / np.maximum(contrast**2, FAINT**2 * np.mean(contrast**2))
    slope = np.clip(slope, *-np.expm1([LARGEST_LOG_GAIN, -LARGEST_LOG_GAIN]))
    return Response(response.fibres, -slope * background, slope)
