"""From the frame that a run works in to the input's own grid. They differ for a flight on a map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from ..flight.frame import subject_on_map
from ..geometry.flight import Compute, CurvedLines, Flight, Lines
from ..inputs.correction import Correction
from ..numerics.arrays import Array, Sliceable, Window, is_nodata, length, output_type, relative
from ..numerics.views import LazyCube, read_bands
from ..sensor.estimates import Estimates

# What stands outside a flight's swath: the input, 0 but the input's no-data, or one value.
Outside = Literal["input", "nothing"] | float
SQUARES_KEPT = 64  # of the frame, 1 MB each: those that a strip of a wide swath crosses


def flight_of(estimates: Estimates) -> Flight | None:
    return estimates.given.flight if estimates.given else None


def lines_of(estimates: Estimates) -> Lines:
    """The lines that the stripes follow, on the input's grid."""
    flight = flight_of(estimates)
    return CurvedLines(flight, estimates.fibres) if flight else estimates.fibres


def _remembering(compute: Compute) -> Compute:
    @lru_cache(SQUARES_KEPT)
    def square(rows: range, columns: range, bands: tuple[int, ...]) -> Array:
        window = slice(rows.start, rows.stop), slice(columns.start, columns.stop)
        return compute(window, np.array(bands))

    return lambda window, bands: square(*(range(s.start, s.stop) for s in window), tuple(bands))


@dataclass(frozen=True)
class Placing:
    """A region of the input."""

    data: Sliceable
    nodata: float | None
    region: Window
    flight: Flight | None = None

    @cached_property
    def window(self) -> Window:
        """Of the frame, which a run must restore to cover the region."""
        if window := self.flight.in_frame(self.region) if self.flight else self.region:
            return window
        raise ValueError("The region holds no data; choose one that the flight crosses.")

    def view(self, compute: Compute, outside: Outside, dtype: DTypeLike | None = None) -> LazyCube:
        """Of the region, from a function of a window of the frame."""
        shape = (*map(length, self.region), self.data.shape[2])
        kind = np.dtype(dtype or output_type(self.data))
        compute = _remembering(compute) if self.flight else compute
        return LazyCube(shape, kind, partial(self._placed, compute, outside, kind))

    def array(self, in_frame: Array, outside: Outside) -> Array:
        """The same, of values that cover the whole frame."""
        if self.flight is None:
            return in_frame
        return np.asarray(self.view(partial(read_bands, in_frame), outside, in_frame.dtype))

    def _placed(
        self, compute: Compute, outside: Outside, dtype: np.dtype, window: Window, bands: Array
    ) -> Array:
        rows, columns = (
            slice(span.start + whole.start, span.stop + whole.start, span.step)
            for span, whole in zip(window, self.region, strict=True)
        )
        if self.flight is None:
            return compute((rows, columns), bands)
        values = np.empty((*self.flight.cells[rows, columns].shape, len(bands)), dtype)
        if not isinstance(outside, str):
            values[...] = outside
        else:
            values[...] = stored = read_bands(self.data, (rows, columns), bands)
            if outside == "nothing":
                values[~is_nodata(stored, () if self.nodata is None else (self.nodata,))] = 0
        self.flight.project(compute, self.window, (rows, columns), bands, values)
        return values

    def corrections(self, in_frame: tuple[Correction, ...]) -> tuple[Correction, ...]:
        """With their masks on the region, from masks on its `window`."""
        flight = self.flight
        return tuple(self._correction(one, flight) for one in in_frame) if flight else in_frame

    def _correction(self, correction: Correction, flight: Flight) -> Correction:
        subject, summary = subject_on_map(correction.subject, flight), correction.summary
        for row, column in subject.ends[:1]:
            summary += f" On the map, it passes row {row}, column {column}."
        mask = partial(self._mask, correction._mask)
        shape = tuple(self.data.shape)
        return replace(correction, subject=subject, summary=summary, shape=shape, _mask=mask)

    def _mask(self, in_frame: Callable[[], Array]) -> Array:
        whole = self.window
        mask = np.broadcast_to(in_frame(), (*map(length, whole), self.data.shape[2]))

        def part(window: Window, bands: Array) -> Array:
            rows, columns = map(relative, window, whole)
            return read_bands(mask, (rows, columns), bands)

        return np.asarray(self.view(part, 0, bool))
