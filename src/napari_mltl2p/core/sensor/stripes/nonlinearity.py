"""Elements whose response bends with the signal. A few lines are screened, and all on a sign."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...geometry.fibres import Fibres
from ...inputs.rulings import NONLINEARITY
from ...numerics.arrays import Array, spans
from ...numerics.bend import Bend
from ...verification.trial import SURE
from ..deciding import decide
from ..proposal import Shift
from ..survey import Survey
from ..validity.blind import blind_lines
from .bent_response import BentResponse
from .curvature import PIECES, Curves, fit_curves, joined_trial, show_curvature

SCREENED_ELEMENTS, FEWEST_LINES, MOST_LINES, SCREENED_LENGTH = 1024, 7, 20, 128
FITTED_LINES, FITTED_LENGTH = 128, 256  # at once


def nonlinear_elements(survey: Survey) -> Iterator[Shift]:
    sensor, fibres = survey.sensor, survey.fibres
    if fibres.slanted or sensor.has_few_bands or not sensor.extensions.acts("nonlinearity"):
        return
    if not show_curvature(_sample(survey, _liveliest(survey), SCREENED_LENGTH), survey.scene):
        return
    for proposal in blind_lines(survey):  # they would mislead the lines beside them
        survey = survey.after(decide(proposal, survey.sensor))
    fits = list(survey.run(partial(_fit, survey), spans(fibres.count, FITTED_LINES)))
    description = "come from a response that bends with the signal"
    response = _joined(fibres, fits).scaled(sensor.noise.sigma)
    yield Shift(NONLINEARITY, response, joined_trial(fits), description, SURE)


def _liveliest(survey: Survey) -> slice:
    """The run of lines with the most contrast, where a bend shows best."""
    _, variances, pixels = survey.moments
    contrast = np.sqrt(variances.clip(0) @ survey.sensor.noise.sigma**-2 * pixels[:, 0])
    count = min(max(SCREENED_ELEMENTS // variances.shape[1], FEWEST_LINES), MOST_LINES)
    first = int(np.argmax(np.convolve(contrast, np.ones(count), "valid")))
    return slice(first, min(first + count, len(contrast)))


def _fit(survey: Survey, lines: slice) -> Curves:
    return fit_curves(_sample(survey, lines, FITTED_LENGTH))


def _joined(fibres: Fibres, fits: list[Curves]) -> BentResponse:
    bends, lifts, _, means, smoothers = zip(*fits, strict=True)
    return BentResponse(
        fibres,
        np.vstack(lifts),
        bend=Bend(*np.concatenate(bends, axis=1)),
        mean=np.mean(means, axis=0),
        smoother=np.mean(smoothers, axis=0),
    )


def _sample(survey: Survey, lines: slice, most: int) -> Array:
    """(places, lines, bands): all of short lines, and evenly spread pieces of long ones."""
    axis = survey.fibres.axis
    length, parts = survey.sensor.shape[axis], []
    pieces = [slice(0, length)]
    if length > most:
        starts = np.linspace(0, length - most // PIECES, PIECES).astype(int).tolist()
        pieces = [slice(start, start + most // PIECES) for start in starts]
    for piece in pieces:
        values, missing = survey.sensor.read_for_fit((lines, piece) if axis else (piece, lines))
        parts.append(np.moveaxis(np.where(missing, np.nan, values), axis, 0))
    return np.ascontiguousarray(np.concatenate(parts))
