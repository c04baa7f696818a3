"""The user's word on a cube: values that are bad, values that are scene, bands to leave out, and
corrections that are rejected or accepted."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array, Window, row_blocks
from .correction import Correction
from .rulings import Ruling, Subject

UNMARKED, BAD, KEEP = 0, 1, 2
AXES = "rows", "columns", "bands"
ALL = slice(None)
SET = b"\x80"  # a packed mask of one value that is true
Place = tuple[int | slice, int | slice, int | slice]
Bands = Iterable[int | bool | range | slice] | int | slice
Corrections = Iterable[Correction] | Correction
Span = tuple[int, int] | None  # start and stop in the file; None is the whole axis, however long


@dataclass(frozen=True)
class Mark:
    """One verdict, on the values of a box that a mask picks."""

    verdict: int
    box: tuple[Span, ...]
    shape: tuple[int, ...]  # of the mask, which broadcasts to the box
    bits: bytes = field(repr=False)  # the mask, each row packed by itself

    @classmethod
    def of(cls, verdict: int, mask: Array, box: list[Span]) -> "Mark":
        """In the smallest box, and with the smallest mask, that say the same."""
        for axis, span in enumerate(box):
            if span is None or mask.shape[axis] == 1:
                continue
            used = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
            first, stop = int(used[0]), int(used[-1]) + 1
            box[axis] = span[0] + first, span[0] + stop
            mask = mask[(ALL,) * axis + (slice(first, stop),)]
            line = mask[(ALL,) * axis + (slice(1),)]
            if np.array_equal(mask.any(axis), mask.all(axis)):
                mask = line
        bits = np.packbits(mask.reshape(len(mask), -1), axis=1).tobytes()
        return cls(verdict, tuple(box), mask.shape, bits)

    def apply(self, verdicts: Array, places: list[Array]) -> None:
        """Write it into the values at these rows, columns and bands of the file."""
        inside, picks = [], []
        for place, span, size in zip(places, self.box, self.shape, strict=True):
            start, stop = span or (0, np.inf)
            inside.append(np.flatnonzero((place >= start) & (place < stop)))
            if not inside[-1].size:
                return
            picks.append(place[inside[-1]] - start if size > 1 else np.zeros(1, int))
        rows = np.frombuffer(self.bits, np.uint8).reshape(self.shape[0], -1)[picks[0]]
        mask = np.unpackbits(rows, axis=1, count=prod(self.shape[1:])).view(bool)
        mask = mask.reshape(-1, *self.shape[1:])[:, picks[1]][..., picks[2]]
        down, across = (slice(at[0], at[-1] + 1) for at in inside[:2])
        box = verdicts[down, across]
        box[..., inside[2]] = np.where(mask, np.int8(self.verdict), box[..., inside[2]])


class Counts(NamedTuple):
    """(columns, bands): how many rows of each are marked so."""

    bad: Array
    kept: Array


@dataclass(frozen=True)
class Marks:
    """Marks on a cube of `shape`, whose first value lies at `origin` in its file.

    A later mark overrules an earlier one, and a skipped band overrules both. Each `with_` method
    returns new marks, and takes a boolean mask that broadcasts to the part `at` of the cube.

    Examples
    --------
    >>> marks = Marks((4, 5, 3)).with_bad(at=np.s_[:, 2, 1]).with_kept(at=np.s_[0, :, :])
    >>> int(marks.bad().sum()), int(marks.kept().sum())
    (3, 15)
    """

    shape: tuple[int, ...]
    origin: tuple[int, ...] = (0, 0, 0)
    parts: tuple[Mark, ...] = ()
    skipped: tuple[int, ...] = ()  # bands of this cube, in order
    name: str = field(default="", compare=False)  # of the file that they came from
    rulings: tuple[Ruling, ...] = ()

    def __post_init__(self) -> None:
        for name in ("shape", "origin"):
            object.__setattr__(self, name, tuple(map(int, getattr(self, name))))

    def __bool__(self) -> bool:
        return bool(self.parts or self.skipped or self.rulings)

    def with_bad(self, mask: ArrayLike = True, at: Place = (ALL, ALL, ALL)) -> "Marks":
        """These values are replaced."""
        return self._with(BAD, "bad", mask, at)

    def with_kept(self, mask: ArrayLike = True, at: Place = (ALL, ALL, ALL)) -> "Marks":
        """These values are scene."""
        return self._with(KEEP, "keep", mask, at)

    def without(self, mask: ArrayLike = True, at: Place = (ALL, ALL, ALL)) -> "Marks":
        """These values are left to the method again."""
        return self._with(UNMARKED, "the mask", mask, at) if self.parts else self

    def with_skipped(self, bands: Bands) -> "Marks":
        """These bands, and no others, pass through: numbers and runs, or one boolean a band."""
        count = self.shape[2]
        items = list(bands) if isinstance(bands, Iterable) else [bands]
        runs = (_run(item, count) if isinstance(item, slice) else item for item in items)
        given = np.array([b for run in runs for b in (run if isinstance(run, range) else [run])])
        if given.dtype == bool and given.shape == (count,):
            given = np.flatnonzero(given)
        if given.size and (given.ndim > 1 or given.dtype.kind not in "iu"):
            raise ValueError(
                f"The bands to skip are {given.dtype} values of shape {given.shape}; give band "
                f"numbers, or {count} booleans."
            )
        for band in given.tolist():
            _require_band(band, count)
        return replace(self, skipped=tuple(sorted(set(given.tolist()))))

    def with_rejected(self, corrections: Corrections) -> "Marks":
        """What these corrections would take stays in L."""
        return self._ruled("reject", corrections)

    def with_accepted(self, corrections: Corrections) -> "Marks":
        """These corrections are made, whatever their evidence."""
        return self._ruled("accept", corrections)

    def ruled(self, accepted: bool) -> list[Subject]:
        """What is accepted, or else rejected, counted in this cube."""
        back = tuple(-start for start in self.origin)
        return [one.subject.moved(back) for one in self.rulings if one.accepted == accepted]

    def _ruled(self, verb: str, corrections: Corrections) -> "Marks":
        rulings = self.rulings
        for correction in listed(verb, corrections):
            if correction.shape != self.shape:
                raise ValueError(
                    f"A correction to {verb} is of a cube of {correction.shape}, and this one is "
                    f"{self.shape}. Rule on it in that cube's Marks, and use their crop()."
                )
            subject = correction.subject.moved(self.origin)
            others = (ruling for ruling in rulings if not ruling.subject.is_same(subject))
            rulings = (*others, Ruling(subject, verb == "accept"))
        return self if rulings == self.rulings else replace(self, rulings=rulings, name="")

    def verdicts(self, window: Window = (ALL, ALL), bands: Array | slice = ALL) -> Array:
        """UNMARKED, BAD or KEEP for each value of a window, in some bands."""
        places = [
            np.arange(size)[key] for size, key in zip(self.shape, (*window, bands), strict=True)
        ]
        if (np.diff(places[2]) < 0).any():
            ascending, order = np.unique(places[2], return_inverse=True)
            return self.verdicts(window, ascending)[..., order]
        verdicts = np.zeros([len(place) for place in places], np.int8)
        in_file = [place + start for place, start in zip(places, self.origin, strict=True)]
        for part, reach in self._reaching(in_file):
            if part.shape == (1, 1, 1) and part.bits >= SET:  # a plain box, as most are
                verdicts[reach] = part.verdict
            else:
                part.apply(verdicts, in_file)
        if self.parts and self.skipped:
            verdicts[..., np.isin(places[2], self.skipped)] = UNMARKED
        return verdicts

    def _reaching(self, places: list[Array]) -> Iterator[tuple[Mark, tuple[slice, ...]]]:
        """The marks whose boxes hold some of these places of the file, which ascend, and which."""
        ends = np.stack(
            [np.searchsorted(at, self._boxes[:, axis]) for axis, at in enumerate(places)], 1
        )
        hits = np.flatnonzero((ends[..., 0] < ends[..., 1]).all(axis=1))
        reaches = (map(slice, *ends[hits, axis].T.tolist()) for axis in range(3))
        return zip(
            map(self.parts.__getitem__, hits.tolist()), zip(*reaches, strict=True), strict=True
        )

    @cached_property
    def _boxes(self) -> Array:
        """(marks, axes, start and stop)"""
        spans = [span or (0, 2**62) for part in self.parts for span in part.box]
        return np.array(spans, np.int64).reshape(-1, 3, 2)

    def bad(self, window: Window = (ALL, ALL), bands: Array | slice = ALL) -> Array:
        return self.verdicts(window, bands) == BAD

    def kept(self, window: Window = (ALL, ALL), bands: Array | slice = ALL) -> Array:
        return self.verdicts(window, bands) == KEEP

    @cached_property
    def counts(self) -> Counts:
        counts = Counts(*np.zeros((2, *self.shape[1:]), np.int64))
        alike = all(part.box[0] is None for part in self.parts)  # one row then stands for all
        for rows in [slice(0, 1)] if alike else row_blocks(self.shape):
            verdicts = self.verdicts((rows, ALL))
            if verdicts.any():
                for total, verdict in zip(counts, (BAD, KEEP), strict=True):
                    total += (verdicts == verdict).sum(axis=0) * (self.shape[0] if alike else 1)
        return counts

    @cached_property
    def digest(self) -> str:
        """Tells these marks from others, in a result's record."""
        digest = hashlib.sha256(repr((self.origin, self.skipped, self.parts)).encode())
        for part in self.parts:
            digest.update(part.bits)
        for ruling in self.rulings:
            digest.update(repr(ruling).encode())
        return digest.hexdigest()[:16]

    def record(self) -> dict[str, object]:
        """What a result's record says of them."""
        bad, kept = (int(count.sum()) for count in self.counts)
        ruled = {"rejected": len(self.ruled(False)), "accepted": len(self.ruled(True))}
        return {
            "name": self.name,
            "id": self.digest,
            "bad": bad,
            "kept": kept,
            "skipped_bands": list(self.skipped),
        } | {name: count for name, count in ruled.items() if count}

    def crop(
        self, rows: slice | None = None, columns: slice | None = None, bands: slice | None = None
    ) -> "Marks":
        """The marks of the same `Cube.crop`."""
        keys = (key or ALL for key in (rows, columns, bands))
        spans = [
            range(at, at + n)[k] for at, n, k in zip(self.origin, self.shape, keys, strict=True)
        ]
        return self.lined_up(tuple(map(len, spans)), tuple(span.start for span in spans))

    def lined_up(
        self,
        shape: tuple[int, ...],
        origin: tuple[int, ...] = (0, 0, 0),
        whole: tuple[int, ...] = (0, 0, 0),
    ) -> "Marks":
        """For the cube of this shape and origin. It must lie within the marked one, but along an
        axis that every mark runs the whole of: a bad column fits a capture of any length.

        `whole` is the shape of its file, with 0 for a size that is not known.
        """
        for axis, name in enumerate(AXES):
            start, stop = self.origin[axis], self.origin[axis] + self.shape[axis]
            matters = any(part.box[axis] for part in self.parts) or (axis == 2 and self.skipped)
            matters = matters or any(
                subject.ends
                and (name == subject.family or axis == 2 or subject.family == "slanted")
                for subject, _ in self.rulings
            )
            if matters and 0 < whole[axis] < stop:
                raise ValueError(
                    f"The marks were made on {name} {start}:{stop}, and the file has "
                    f"{whole[axis]}. Use marks of this cube."
                )
            if matters and not start <= origin[axis] <= stop - shape[axis]:
                raise ValueError(
                    f"The marks were made on {name} {start}:{stop}, and the cube has {name} "
                    f"{origin[axis]}:{origin[axis] + shape[axis]}. Crop it, or mark it anew."
                )

        def reaches(span: Span, start: int, size: int) -> bool:
            return span is None or (span[0] < start + size and span[1] > start)

        parts = (part for part in self.parts if all(map(reaches, part.box, origin, shape)))
        skipped = (band + self.origin[2] - origin[2] for band in self.skipped)
        inside = tuple(band for band in skipped if 0 <= band < shape[2])
        return Marks(shape, origin, tuple(parts), inside, self.name, self.rulings)

    def require_fit(self, shape: tuple[int, ...]) -> None:
        """Refuse marks of another cube, and marks that leave nothing to learn from."""
        if shape != self.shape:
            raise ValueError(
                f"The marks are of a cube of {self.shape}, and this one is {shape}. For a crop, "
                "use their crop() or lined_up()."
            )
        if len(self.skipped) == shape[2]:
            raise ValueError("Every band is skipped, so there is nothing to restore. Skip fewer.")
        if self.parts and not self.unmarked_share:
            raise ValueError(
                "Every value is marked as bad or to keep, so there is nothing to learn the noise "
                "and the stripes from. Mark less."
            )

    @property
    def unmarked_share(self) -> float:
        """Of the values in the bands that are not skipped."""
        size = prod(self.shape[:2]) * (self.shape[2] - len(self.skipped))
        return 1 - int(np.sum(self.counts)) / size

    def _with(self, verdict: int, name: str, mask: ArrayLike, at: Place) -> "Marks":
        spans = [_span(*place) for place in zip(at, self.shape, AXES, strict=True)]
        values = broadcastable(name, mask, tuple(map(len, spans)))
        if not values.any():
            return self
        box = [
            None if key == ALL and size == 1 else (start + span.start, start + span.stop)
            for key, span, size, start in zip(at, spans, values.shape, self.origin, strict=True)
        ]
        return replace(self, parts=(*self.parts, Mark.of(verdict, values, box)), name="")


def listed(name: str, corrections: Corrections) -> list[Correction]:
    corrections = () if corrections is None else corrections
    items = list(corrections) if isinstance(corrections, Iterable) else [corrections]
    if not all(isinstance(item, Correction) for item in items):
        raise ValueError(f"To {name}, give entries of an earlier result's corrections.")
    return items


def _run(bands: slice, count: int) -> range:
    _require_band(max(bands.start or 0, (bands.stop or 0) - 1, 0), count)
    return range(count)[bands]


def _require_band(band: int, count: int) -> None:
    if not 0 <= band < count:
        raise ValueError(f"There is no band {band} to skip; choose bands from 0 to {count - 1}.")


def _span(key: int | slice, size: int, name: str) -> range:
    span = range(size)[key if isinstance(key, slice) else slice(key, key + 1 or None)]
    if not span or span.step != 1:
        raise ValueError(f"The {name} to mark must be an unbroken run within 0:{size}.")
    return span


def broadcastable(name: str, mask: ArrayLike, shape: tuple[int, ...]) -> Array:
    """With three axes, of which those that merely repeat have one entry."""
    values = np.asarray(mask)
    if values.dtype != bool:
        raise ValueError(
            f"{name} holds {values.dtype} values; give a boolean array, such as mask != 0."
        )
    given = values.shape
    values = values[(None,) * (3 - values.ndim)]
    if values.ndim > 3 or any(
        n not in (1, size) for n, size in zip(values.shape, shape, strict=True)
    ):
        hint = " For the same pixels in every band, give mask[:, :, None]." * (given == shape[:2])
        raise ValueError(
            f"{name} has shape {given}, which does not broadcast to the cube's {shape}."
            f"{hint or ' Give each axis that length, or 1.'}"
        )
    return values[tuple(ALL if stride else slice(1) for stride in values.strides)]
