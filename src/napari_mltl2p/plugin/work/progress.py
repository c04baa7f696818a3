"""How far a job has got, and how long a run has still to go."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from ...core.inputs.settings import Phase, Settings
from .run import Point, Run
from .source import Pass

PHASE2_COST = 6  # an iteration of phase 2 against one of phase 1, until one has been timed
USUAL_ITERATIONS = 8  # in which a phase reaches its tolerance, until its changes show a trend
WORTH_TELLING = 3  # seconds


class Progress(NamedTuple):
    text: str
    done: int = 0
    total: int = 1


def of_estimation(state: Pass) -> Progress:
    """Pass by pass, since how many a cube needs is not known ahead."""
    total = max(state.total, state.done + 1)
    return Progress(f"Estimating: pass {state.number}, {state.done / total:.0%}", state.done, total)


def of_run(run: Run, waited: float) -> Progress:
    """`waited` is the time since the latest iteration, or since the start."""
    if not run.result:
        return Progress("Starting" + f", {duration(waited)}" * (waited >= WORTH_TELLING))
    last, done = run.points[-1], len(run.points)
    text = f"Phase {last.phase}, iteration {last.iteration}"
    if run.status == "done":
        return Progress(f"{text}: done", done, done)
    first, second = iterations_left(run.points, run.settings)
    total = done + first + second
    if run.status != "running":
        return Progress(f"{text}: {run.status}", done, total)
    left = seconds_left(run.points, run.settings, waited)
    if run.seconds + waited + left >= WORTH_TELLING:
        phase, begun = run.settings.phase2, last.iteration * (last.phase == 2)
        may_stop = phase.tolerance > 0 and 1 < second == phase.iterations - begun
        how = "up to" if may_stop else "about"
        text += f", {how} {duration(left)} left" if left else ", finishing"
    return Progress(text, done, total)


def iterations_left(points: Sequence[Point], settings: Settings) -> tuple[int, int]:
    """Of each phase."""
    first, second = ([point for point in points if point.phase == phase] for phase in (1, 2))
    return 0 if second else _left(first, settings.phase1), _left(second, settings.phase2)


def seconds_left(points: Sequence[Point], settings: Settings, waited: float = 0.0) -> float:
    """An iteration that is overdue shows that the rest of its phase will take longer too."""
    first, second = iterations_left(points, settings)
    # Phase 2's first iteration also matches the patches, and takes several times as long.
    usual = [point for point in points if point.place != (2, 1)] or points
    each = median(point.seconds for point in usual if point.phase == usual[-1].phase)
    later = each * (PHASE2_COST if usual[-1].phase == 1 else 1)
    each, later = max(each, waited), later if first else max(later, waited)
    return max(first * each + second * later - waited, 0.0)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _left(points: Sequence[Point], phase: Phase) -> int:
    """Up to the phase's limit, or to its tolerance if the changes go on falling as they have."""
    most = max(phase.iterations - len(points), 0)
    recent = [max(point.changes["clean"], point.changes["stripes"]) for point in points[-6:]]
    if not (phase.tolerance and len(recent) > 1 and 0 < recent[-1] < recent[0] < math.inf):
        is_early = phase.tolerance and len(points) < USUAL_ITERATIONS
        return min(most, USUAL_ITERATIONS - len(points)) if is_early else most
    rate = math.log(recent[-1] / recent[0]) / (len(recent) - 1)
    return min(most, max(math.ceil(math.log(phase.tolerance / recent[-1]) / rate), 0))
