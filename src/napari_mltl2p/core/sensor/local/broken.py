"""Lines that are wrong in many bands at once, from end to end or for a stretch."""

from collections.abc import Callable, Container, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...inputs.rulings import BROKEN, PARTIAL
from ...numerics.arrays import length
from ...verification.trial import SURE, Trial, verify
from ..proposal import Replacement, Shift
from ..stripes.response import Response
from ..survey import Survey
from .lost import noisy, slipped, stuck, unexplained
from .shifted import shifted
from .strip import Strip
from .suspect import PARTS, SHORTEST, Fit, Suspect

Explanation = Callable[[Suspect], Fit | None]
EXPLANATIONS: tuple[Explanation, ...] = stuck, shifted, noisy, slipped, unexplained

RULED, BY_CHANCE = 2.0, 11.0  # times the best score across, beyond what any scene has
MARGIN = 6  # lines on either side, which show what sound ones score
UNLIKELY = 2.8  # times the evidence, where the scene has such lines or the cube has none so far


class _Round(NamedTuple):
    least: float  # of the screen's scores
    most: int  # suspects that are fitted
    needed: float  # evidence
    caution: float  # times the blur of a shift, which has no other sign


# Such faults seldom come alone, so once one line is proven, the others need less.
FIRST, FURTHER = _Round(18.0, 6, 1.5 * SURE, 1.8), _Round(3.0, 80, SURE, 1.0)


class _Found(NamedTuple):
    lines: slice
    explanation: Explanation
    fit: Fit
    share: float
    evidence: float


def broken_lines(survey: Survey) -> Iterator[Shift | Replacement]:
    sensor, fibres = survey.sensor, survey.fibres
    if fibres.slanted or not sensor.extensions.acts("broken_lines"):
        return
    found, needed = _explained(survey, FIRST, EXPLANATIONS), FURTHER.needed
    if proven := {each.explanation for each in found if each.share == 1}:
        found = _explained(survey, FURTHER, {*proven, unexplained})
    if not proven or _may_be_a_rule(survey, found):  # they are only listed
        needed = 2 * max((each.evidence for each in found), default=0)
    for replaced in {each.fit.replaced for each in found}:
        cover = np.zeros(fibres.shape, np.float32)
        spectra = np.zeros((fibres.count, sensor.shape[2]))
        seen, claimed, blur = np.zeros((3, PARTS, fibres.count, 1))
        for lines, _, fit, *_ in (each for each in found if each.fit.replaced == replaced):
            cover.swapaxes(0, fibres.axis)[:, lines] = fit.strength[:, None]
            spectra[lines] = fit.spectra
            for table, values in zip((seen, claimed, blur), fit.trial, strict=True):
                table[:, lines] = np.reshape(values, (-1, 1, 1))
        if replaced:
            trial = Trial(seen * (spectra > 0), claimed * (spectra > 0), blur[0])
            yield Replacement(BROKEN, fibres, trial, needed, cover > 0, spectra)
        else:
            response = Response(fibres, spectra, cover=cover).scaled(sensor.noise.sigma)
            trial = Trial(seen, claimed, blur[0])
            yield Shift(PARTIAL, response, trial, "change along their lines", needed)


def _ruled(survey: Survey) -> float:
    """Printed rules and streets run both ways, so the lines across show what the scene scores."""
    across = survey.screen.lines(1 - survey.fibres.axis)
    return RULED * (max(across.values(), default=0) - BY_CHANCE)


def _may_be_a_rule(survey: Survey, found: list[_Found]) -> bool:
    """Whether all is one line, little clearer than the scene's own."""
    made = [each for each in found if each.share]
    if len(made) != 1:
        return False
    lines = made[0].lines
    return survey.screen.lines(survey.fibres.axis)[lines.start, lines.stop] < 2 * _ruled(survey)


def _explained(survey: Survey, asked: _Round, likely: Container[Explanation]) -> list[_Found]:
    screen, fibres, ruled, found = survey.screen, survey.fibres, _ruled(survey), []
    for ends, score in islice(screen.lines(fibres.axis).items(), asked.most):
        if score < (max(asked.least, ruled) if asked is FIRST else asked.least):
            break
        lines = slice(*ends)
        if asked is FIRST and not 1 < lines.start <= lines.stop < fibres.count - 1:
            continue  # only one of its edges can be seen
        strip = Strip.around(lines, MARGIN, survey.sensor, fibres, screen.basis)
        line = Suspect(strip, lines.start - strip.first, length(lines), survey.sensor)
        for explain in EXPLANATIONS * bool(np.count_nonzero(line.weights) >= 2 * SHORTEST):
            if (explain is unexplained and score < max(2 * ruled, 1.5 * FIRST.least)) or not (
                fit := explain(line)
            ):
                continue
            seen, claimed, blur = fit.trial
            blur = blur * (1 if fit.replaced else asked.caution)
            is_likely = explain in likely and (score > ruled or explain is slipped)
            weight = 1 if is_likely else 1 / UNLIKELY
            fit = fit._replace(trial=Trial(weight * seen, weight * claimed, blur))
            evidence, share = map(float, verify(fit.trial, asked.needed))
            if evidence > 0.8 * asked.needed and blur < 1.5:
                found.append(_Found(lines, explain, fit, share, evidence))
            if share == 1:
                break
    return _apart(found)


def _apart(found: list[_Found]) -> list[_Found]:
    """Those that do not touch and weigh most together: two lines, and not the gap between them."""
    best: list[tuple[int, float, list[_Found]]] = [(-1, 0.0, [])]
    for each in sorted(found, key=lambda each: each.lines.stop):
        _, total, kept = max((b for b in best if b[0] < each.lines.start), key=lambda b: b[1])
        best.append((each.lines.stop, total + (each.share + 0.01) * each.evidence, [*kept, each]))
    return max(best, key=lambda b: b[1])[2]
