"""Lines that are wrong in many bands at once, from end to end or for a stretch."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...inputs.rulings import BROKEN, PARTIAL
from ...numerics.arrays import length
from ...verification.trial import SURE, Trial, verify
from ..proposal import Replacement, Shift
from ..stripes.response import Response
from ..survey import Survey
from .lost import noisy, slipped, stuck
from .shifted import shifted
from .strip import Strip
from .suspect import PARTS, SHORTEST, Fit, Suspect

EXPLANATIONS = stuck, shifted, noisy, slipped
MARGIN = 6  # lines on either side, which show what sound ones score


class _Round(NamedTuple):
    least: float  # of the screen's scores
    most: int  # suspects that are fitted
    needed: float  # evidence
    crosswise: float  # a shift's score over the best one across: sharp rules run both ways


# Such faults seldom come alone, so once one line is proven, the others need less.
ROUNDS = _Round(10.0, 6, 2 * SURE, 1.3), _Round(3.0, 80, SURE, 0.6)


def broken_lines(survey: Survey) -> Iterator[Shift | Replacement]:
    sensor, fibres = survey.sensor, survey.fibres
    if fibres.slanted or not sensor.extensions.acts("broken_lines"):
        return
    for asked in ROUNDS:
        fits, needed = _fitted(survey, asked), asked.needed
        if not any(verify(fit.trial, needed).share == 1 for _, fit in fits):
            break
    for replaced in (True, False):
        own = [(lines, fit) for lines, fit in fits if (fit.slope is None) == replaced]
        if not own:
            continue
        cover = np.zeros(fibres.shape, np.float32)
        intercept, slope = np.zeros((2, fibres.count, sensor.shape[2]))
        seen, claimed, blur = np.zeros((3, PARTS, fibres.count, 1))
        for lines, fit in own:
            cover.swapaxes(0, fibres.axis)[:, lines] = fit.strength[:, None]
            intercept[lines], slope[lines] = fit.intercept, 0 if replaced else fit.slope
            for table, values in zip((seen, claimed, blur), fit.trial, strict=True):
                table[:, lines] = np.reshape(values, (-1, 1, 1))
        if replaced:
            trial = Trial(seen * (intercept > 0), claimed * (intercept > 0), blur[0])
            yield Replacement(BROKEN, fibres, trial, needed, cover > 0, intercept)
        else:
            response = Response(fibres, intercept, slope, cover).scaled(sensor.noise.sigma)
            trial = Trial(seen, claimed, blur[0])
            yield Shift(PARTIAL, response, trial, "change along their lines", needed)


def _fitted(survey: Survey, asked: _Round) -> list[tuple[slice, Fit]]:
    """The best explanation of each suspect."""
    screen, fibres, found = survey.screen, survey.fibres, []
    ruled = asked.crosswise * max(screen.lines(1 - fibres.axis).values(), default=0)
    for ends, score in list(screen.lines(fibres.axis).items())[: asked.most]:
        if score < asked.least:
            break
        lines = slice(*ends)
        strip = Strip.around(lines, MARGIN, survey.sensor, fibres, screen.basis)
        line = Suspect(strip, lines.start - strip.first, length(lines), survey.sensor)
        for explain in EXPLANATIONS * bool(np.count_nonzero(line.weights) >= 2 * SHORTEST):
            if (explain is not shifted or score > ruled) and (fit := explain(line)):
                evidence, share = verify(fit.trial, asked.needed)
                if evidence > asked.needed / 2 and fit.trial.blur < 2:
                    found.append((float((share + 0.01) * evidence), lines, fit))
                if share == 1:
                    break
    return _apart(found)


def _apart(found: list[tuple[float, slice, Fit]]) -> list[tuple[slice, Fit]]:
    """Those that do not touch and weigh most together: two lines, and not the gap between them."""
    best: list[tuple[int, float, list[tuple[slice, Fit]]]] = [(-1, 0.0, [])]
    for weight, lines, fit in sorted(found, key=lambda each: each[1].stop):
        _, total, kept = max((b for b in best if b[0] < lines.start), key=lambda b: b[1])
        best.append((lines.stop, total + weight, [*kept, (lines, fit)]))
    return max(best, key=lambda b: b[1])[2]
