"""The input cube as the method reads it: floats, with NaN wherever there is no value."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...inputs.given import Given
from ...numerics.arrays import Array, Sliceable, Window, is_nodata, picked, row_blocks
from ...numerics.preprocessing import anscombe

SAMPLE_SIDE = 128


@dataclass(frozen=True)
class RawCube:
    data: Sliceable
    nodata: tuple[float, ...]  # the declared value, and fills that were found
    poisson: bool  # whether values go through the Anscombe transform
    blank: Array  # (rows, columns): an undeclared border of one fill spectrum
    bands: Array  # the bands that the method works on
    given: Given | None = None  # what it marks reads as NaN

    def stored(self, window: Window) -> Array:
        """In the file's own units."""
        raw = np.asarray(self.data[*window, :])
        values = picked(raw, self.bands)
        if raw.dtype.kind == "f" or self.nodata:
            invalid = is_nodata(raw, self.nodata)  # as stored, since a conversion can round a mark
            if invalid.any():
                values[invalid[..., self.bands]] = np.nan
        values[self.blank[window]] = np.nan
        if self.given:
            self.given.hide(values, window, self.bands)
        return values

    def transformed(self, stored: Array) -> Array:
        return anscombe(stored) if self.poisson else stored

    def values(self, window: Window) -> Array:
        return self.transformed(self.stored(window))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.data.shape[0], self.data.shape[1], len(self.bands)

    def strips(self) -> list[Window]:
        return [(rows, slice(0, self.shape[1])) for rows in row_blocks(self.shape)]


def quantum(sample: Array) -> Array:
    """The step between each band's stored numbers: the least gap in (pixels, bands) values."""
    gaps = np.diff(np.sort(sample, axis=0), axis=0).astype(np.float64, copy=False)
    return np.nan_to_num(np.min(gaps, axis=0, where=gaps > 0, initial=np.inf), posinf=0)


def fullest_window(usable: Array, side: int = SAMPLE_SIDE) -> Window:
    """The window of at most `side`² pixels that holds the most data, the nearest to the centre."""

    def places(full: int) -> list[slice]:
        size = min(side, full)
        starts = np.unique(np.linspace(0, full - size, 9).astype(int)).tolist()
        starts.sort(key=lambda start: abs(2 * start + size - full))
        return [slice(start, start + size) for start in starts]

    windows = product(places(usable.shape[0]), places(usable.shape[1]))
    return max(windows, key=lambda window: np.count_nonzero(usable[window]))
