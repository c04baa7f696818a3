"""Values that stand for something else: an undeclared fill, and the bounds of a clipped band.

Both show at the ends of a band's histogram. A fill lies beyond a gap; a bound is a pile.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, Window
from ...numerics.compiled import kernel
from ...numerics.parallel import Mapper
from .raw_cube import RawCube

BLANK_WIDTH = 7  # an area of one fill spectrum is at least this wide; dead lines are thinner
DEPTH = 4  # distinct values that are counted at each end
PILE_ERRORS, STRAY = 3, 1e-3  # standard errors of a pile's excess; the share that may lie beyond it
# The gap between a fill and the data, as a share of the data's range.
GAP_BELOW_MARK, GAP_ABOVE_MARK, GAP_TO_ANY_VALUE = 0.2, 1.0, 3.0
HOT_PIXEL_SHARE = 3e-4  # a rarer high value is a hot pixel, unless it is a customary mark
CUSTOMARY_MARKS = [10**k - 1 for k in range(3, 10)] + [
    2**k - less for k in range(12, 33) for less in (0, 1, 2)
]
HUGE = 1e15  # any value beyond it is a mark
SATURATED_NEIGHBOURS = 4  # of 3 × 3; fewer are a hot pixel or a stuck line
SATURATED_BANDS = 5  # or as many neighbouring bands
AMONG_IMPULSES = 8, 9  # the same two, where salt would have that much company by chance
BLACK_NEIGHBOURS = 8  # at the floor; fewer are noise that touches it


class Tail(NamedTuple):
    """The outermost distinct values at one end of each band, and how often they occur."""

    values: Array  # (DEPTH, bands), times the end's sign, outermost first
    counts: Array

    @classmethod
    def of(cls, spectra: Array, sign: int) -> "Tail":
        """Of (pixels, bands) values."""
        values = np.full((DEPTH, spectra.shape[1]), -np.inf, spectra.dtype)
        counts = np.zeros(values.shape, np.intp)
        _outermost(spectra, sign, values, counts)
        return cls(values, counts)

    def joined(self, other: "Tail") -> "Tail":
        values, counts = (np.concatenate(pair) for pair in zip(self, other, strict=True))
        kept = [values.max(axis=0)]
        while len(kept) < DEPTH:
            kept.append(np.where(values < kept[-1], values, -np.inf).max(axis=0))
        found = np.array(kept)
        return Tail(found, np.sum(counts * (values == found[:, None]), axis=1))

    def piles(self) -> tuple[Array, Array]:
        """The value on which far more lie than next to it and beyond it, or on which other bands
        pile up; and how many do. A stray value beyond a bound does not undo it."""
        own, inner = self.counts[:-1], self.counts[1:]
        beyond = np.cumsum(own, axis=0) - own
        piled = (own - inner > PILE_ERRORS * np.sqrt(own + inner)) & (beyond <= 1 + STRAY * own)
        levels = np.unique(self.values[:-1][piled])
        if piled.sum() > 1 and len(levels) == 1:
            piled[0] |= self.values[0] == levels[0]
        first, bands = piled.argmax(axis=0), np.arange(piled.shape[1])
        found = piled.any(axis=0)
        return np.where(found, self.values[first, bands], np.inf), found * own[first, bands]


@kernel
def _outermost(spectra: Array, sign: int, values: Array, counts: Array) -> None:
    last = len(values) - 1
    for pixel in range(len(spectra)):
        for band in range(spectra.shape[1]):
            value = spectra[pixel, band] if sign > 0 else -spectra[pixel, band]
            if not value >= values[last, band]:  # as most values are, and NaN
                continue
            place = 0
            while value < values[place, band]:
                place += 1
            if value > values[place, band]:
                for k in range(last, place, -1):
                    values[k, band], counts[k, band] = values[k - 1, band], counts[k - 1, band]
                values[place, band], counts[place, band] = value, 0
            counts[place, band] += 1


def tails(source: RawCube, run: Mapper) -> tuple[Tail, Tail]:
    """The low end and the high end."""

    def strip(window: Window) -> tuple[Tail, Tail]:
        values = source.stored(window).reshape(-1, source.shape[2])
        return Tail.of(values, -1), Tail.of(values, 1)

    low, high = (reduce(Tail.joined, end) for end in zip(*run(strip, source.strips()), strict=True))
    return low, high


def is_customary_mark(value: float) -> bool:
    return abs(value) >= HUGE or abs(value) in CUSTOMARY_MARKS


def find_fill(ends: tuple[Tail, Tail], sample: Array, size: int) -> tuple[float, int] | None:
    """A value that lies far from all others and is no measurement, and how often it occurs.

    Zero is never one: that is what a dead line reads.
    """
    for sign, tail in zip((-1, 1), ends, strict=True):
        outermost = float(tail.values.max())
        count = int(tail.counts[tail.values == outermost].sum())
        if is_customary_mark(outermost):
            spans = GAP_ABOVE_MARK if sign > 0 else GAP_BELOW_MARK
        elif outermost != 0 and count > max(1, HOT_PIXEL_SHARE * size * (sign > 0)):
            spans = GAP_TO_ANY_VALUE
        else:
            continue
        rest = sample[(sample != sign * outermost) & ~np.isnan(sample)].astype(np.float64)
        span = np.ptp(np.quantile(rest, [0.01, 0.99])) if rest.size else 0
        gap = outermost - float(tail.values[tail.values < outermost].max(initial=-np.inf))
        if gap > spans * span > 0:
            return sign * outermost, count
    return None


class Bounds(NamedTuple):
    """Where each band is clipped, in stored units; ∓∞ where it is not."""

    floor: Array
    ceiling: Array
    floor_count: Array  # how many values lie on it
    ceiling_count: Array
    scattered: bool = False  # dense impulses lie on the bounds too

    @classmethod
    def of(cls, low: Tail, high: Tail) -> "Bounds":
        (floor, on_floor), (ceiling, on_ceiling) = low.piles(), high.piles()
        return cls(-floor, ceiling, on_floor, on_ceiling)

    @classmethod
    def none(cls, bands: int) -> "Bounds":
        nothing = np.zeros(bands, int)
        return cls(np.full(bands, -np.inf), np.full(bands, np.inf), nothing, nothing)

    def of_bands(self, bands: Array) -> "Bounds":
        floor, ceiling, on_floor, on_ceiling = (values[bands] for values in self[:4])
        return Bounds(floor, ceiling, on_floor, on_ceiling, self.scattered)

    def clipped(self, stored: Array) -> Array:
        """The values on a bound that have company there, and so say nothing but "beyond it"."""
        clipped = np.zeros(stored.shape, bool)
        if self.ceiling_count.any():
            high = stored >= self.ceiling.astype(stored.dtype)
            pixels, run = (
                AMONG_IMPULSES if self.scattered else (SATURATED_NEIGHBOURS, SATURATED_BANDS)
            )
            _in_company(high, np.flatnonzero(high), pixels, run, clipped)
        if self.floor_count.any():
            low = stored <= self.floor.astype(stored.dtype)
            _in_company(low, np.flatnonzero(low), BLACK_NEIGHBOURS, 0, clipped)
        return clipped


@kernel
def _in_company(mask: Array, where: Array, pixels: int, run: int, out: Array) -> None:
    """Set `out` where so many of 3 × 3 pixels are set, or else a run of so many bands, if not 0."""
    height, width, bands = mask.shape
    pixel = row = column = 0
    for at in where:
        if at >= (pixel + 1) * bands:
            pixel = at // bands
            row, column = divmod(pixel, width)
        band = at - pixel * bands
        count, first, last = 0, band, band
        while last - first + 1 < run and first and mask[row, column, first - 1]:
            first -= 1
        while last - first + 1 < run and last + 1 < bands and mask[row, column, last + 1]:
            last += 1
        if last - first + 1 == run:
            out[row, column, band] = True
            continue
        for down in range(row - 1, row + 2 if min(height, width) > 1 else -1):
            for right in range(column - 1, column + 2):
                mirrored = (
                    height - 1 - abs(height - 1 - abs(down)),
                    width - 1 - abs(width - 1 - abs(right)),
                )
                count += mask[mirrored[0], mirrored[1], band]
        out[row, column, band] |= count >= pixels


def without_blank_areas(source: RawCube, run: Mapper) -> RawCube:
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
        return source
    same = np.concatenate(list(run(lambda w: (source.values(w) == fill).all(2), source.strips())))
    beyond = BLANK_WIDTH - 3  # along an edge, three pixels are enough
    wide = ndimage.grey_opening(np.pad(same, beyond, "edge"), BLANK_WIDTH, mode="constant")
    wide = wide[beyond:-beyond, beyond:-beyond]
    # Regain the thin tips of triangular borders, but do not run up the length of a dead line.
    blank = ndimage.binary_dilation(wide, iterations=4 * BLANK_WIDTH, mask=same)
    return replace(source, blank=blank)
