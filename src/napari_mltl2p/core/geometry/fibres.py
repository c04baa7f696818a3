"""Fibres: the lines of pixels that a stripe follows, at any angle and with no resampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from ..numerics.compiled import kernel


@dataclass(frozen=True)
class Fibres:
    """Parallel digital lines that cover an image, each pixel on exactly one.

    `angle` is in degrees anticlockwise from vertical. For slanted lines, `shift` (0 to 1) says
    where they step sideways. They are one pixel wide along a row or column, or with `rotated`
    at right angles to themselves, as in a rotated image.
    """

    shape: tuple[int, int]
    angle: float = 0.0
    shift: float = 0.5
    rotated: bool = False

    @property
    def axis(self) -> int:
        """The axis that the fibres mostly run along."""
        return 0 if abs(self.angle) <= 45 else 1

    @property
    def slanted(self) -> bool:
        return self.angle % 90 != 0

    @property
    def family(self) -> str:
        """The setting under `families` that these fibres belong to."""
        return "slanted" if self.slanted else ("columns", "rows")[self.axis]

    @cached_property
    def slope(self) -> float:
        """Sideways pixels for each pixel along `axis`."""
        if not self.slanted:
            return 0.0
        tangent = float(np.tan(np.radians(self.angle)))
        return tangent if self.axis == 0 else 1 / tangent

    @cached_property
    def pitch(self) -> float:
        """The distance between fibres, along a row or column."""
        return float(np.hypot(1, self.slope)) if self.rotated else 1.0

    @property
    def count(self) -> int:
        return self._range[1] - self._range[0] + 1

    def labels(self, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """The fibre of each pixel in a window. Neighbouring fibres have consecutive numbers."""
        down, right = np.arange(self.shape[0])[rows], np.arange(self.shape[1])[columns]
        numbers = self._numbers(down, right)
        numbers -= self._range[0]
        return numbers

    def label_at(self, row: int, column: int) -> int:
        """The fibre through a pixel, which may lie outside the image."""
        return int(self._numbers(np.array([row]), np.array([column]))[0, 0]) - self._range[0]

    def pixel_on(self, label: int) -> tuple[int, int]:
        """A pixel of this fibre, on the image's border."""
        rows, columns = self.shape
        border = [(slice(0, 1), slice(0, columns)), (slice(0, rows), slice(0, 1))]
        border += [
            (slice(rows - 1, rows), border[0][1]),
            (border[1][0], slice(columns - 1, columns)),
        ]
        places = np.vstack([np.mgrid[side].reshape(2, -1).T for side in border])
        labels = np.concatenate([self.labels(*side).ravel() for side in border])
        row, column = places[np.argmin(np.abs(labels - label))].tolist()
        return row, column

    @cached_property
    def _range(self) -> tuple[int, int]:
        corners = self._numbers(*(np.array([0, size - 1]) for size in self.shape)).ravel().tolist()
        return min(corners), max(corners)

    @property
    def lines(self) -> tuple[float, float, float, float]:
        """The a, b, pitch and shift of a fibre's number, ⌊(a·row + b·column) / pitch + shift⌋."""
        down, right = (-self.slope, 1.0) if self.axis == 0 else (1.0, -self.slope)
        return down, right, self.pitch, float(self.shift) if self.slanted else 0.0

    def _numbers(self, rows: Array, columns: Array) -> Array:
        down, right, pitch, shift = self.lines
        numbers = np.empty((len(rows), len(columns)), np.intp)
        _floors(rows * down, columns * right, pitch, shift, numbers)
        return numbers

    def segments(self, rows: slice, columns: slice, count: int) -> Array:
        """Like `labels`, for fibres cut into `count` pieces: fibre × count + piece."""
        piece = np.arange(self.shape[self.axis]) * count // self.shape[self.axis]
        pieces = piece[rows, None] if self.axis == 0 else piece[columns]
        return self.labels(rows, columns) * count + pieces


@kernel
def _floors(down: Array, right: Array, pitch: float, shift: float, out: Array) -> None:
    for i in range(len(down)):
        for j in range(len(right)):
            out[i, j] = np.int32(np.floor((down[i] + right[j]) / pitch + shift))


class Sums:
    """Adds up the spectra of a window by label."""

    def __init__(self, labels: Array) -> None:
        low = labels.min()
        shifted = labels - low
        used = np.bincount(shifted.ravel()) > 0
        self.present = low + np.flatnonzero(used)
        # Of each pixel's label in `present`:
        self.places = shifted if used.all() else (np.cumsum(used) - 1).take(shifted)

    def __call__(self, values: Array, weights: Array | None = None) -> Array:
        """One row for each label in `present`."""
        return added_up(values, self.places, len(self.present), weights)


def added_up(values: Array, places: Array, count: int, weights: Array | None = None) -> Array:
    """`count` rows, each the sum of the spectra that have its number as their place."""
    weights = np.ones(places.size, np.float32) if weights is None else weights.ravel()
    kind = np.result_type(values, weights, np.float32)
    rows = np.ascontiguousarray(values, kind).reshape(places.size, -1)
    sums = np.zeros((count, rows.shape[1]), kind)
    _add_up(
        rows, weights.astype(kind, copy=False), places.ravel().astype(np.intp, copy=False), sums
    )
    return sums


@kernel
def _add_up(rows: Array, weights: Array, places: Array, sums: Array) -> None:
    for i in range(len(rows)):
        place, weight = np.uintp(places[i]), weights[i]
        for k in range(rows.shape[1]):
            sums[place, k] += weight * rows[i, k]


class LabelSums:
    """Totals of several quantities for each label, to which windows add their `Sums`."""

    def __init__(self, label_count: int) -> None:
        self._count = label_count
        self.sums: list[Array] = []

    def add(self, present: Array, quantities: list[Array]) -> None:
        if not self.sums:
            self.sums = [np.zeros((self._count, rows.shape[1])) for rows in quantities]
        run = len(present) and present[-1] - present[0] + 1 == len(present)
        places = slice(present[0], present[-1] + 1) if run else present  # several times as fast
        for total, rows in zip(self.sums, quantities, strict=True):
            total[places] += rows
