"""A flight on a map: which element of the detector saw each pixel, and in which scan line.

In the sensor's frame an element's line is a column again, however it wanders on the map. So all
that knows columns and rows works there unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from ..numerics.arrays import Array, Window
from ..numerics.parallel import Threads
from .fibres import Fibres

Compute = Callable[[Window, Array], Array]  # a window of a cube, in some bands
OUTSIDE = -1
SQUARE_VALUES = 2**18  # that are fetched together
MOST_SHIFT = 3.0  # pixels by which a value may be moved along its line, to get a cell of its own


@dataclass(frozen=True, eq=False)
class Flight:
    """Pixels of the map that share a cell of the frame hold the same values."""

    cells: Array  # (rows, columns) of the map: scan line × elements + element, or OUTSIDE
    shape: tuple[int, int]  # of the frame: scan lines and elements
    first_element: int | None = None  # of the detector, if the frame's columns are known to be its
    fractions: Array | None = None  # in the frame: how far beside its element a value was taken

    @classmethod
    def of(cls, shape: tuple[int, ...], pixels: Array, lines: Array, elements: Array) -> "Flight":
        """From the scan line and the element of some pixels, which are numbered row by row."""
        lines, elements = np.unique(lines, return_inverse=True)[1], elements - elements.min()
        frame = int(lines.max()) + 1, int(elements.max()) + 1
        cells = np.full(shape[:2], OUTSIDE, np.int32)
        cells.ravel()[pixels] = lines * frame[1] + elements
        return cls(cells, frame)

    @cached_property
    def pixels(self) -> Array:
        """In the frame: a pixel of the map that holds each cell, or OUTSIDE if it was skipped."""
        inside = np.flatnonzero(self.cells != OUTSIDE)
        pixels = np.full(self.shape, OUTSIDE, np.int64)
        pixels.ravel()[self.cells.ravel()[inside]] = inside
        return pixels

    def widened(self, elements: int) -> "Flight":
        """In a frame of the detector's first so many elements."""
        lines, own = np.divmod(self.cells, self.shape[1])
        cells = lines * elements + own + (self.first_element or 0)
        return Flight(np.where(lines < 0, OUTSIDE, cells), (self.shape[0], elements), 0)

    def in_frame(self, region: Window) -> Window | None:
        """The window that holds a region of the map; None if the flight does not cross it."""
        return _box(self.cells[region], self.shape[1])

    def on_map(self, window: Window) -> Window:
        """The region that holds a window of the frame."""
        rows, columns = self.cells.shape
        return _box(self.pixels[window], columns) or (slice(0, rows), slice(0, columns))

    def project(
        self, compute: Compute, known: Window, region: Window, bands: Array, out: Array
    ) -> None:
        """Write values from the `known` part of the frame into `out`, a region of the map."""
        _gather(self.cells[region], self.shape[1], known, compute, bands, out)

    def unproject(self, compute: Compute, window: Window, bands: Array, out: Array) -> None:
        """Write the map's values into `out`, which covers a window of the frame."""
        rows, columns = self.cells.shape
        whole = slice(0, rows), slice(0, columns)
        _gather(self.pixels[window], columns, whole, compute, bands, out)


@dataclass(frozen=True)
class CurvedLines:
    """Lines of the frame, as they run on the map. It stands in for `Fibres` there."""

    flight: Flight
    fibres: Fibres

    @property
    def count(self) -> int:
        return self.fibres.count

    @property
    def angle(self) -> float:
        """In the frame."""
        return self.fibres.angle

    def labels(self, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """The line of each pixel in a region, or OUTSIDE."""
        cells = self.flight.cells[rows, columns]
        return np.where(cells == OUTSIDE, OUTSIDE, self._labels[cells])

    @cached_property
    def _labels(self) -> Array:
        return self.fibres.labels().ravel()


Lines = Fibres | CurvedLines


def scan_lines(along: Array, elements: Array) -> Array:
    """Rows of a frame in which no two values share a cell, for values with no scan line of their
    own. `along` is each one's distance along the track, in pixels."""
    order = np.lexsort((along, elements))
    along, elements, ranks = along[order] - along.min(), elements[order], np.arange(len(order))
    gaps = np.diff(along)[np.diff(elements) == 0]
    pitch = float(np.mean(np.minimum(gaps, 4 * MOST_SHIFT))) if gaps.any() else 1.0
    apart = (elements - elements[0]).astype(np.int64) * 2**36  # no element pushes the next
    for _ in range(8):
        pitch *= 0.93
        slack = np.rint(along / pitch).astype(np.int64) - ranks + apart
        pushed_on, pushed_back = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])
        rows = (pushed_on + pushed_back[::-1]) // 2 + ranks - apart
        if np.quantile(np.abs(rows * pitch - along), 0.99) <= MOST_SHIFT:
            break
    found = np.empty_like(rows)
    found[order] = rows
    return found


def _box(numbers: Array, width: int) -> Window | None:
    if not (numbers := numbers[numbers != OUTSIDE]).size:
        return None
    rows, columns = (slice(int(a.min()), int(a.max()) + 1) for a in np.divmod(numbers, width))
    return rows, columns


def _gather(
    numbers: Array, width: int, whole: Window, compute: Compute, bands: Array, out: Array
) -> None:
    """By the squares of a fixed grid over `whole`, since the box around a long, slanted strip is
    mostly something else, and the next strip asks for many of the same squares."""
    places = np.nonzero(numbers != OUTSIDE)
    rows, columns = np.divmod(numbers[places], width)
    side = max(isqrt(SQUARE_VALUES // len(bands)), 1)
    squares = rows // side * width + columns // side
    order = np.argsort(squares, kind="stable")

    def fill(own: Array) -> None:
        down, across = (
            slice(max(int(first), span.start), min(int(first) + side, span.stop))
            for first, span in zip(
                (a[own[0]] // side * side for a in (rows, columns)), whole, strict=True
            )
        )
        values = compute((down, across), bands)
        out[places[0][own], places[1][own]] = values[
            rows[own] - down.start, columns[own] - across.start
        ]

    if order.size:
        list(Threads()(fill, np.split(order, np.flatnonzero(np.diff(squares[order])) + 1)))
