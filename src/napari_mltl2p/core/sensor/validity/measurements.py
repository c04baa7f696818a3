"""Which values of a cube are measurements. This is decided before anything is fitted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...inputs.given import Given
from ...inputs.settings import Settings
from ...numerics.arrays import Array, Sliceable, Window, in_each_pixel
from ...numerics.parallel import Mapper, together
from ..counts.recognition import holds_few_counts
from .censoring import Bounds, find_fill, is_customary_mark, tails, without_blank_areas
from .raw_cube import SAMPLE_SIDE, RawCube, fullest_window, quantum
from .redundancy import BandMap, map_bands

SHORTEST_STUCK_LINE = 8  # shorter runs of one value happen by chance in integer data
CLEAREST_PIXELS, MORE_CLIPPED = (
    0.1,
    0.15,
)  # beyond the first share of pixels, by the second of bands
FEWEST_STEPS = 4
MOST_FILLS = 4
SAMPLE_PIXELS = 1000
MOST_HELD = 2**22  # values


class Reading(NamedTuple):
    values: Array  # NaN for no-data
    missing: Array  # no-data, clipped, screened out, or on a line that measures nothing
    clipped: Array


@dataclass(frozen=True)
class Measurements:
    """Arrays have one entry for each working band."""

    source: RawCube
    bands: BandMap
    fills: dict[float, int]  # undeclared fill values, and how often each occurs
    bounds: Bounds
    centre: Array
    spread: Array  # a rough size of each band's variation, never zero
    quantum: Array  # the step between its values, where that is to bound its noise
    stuck_rows: Array  # (rows, bands): lines of one value
    stuck_columns: Array  # (columns, bands)
    usable: Array  # (rows, columns): pixels with data in most bands
    few_counts: bool = False  # whether they are photon counts, and too few to be Gaussian
    screen: Callable[[Window], Array] | None = None  # finds spikes that are known before the fit

    def read(self, window: Window, scale: Array, stuck: bool = True) -> Reading:
        """(values − centre) / scale in float32, subtracting first to keep the precision."""
        if self._held is None:
            values, missing, clipped = self._centred(window)
            values /= scale.astype(values.dtype)
        else:
            values = self._held.values[window] * (self.spread / scale).astype(np.float32)
            missing, clipped = self._held.missing[window].copy(), self._held.clipped[window].copy()
        if stuck and (self.stuck_rows.any() or self.stuck_columns.any()):
            lines = self.stuck_rows[window[0], None] | self.stuck_columns[window[1]]
            missing |= lines
            clipped &= ~lines
        return Reading(values.astype(np.float32, copy=False), missing, clipped)

    def _centred(self, window: Window) -> Reading:
        values = self.source.stored(window)
        clipped = self.bounds.clipped(values)
        values = self.source.transformed(values)
        values -= self.centre.astype(values.dtype)
        missing = np.isnan(values)
        missing |= clipped
        if self.screen:
            missing |= self.screen(window)
        return Reading(values, missing, clipped)

    @cached_property
    def _held(self) -> Reading | None:
        """A small cube is read once for all passes, and kept in units of `spread`."""
        rows, columns, bands = self.source.shape
        if not isinstance(self.source.data, np.ndarray) or rows * columns * bands > MOST_HELD:
            return None
        values, missing, clipped = self._centred((slice(0, rows), slice(0, columns)))
        values /= self.spread.astype(values.dtype)
        return Reading(values.astype(np.float32, copy=False), missing, clipped)

    @cached_property
    def most_clipped(self) -> float:
        """The share of its bands that a pixel may have clipped and still count in the fit."""
        window = self.sample_window()
        clipped = self._held.clipped[window] if self._held else self._centred(window).clipped
        shares = in_each_pixel(clipped)[self.usable[window]] / clipped.shape[2]
        return float(np.quantile(shares, CLEAREST_PIXELS)) + MORE_CLIPPED

    def sample_window(self, side: int = SAMPLE_SIDE) -> Window:
        return fullest_window(self.usable, side)


class _Lines(NamedTuple):
    """The range of each row or column in each band, and how many values it has."""

    low: Array
    high: Array
    size: Array

    @classmethod
    def along(cls, values: Array, valid: Array, axis: int) -> "_Lines":
        return cls(
            np.fmin.reduce(values, axis), np.fmax.reduce(values, axis), valid.sum(axis, np.int32)
        )

    def stuck(self, bounds: Bounds, step: Array) -> Array:
        long = self.size >= SHORTEST_STUCK_LINE
        constant = long & (self.low == self.high)
        # Where most lines are constant, that is how the band looks, not a fault.
        constant &= 2 * constant.sum(axis=0) < long.sum(axis=0)
        if step.any():  # or where few steps lie between a typical line's ends
            constant &= (
                np.median(np.nan_to_num(self.high - self.low), axis=0) >= FEWEST_STEPS * step
            )
        saturated = constant & (self.high >= bounds.ceiling)
        constant &= ~(saturated & (saturated.mean(axis=1, keepdims=True) > 0.5))
        # Nor is a line stuck that lies on a bound which the lines beside it reach too.
        for touching in (self.high >= bounds.ceiling, self.low <= bounds.floor):
            if (touching & constant).any():
                constant &= ~ndimage.binary_propagation(
                    touching & ~constant, np.ones((3, 1), bool), touching
                )
        return constant


class _Ranges(NamedTuple):
    rows: _Lines
    columns: _Lines
    usable: Array

    @property
    def low(self) -> Array:
        return np.fmin.reduce(self.columns.low)

    @property
    def high(self) -> Array:
        return np.fmax.reduce(self.columns.high)

    def may_be_censored(self) -> bool:
        """Whether a band's lowest or highest value comes again, or is a customary mark."""
        return any(
            ((lines.low == self.low).sum(axis=0) > 1).any()
            or ((lines.high == self.high).sum(axis=0) > 1).any()
            for lines in (self.rows, self.columns)
        ) or any(map(is_customary_mark, (np.fmin.reduce(self.low), np.fmax.reduce(self.high))))

    def count_in_faults(self, value: float) -> int:
        """How often it is in an empty band, or on a line that is stuck in some bands."""
        empty = (self.low == value) & (self.high == value)
        count = self.rows.size[:, empty].sum()
        for lines in (self.rows, self.columns):
            stuck = (lines.low == value) & (lines.high == value) & ~empty
            count += lines.size[stuck & (stuck.mean(axis=1, keepdims=True) < 0.5)].sum()
        return int(count)


def find_measurements(
    data: Sliceable,
    nodata: float | None,
    settings: Settings,
    run: Mapper,
    given: Given | None = None,
) -> Measurements:
    """Find fills, bounds, stuck lines, and the bands that are empty, constant or redundant."""
    offered = given.bands if given else np.arange(data.shape[2])
    extensions, band_count = settings.extensions, len(offered)
    source = RawCube(
        data,
        () if nodata is None else (nodata,),
        settings.preprocessing.anscombe,
        np.zeros(data.shape[:2], bool),
        offered,
    )
    source = replace(without_blank_areas(source, run), given=given)
    if given and source.blank.any():
        source = replace(source, blank=source.blank & ~given.hidden_pixels())
    ranges, bounds = _ranges(source, run), Bounds.none(band_count)
    if source.blank.any() and not np.any(ranges.high > ranges.low):  # a chart of two flat colours
        source = replace(source, blank=np.zeros_like(source.blank))
        ranges = _ranges(source, run)
    censoring = extensions.censoring and extensions.need_statistics()
    fills: dict[float, int] = {}
    sample = _sample(source, ranges.usable)
    while ranges.may_be_censored():
        ends = tails(source, run)
        fill = find_fill(ends, sample, int(ranges.rows.size.sum()))
        if not fill or fill[1] <= ranges.count_in_faults(fill[0]) or len(fills) == MOST_FILLS:
            bounds = Bounds.of(*ends) if censoring else bounds
            break
        fills[fill[0]] = fill[1]
        if not censoring:
            break
        source = replace(source, nodata=(*source.nodata, fill[0]))
        ranges = _ranges(source, run)
        sample = _sample(source, ranges.usable)

    low, high = source.transformed(ranges.low), source.transformed(ranges.high)
    varied = np.flatnonzero(high > low)
    if not varied.size:
        raise ValueError(
            "Every band of the cube is constant or holds only no-data, so there is nothing to "
            "restore. Check the variable, the crop and the no-data value"
            f"{', and mark less' * bool(given and given.marks)}."
        )
    sample = source.transformed(sample.take(varied, axis=1))
    few_counts = (
        extensions.acts("photon_counts")
        and not source.poisson
        and low[varied].min() >= 0
        and holds_few_counts(source, sample, fullest_window(ranges.usable))
    )
    mixes = extensions.noise_covariance and extensions.need_statistics() and not few_counts
    step = np.zeros(band_count)

    def levels() -> tuple[Array, Array]:
        if censoring and not source.poisson:
            step[varied] = quantum(sample)
        return _centre_and_spread(sample, low[varied], high[varied])

    bands, found = together(lambda: map_bands(sample, varied, band_count, mixes), levels)
    centre, spread = found
    own, families = np.isin(varied, bands.working), settings.families
    return Measurements(
        replace(source, bands=offered[bands.working]),
        _of_all_bands(bands, ranges.low, given) if given else bands,
        fills,
        bounds.of_bands(bands.working),
        centre[own],
        spread[own],
        step[bands.working],
        ranges.rows.stuck(bounds, step).take(bands.working, axis=1) & families.rows,
        ranges.columns.stuck(bounds, step).take(bands.working, axis=1) & families.columns,
        ranges.usable,
        few_counts,
    )


def _of_all_bands(found: BandMap, lowest: Array, given: Given) -> BandMap:
    """With the skipped bands put back. One that would pass through gets a stand-in for its bad
    values: its constant, or if it has no other values, the line between its neighbours."""
    count, offered = given.marks.shape[2], given.bands
    whole = BandMap(offered[found.working], np.zeros((count, len(found.working))), np.zeros(count))
    whole.mix[offered], whole.offset[offered] = found.mix, found.offset
    passing = (found.nearest < 0) & given.has_bad[offered]
    for band, constant in zip(offered[passing], lowest[passing], strict=True):
        if np.isnan(constant):
            units = np.eye(len(whole.working))
            whole.mix[band] = [np.interp(band, whole.working, unit) for unit in units]
        else:
            whole.offset[band] = constant
    return whole


def _ranges(source: RawCube, run: Mapper) -> _Ranges:
    def lines(window: Window) -> tuple[_Lines, _Lines, Array]:
        values = source.stored(window)
        valid = ~np.isnan(values)
        depth = valid.sum(2, np.int32)
        return _Lines.along(values, valid, 0), _Lines.along(values, valid, 1), depth

    columns, row_parts, depths = None, [], []
    for part, row_part, depth in run(lines, source.strips()):
        if columns is not None:
            low, high = np.fmin(columns.low, part.low), np.fmax(columns.high, part.high)
            part = _Lines(low, high, columns.size + part.size)
        columns = part
        row_parts.append(row_part)
        depths.append(depth)
    assert columns is not None
    rows = _Lines(*map(np.concatenate, zip(*row_parts, strict=True)))
    depth = np.concatenate(depths)
    return _Ranges(rows, columns, 2 * depth > depth.max())


def _sample(source: RawCube, usable: Array) -> Array:
    """(pixels, bands) as stored, from the fullest part of the cube."""
    spectra = source.stored(fullest_window(usable)).reshape(-1, source.shape[2])
    return spectra[:: max(len(spectra) // SAMPLE_PIXELS, 1) | 1]


def _centre_and_spread(sample: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Medians and quartile ranges, so that a few outliers do not cost the rest its precision."""
    ordered = np.sort(sample, axis=0).astype(np.float64)  # NaN sorts last
    count = np.count_nonzero(~np.isnan(sample), axis=0)
    first, middle, third = (ordered[count * k // 4, np.arange(len(count))] for k in (1, 2, 3))
    span = high.astype(np.float64) - low
    return np.where(count > 0, middle, low), np.where(third > first, third - first, span / 4)
