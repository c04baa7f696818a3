"""The doubts and corrections of a run as rows to judge, and where in the cube each one is."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...core.diagnostics.doubt import Doubt
from ...core.inputs.correction import Correction
from ...core.inputs.marks import Marks
from ...core.inputs.rulings import Subject
from ...core.numerics.arrays import Array, Window, length
from .run import Frame
from .source import Source
from .words import plain

EVEN_ODDS = 8.0  # the evidence at which a correction is taken to be as likely wrong as right
GLARING = 3.0  # σ; a larger mistake is no more urgent
TRIED_BANDS, TRIED_SIDE = 12, 256  # in which a place is looked for where it shows best
VERDICTS = {False: "Rejected", True: "Accepted"}


@dataclass(frozen=True)
class Place:
    pixels: Array  # a mask of the input's (rows, columns)
    band: int


@dataclass(frozen=True, eq=False)
class Item:
    """A doubt, a correction, or a verdict on one that this run no longer lists."""

    text: str
    subject: Subject | None = None  # of the correction that it is, or that it doubts
    correction: Correction | None = None
    is_doubt: bool = False
    window: Window | None = None  # of a doubt that names no correction
    bands: tuple[int, ...] = ()

    def verdict(self, marks: Marks) -> bool | None:
        """Whether the user has accepted or rejected it."""
        ruled = (
            v for v in VERDICTS for s in marks.ruled(v) if self.subject and self.subject.is_same(s)
        )
        return next(ruled, None)

    def state(self, marks: Marks) -> str:
        if (verdict := self.verdict(marks)) is not None:
            return VERDICTS[verdict]
        if self.is_doubt:
            return "Doubt"
        return "Applied" if self.correction and self.correction.applied else "Left in L"

    def overruled(self, marks: Marks) -> Marks:
        """The marks with its fate turned round, or with the verdict on it taken back."""
        assert self.subject
        if self.verdict(marks) is not None or not self.correction:
            subject = self.subject.moved(marks.origin)
            others = tuple(one for one in marks.rulings if not one.subject.is_same(subject))
            return replace(marks, rulings=others, name="")
        rule = marks.with_rejected if self.correction.applied else marks.with_accepted
        return rule(self.correction)

    def is_like(self, other: "Item") -> bool:
        """Whether both speak of one thing, in two runs."""
        if self.subject and other.subject:
            return self.subject.is_same(other.subject)
        return self.text == other.text


def items(frame: Frame, doubts: tuple[str, ...]) -> list[Item]:
    """The most doubtful first."""
    corrections = sorted(frame.step.corrections, key=doubtfulness, reverse=True)
    marks = frame.knowledge.marks
    unlisted = (
        Item(f"{subject.kind.capitalize()}, which this run no longer lists by themselves.", subject)
        for subject in (*marks.ruled(True), *marks.ruled(False))
        if not any(subject.is_same(correction.subject) for correction in corrections)
    )
    listed = (Item(plain(c.summary), c.subject, c) for c in corrections)
    return [*_doubts(doubts, corrections), *listed, *unlisted]


def doubtfulness(correction: Correction) -> float:
    """Roughly, the harm that is to be expected of its fate: the odds of a mistake, by its size."""
    unproven = 1 / (1 + (max(correction.evidence, 0) / EVEN_ODDS) ** 2)
    odds = unproven if correction.applied else 1 - unproven
    return float(np.nan_to_num(odds * min(correction.size, GLARING) ** 2))


def _doubts(doubts: tuple[str, ...], corrections: list[Correction]) -> Iterator[Item]:
    for doubt in doubts:
        placed = doubt if isinstance(doubt, Doubt) else Doubt(doubt)
        doubted = next((c for c in corrections if c.subject in placed.subjects[:1]), None)
        subject = doubted.subject if doubted else None
        yield Item(plain(doubt), subject, doubted, True, placed.window, placed.bands)


def locate(item: Item, frame: Frame) -> Place | None:
    """Its pixels in the band where they stand out most; None if it has no place in the frame."""
    shape = frame.source.shape
    if item.correction:
        window, mask = frame.window, item.correction.mask
    elif item.window:
        window, mask = item.window, np.isin(range(shape[2]), item.bands)[None, None]
    else:
        return None
    counts = np.broadcast_to(np.count_nonzero(mask, axis=(0, 1)), shape[2:])
    if not counts.any():
        return None
    likely = np.flatnonzero(2 * counts >= counts.max())
    mask = np.broadcast_to(mask, (*map(length, window), shape[2]))

    def place(band: int) -> Place:
        pixels = np.zeros(shape[:2], bool)
        pixels[window] = mask[..., band]
        return Place(pixels, band)

    places = map(place, likely[:: -(-len(likely) // TRIED_BANDS)].tolist())
    return max(places, key=lambda place: _prominence(place, frame.source))


def _prominence(place: Place, source: Source) -> float:
    """The fine detail of the input on these pixels, over that around them."""
    pixels = np.argwhere(place.pixels)
    half = TRIED_SIDE // 2
    rows, columns = (slice(max(at - half, 0), at + half) for at in pixels[len(pixels) // 2])
    values = source.read(source.cube.data, (rows, columns, place.band))
    known = np.isfinite(values)
    if not (inside := place.pixels[rows, columns] & known).any():
        return 0.0
    values = np.where(known, values, np.median(values[known])).astype(float)
    detail = (values - ndimage.uniform_filter(values, 5)) ** 2
    return float(detail[inside].mean() / (np.median(detail[known]) or np.inf))
