"""The decisions on lines, sorted into entries that a user can review: families and lone lines."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage

from ..geometry.fibres import Fibres
from ..geometry.lone import LONE, MOST_LISTED, lone_lines
from ..inputs.rulings import DEAD, LOCAL, WHOLE, Subject
from ..numerics.arrays import Array
from ..verification.trial import Trial
from .model import SensorModel
from .proposal import Decision, Replacement

FAINT = 0.1  # of a lone line's largest size, or of σ: what is fainter is in no mask

_Claim = tuple[Subject, Array]  # a lone line, and which of the decisions it is made of


@dataclass(frozen=True)
class Entry:
    subject: Subject  # counted in the cube
    fibres: Fibres
    elements: Array  # (lines, working bands)
    size: float  # in σ; of dead lines it is not known yet
    evidence: float
    description: str  # of its kind of stripes
    rejected: bool = False

    @property
    def applied(self) -> bool:
        return not (self.subject.left or self.rejected)


def ledger(sensor: SensorModel) -> tuple[Entry, ...]:
    """Each element is in at most one lone line, and else in one family of each kind."""
    decisions, rejected = [*_stuck(sensor), *sensor.decisions], sensor.ruled(accepted=False)
    directions = dict.fromkeys(decision.proposal.fibres for decision in decisions)
    entries = []
    for fibres, made in product(directions, (True, False)):
        own = [decision for decision in decisions if decision.proposal.fibres == fibres]
        for entry in _entries(sensor, fibres, own, made):
            is_rejected = any(map(entry.subject.is_same, rejected))
            entries.append(replace(entry, rejected=is_rejected))
    return tuple(entries)


def _stuck(sensor: SensorModel) -> Iterator[Decision]:
    """A line of one value needs no trial. Its variance is √(n/2) standard errors too low."""
    measurements, shape = sensor.measurements, sensor.shape[:2]
    for angle, stuck in ((0.0, measurements.stuck_columns), (90.0, measurements.stuck_rows)):
        if sensor.extensions.dead_lines and stuck.any():
            known = (d.proposal.fibres for d in sensor.decisions)
            fibres = next((f for f in known if abs(f.angle) == angle), Fibres(shape, angle))
            evidence = float(np.sqrt(shape[fibres.axis] / 2))
            proposal = Replacement(DEAD, fibres, Trial(stuck[None], stuck[None]), 0.0)
            yield Decision(
                proposal, stuck * 1.0, np.where(stuck.any(axis=1), evidence, 0), evidence
            )


def _entries(
    sensor: SensorModel, fibres: Fibres, decisions: list[Decision], made: bool
) -> Iterator[Entry]:
    working, dead = sensor.measurements.bands.working, sensor.dead(fibres)
    is_dead = np.array([isinstance(decision.proposal, Replacement) for decision in decisions])
    by_line = np.array([decision.proposal.kind not in WHOLE for decision in decisions])
    tables = np.array([sensor.sizes(decision, made) for decision in decisions], np.float32)
    tables[~is_dead | (not made)] *= ~(dead & sensor.extensions.dead_lines)  # those are replaced

    def entry(subject: Subject, elements: Array, some: Array) -> Entry:
        chosen = [decision for decision, one in zip(decisions, some, strict=True) if one]
        squares = tables[:, elements][some] ** 2
        main = chosen[int(np.argmax(squares.sum(axis=1)))]
        evidence = main.evidence[elements.any(axis=1)].max() if subject.ends else main.overall
        description = "" if isinstance(main.proposal, Replacement) else main.proposal.description
        subject = replace(subject, kind=main.proposal.kind, left=not made)
        size = float(np.sqrt(squares.sum(axis=0).mean()))
        return Entry(subject, fibres, elements, size, float(evidence), description)

    def line(run: slice, bands: Array) -> Subject:
        ends = fibres.pixel_on(run.start), fibres.pixel_on(run.stop - 1)
        return Subject("", fibres.family, ends=ends, bands=tuple(working[bands].tolist()))

    def lone(tables: Array) -> Iterator[_Claim]:
        for number, decision in enumerate(decisions):
            if decision.proposal.kind in LOCAL:
                sizes, some = sensor.sizes(decision, made), np.arange(len(decisions)) == number
                for (run,) in ndimage.find_objects(ndimage.label(sizes.any(axis=1))[0])[
                    :MOST_LISTED
                ]:
                    yield line(run, sizes[run].any(axis=0)), some
        for some in (is_dead, ~is_dead & by_line):
            if (sizes := np.linalg.norm(tables[some], axis=0)).max() > 1:
                usual = np.quantile(sizes, 0.75, axis=0)
                for run in lone_lines(sizes)[:MOST_LISTED]:
                    peaks = sizes[run].max(axis=0)
                    least = np.maximum(FAINT * peaks.max(), LONE / 2 * usual)
                    yield line(run, (peaks > least) | (peaks == peaks.max())), some

    def granted(claims: Iterable[_Claim], tables: Array) -> Iterator[_Claim]:
        """Those of which the earlier ones have left something. Each then takes its elements."""
        for subject, some in claims:
            lines, bands = np.nonzero(subject.elements(fibres, working))
            if tables[:, lines, bands][some].any():
                yield subject, some
                tables[:, lines, bands] *= ~by_line[:, None]

    # A line that the user has ruled on stays an entry, and does not change which others are lone.
    ruled = [(s, by_line) for s in sensor.ruled(True) + sensor.ruled(False) if made or s.left]
    unruled = tables.copy()
    for subject, some in granted([*ruled, *granted(lone(unruled), unruled)], tables):
        yield entry(subject, subject.elements(fibres, working), some)
    for kind in dict.fromkeys(decision.proposal.kind for decision in decisions):
        some = np.array([decision.proposal.kind == kind for decision in decisions])
        sizes = np.linalg.norm(tables[some], axis=0)
        if sizes.max() > (0 if made else FAINT):
            elements = sizes > min(FAINT, sizes.max() / 2)
            yield entry(Subject(kind, fibres.family), elements, some)
