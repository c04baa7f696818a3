"""The input cube as the method reads it: which values are data, and which bands count."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array, Sliceable, Window, row_blocks
from ..parallel import Mapper
from ..preprocessing import anscombe

SHORTEST_STUCK_LINE = 8  # shorter runs of one value happen by chance in integer data
BLANK_WIDTH = 7  # an area of one fill spectrum is at least this wide; dead lines are thinner
SAMPLE_SIDE = 128


def is_nodata(values: Array, nodata: float | None) -> Array:
    invalid = ~np.isfinite(values)
    if nodata is not None:
        with np.errstate(over="ignore"):
            invalid |= values == nodata
    return invalid


@dataclass(frozen=True)
class Source:
    """Reads windows of a cube as floats, with NaN wherever there is no usable value."""

    data: Sliceable
    nodata: float | None
    poisson: bool  # whether values go through the Anscombe transform
    blank: Array  # (rows, columns): an undeclared border of one fill spectrum
    bands: Array  # the bands that the method works on

    def values(self, window: Window) -> Array:
        raw = np.asarray(self.data[*window, :])
        if len(self.bands) < raw.shape[2]:
            raw = raw[..., self.bands]
        values = raw.astype(np.result_type(raw, np.float32), order="C")
        if raw.dtype.kind == "f" or self.nodata is not None:
            invalid = is_nodata(raw, self.nodata)
            if invalid.any():
                values[invalid] = np.nan
        values[self.blank[window]] = np.nan
        return anscombe(values) if self.poisson else values

    def scaled(self, window: Window, centre: Array, scale: Array) -> Array:
        """(values − centre) / scale in float32, subtracting first to keep the precision."""
        values = self.values(window)
        values -= centre.astype(values.dtype)
        values /= scale.astype(values.dtype)
        return values.astype(np.float32, copy=False)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.data.shape[0], self.data.shape[1], len(self.bands)

    def strips(self) -> list[Window]:
        return [(rows, slice(0, self.shape[1])) for rows in row_blocks(self.shape)]


class Twins(NamedTuple):
    """Each input band as gain × (a working band) + offset. `of` is −1 if it passes through."""

    of: Array
    gain: Array
    offset: Array


@dataclass(frozen=True)
class Scan:
    """What one pass over the values shows, for the working bands."""

    source: Source
    twins: Twins
    centre: Array
    spread: Array  # a rough size of each band's variation, never zero
    stuck_rows: Array  # (rows, bands): lines of one value
    stuck_columns: Array  # (columns, bands)
    usable: Array  # (rows, columns): pixels with data in some band

    def stuck(self, window: Window) -> Array:
        return self.stuck_rows[window[0], None] | self.stuck_columns[window[1]]

    def sample_window(self, side: int = SAMPLE_SIDE) -> Window:
        return _fullest_window(self.usable, side)


class _Lines(NamedTuple):
    low: Array
    high: Array
    size: Array

    @classmethod
    def along(cls, values: Array, valid: Array, axis: int) -> "_Lines":
        return cls(
            np.fmin.reduce(values, axis), np.fmax.reduce(values, axis), valid.sum(axis, np.int32)
        )

    def stuck(self) -> Array:
        long = self.size >= SHORTEST_STUCK_LINE
        constant = long & (self.low == self.high)
        # Where most lines are constant, that is how the band looks, not a fault.
        return constant & (2 * constant.sum(axis=0) < long.sum(axis=0))


def scan(data: Sliceable, nodata: float | None, poisson: bool, run: Mapper) -> Scan:
    """Find blank borders, stuck lines, and the bands that are empty, constant or duplicates."""
    every = Source(data, nodata, poisson, np.zeros(data.shape[:2], bool), np.arange(data.shape[2]))
    every = replace(every, blank=_blank_areas(every, run))

    def lines(window: Window) -> tuple[_Lines, _Lines, Array]:
        values = every.values(window)
        valid = ~np.isnan(values)
        return (
            _Lines.along(values, valid, 0),
            _Lines.along(values, valid, 1),
            valid.sum(2, np.int32),
        )

    columns, row_parts, depths = None, [], []
    for part, row_part, depth in run(lines, every.strips()):
        if columns is not None:
            low, high = np.fmin(columns.low, part.low), np.fmax(columns.high, part.high)
            part = _Lines(low, high, columns.size + part.size)
        columns = part
        row_parts.append(row_part)
        depths.append(depth)
    assert columns is not None
    rows = _Lines(*map(np.concatenate, zip(*row_parts, strict=True)))
    low, high = (np.fmin.reduce(columns.low), np.fmax.reduce(columns.high))
    varied = np.flatnonzero(high > low)
    if not varied.size:
        raise ValueError(
            "Every band of the cube is constant or holds only no-data, so there is nothing to "
            "restore. Check the variable, the crop and the no-data value."
        )
    depth = np.concatenate(depths)
    usable = 2 * depth > depth.max()
    sample = replace(every, bands=varied).values(_fullest_window(usable, SAMPLE_SIDE))
    sample = sample.reshape(-1, len(varied))[:: max(sample[..., 0].size // 1000, 1) | 1]
    centre, spread = _centre_and_spread(sample, low[varied], high[varied])
    own, twins = _twins(sample.astype(np.float64), varied, data.shape[2])
    bands = varied[own]
    return Scan(
        replace(every, bands=bands),
        twins,
        centre[own],
        spread[own],
        rows.stuck().take(bands, axis=1),
        columns.stuck().take(bands, axis=1),
        usable,
    )


def _blank_areas(source: Source, run: Mapper) -> Array:
    """Georectified scenes often pad their corners with one spectrum, and do not say so."""
    height, width, _ = source.shape
    corners = [(0, 0), (0, width - 1), (height - 1, 0), (height - 1, width - 1)]
    for row, column in corners:
        top, left = max(row - 1, 0), max(column - 1, 0)
        patch = source.values((slice(top, top + 2), slice(left, left + 2)))
        fill = patch[0, 0]
        if (patch == fill).all():
            break
    else:
        return source.blank
    same = np.concatenate(list(run(lambda w: (source.values(w) == fill).all(2), source.strips())))
    beyond = BLANK_WIDTH - 3  # along an edge, three pixels are enough
    wide = ndimage.grey_opening(np.pad(same, beyond, "edge"), BLANK_WIDTH, mode="constant")
    wide = wide[beyond:-beyond, beyond:-beyond]
    # Regain the thin tips of triangular borders, but do not run up the length of a dead line.
    return ndimage.binary_dilation(wide, iterations=4 * BLANK_WIDTH, mask=same)


def _fullest_window(usable: Array, side: int) -> Window:
    """The window of at most `side`² pixels that holds the most data, the nearest to the centre."""

    def places(full: int) -> list[slice]:
        size = min(side, full)
        starts = np.unique(np.linspace(0, full - size, 9).astype(int)).tolist()
        starts.sort(key=lambda start: abs(2 * start + size - full))
        return [slice(start, start + size) for start in starts]

    windows = product(places(usable.shape[0]), places(usable.shape[1]))
    return max(windows, key=lambda window: np.count_nonzero(usable[window]))


def _centre_and_spread(sample: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Medians and quartile ranges, so that a few wild values do not cost the rest its precision."""
    ordered = np.sort(sample, axis=0).astype(np.float64)  # NaN sorts last
    count = np.count_nonzero(~np.isnan(sample), axis=0)
    first, middle, third = (ordered[count * k // 4, np.arange(len(count))] for k in (1, 2, 3))
    span = high.astype(np.float64) - low
    return np.where(count > 0, middle, low), np.where(third > first, third - first, span / 4)


def _twins(sample: Array, varied: Array, band_count: int) -> tuple[Array, Twins]:
    """A copy of a band would look free of noise, so it is restored through its original."""
    sample = sample[~np.isnan(sample).all(axis=1)]
    original = np.arange(len(varied))
    gain, offset = np.ones(len(varied)), np.zeros(len(varied))
    if len(sample) >= 32:
        steps = np.nan_to_num(np.diff(sample, axis=0))
        steps /= np.maximum(np.abs(steps).max(axis=0), 1e-300)
        sizes = np.linalg.norm(steps, axis=0)
        steps /= np.maximum(sizes, 1e-300)
        same = (np.abs(steps.T @ steps) > 1 - 1e-10) & (sizes > 2)  # not just one shared spike
        original = (same | np.eye(len(varied), dtype=bool)).argmax(axis=0)
        original = np.where(original[original] == original, original, np.arange(len(varied)))
    own = original == np.arange(len(varied))
    for band in np.flatnonzero(~own):
        pair = sample[:, [original[band], band]]
        x, y = pair[~np.isnan(pair).any(axis=1)].T
        gain[band] = np.cov(x, y)[0, 1] / np.var(x, ddof=1)
        offset[band] = y.mean() - gain[band] * x.mean()
    twins = Twins(np.full(band_count, -1), np.ones(band_count), np.zeros(band_count))
    twins.of[varied] = (np.cumsum(own) - 1)[original]
    twins.gain[varied], twins.offset[varied] = gain, offset
    return own, twins
