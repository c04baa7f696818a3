"""What is known of a cube before anything is estimated: marks, and a detector's pattern."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..geometry.fibres import Fibres, Sums
from ..geometry.flight import Flight
from ..numerics.arrays import Array, Sliceable, Window, row_blocks
from ..numerics.bend import Bend
from ..numerics.views import LazyCube
from .marks import ALL, BAD, KEEP, UNMARKED, Marks


class Pattern(NamedTuple):
    """Each element reads gain × scene + offset. The arrays are (fibres, bands)."""

    fibres: Fibres
    gain: Array
    offset: Array
    dead: Array
    bend: Bend | None = None  # of that straight reading


@dataclass(frozen=True)
class Given:
    """Marked values and dead elements play no part in any estimate. Bands are the input's."""

    marks: Marks
    pattern: Pattern | None = None
    findings: tuple[str, ...] = ()  # on the pattern and the flight
    doubts: tuple[str, ...] = ()
    flight: Flight | None = None  # if there is one, all else is in its frame

    @property
    def bands(self) -> Array:
        """Those that are not skipped."""
        return np.setdiff1d(np.arange(self.marks.shape[2]), self.marks.skipped)

    @property
    def hides_values(self) -> bool:
        return bool(self.marks.parts or (self.pattern and self.pattern.dead.any()))

    def verdicts(self, window: Window, bands: Array) -> Array:
        """As the marks', and a dead element is BAD unless it is marked."""
        verdicts = self.marks.verdicts(window, bands)
        if self.pattern:
            along = self.pattern.fibres.axis
            dead = self.pattern.dead[window[1 - along]][:, bands] & np.isin(bands, self.bands)
            verdicts[np.expand_dims(dead, along) & (verdicts == UNMARKED)] = BAD
        return verdicts

    def hide(self, values: Array, window: Window, bands: Array) -> None:
        """Put NaN in place of all that has a verdict."""
        if self.hides_values:
            np.copyto(values, np.nan, where=self.verdicts(window, bands) != UNMARKED)

    def hidden_in(self, data: Sliceable) -> Sliceable:
        """A view of the cube with NaN there, and in skipped bands."""
        if not (self.marks or self.hides_values):
            return data
        dtype = np.result_type(data.dtype, np.float32)
        return LazyCube(tuple(data.shape), dtype, partial(self._hidden, data, dtype))

    def _hidden(self, data: Sliceable, dtype: np.dtype, window: Window, bands: Array) -> Array:
        first = int(bands.min())
        stored = np.asarray(data[*window, first : int(bands.max()) + 1])
        values = stored[..., bands - first].astype(dtype, copy=False)
        self.hide(values, window, bands)
        values[..., np.isin(bands, self.marks.skipped)] = np.nan
        return values

    def hidden_pixels(self, verdicts: tuple[int, ...] = (BAD, KEEP)) -> Array:
        """(rows, columns): with one of these verdicts in every band."""
        strips = (self.verdicts((rows, ALL), self.bands) for rows in row_blocks(self.marks.shape))
        return np.concatenate([np.isin(strip, verdicts).all(axis=2) for strip in strips])

    def lines(self, fibres: Fibres) -> Array:
        """(fibres, bands): the verdict that a fibre has from end to end, or UNMARKED."""
        bands = np.arange(self.marks.shape[2])
        others = np.zeros((2, fibres.count, len(bands)), bool)
        if not self.hides_values:
            return np.zeros(others.shape[1:], np.int8)
        for rows in row_blocks(self.marks.shape):
            verdicts, sums = self.verdicts((rows, ALL), bands), Sums(fibres.labels(rows))
            for other, verdict in zip(others, (BAD, KEEP), strict=True):
                other[sums.present] |= sums(verdicts != verdict) > 0
        return np.select(list(~others), (BAD, KEEP), UNMARKED)

    @property
    def has_bad(self) -> Array:
        """Whether each band has bad values or dead elements."""
        dead = self.pattern.dead.any(axis=0) if self.pattern else False
        return np.logical_or(self.marks.counts.bad.any(axis=0), dead)


def has_pattern(given: Given | None) -> bool:
    """Whether a detector profile was taken out. One that does not fit is not."""
    return bool(given and given.pattern)
