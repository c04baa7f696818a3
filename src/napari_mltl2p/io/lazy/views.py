"""Lazy arrays that are made of others. Each can be written through, which undoes it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..model.errors import warn
from .window import Key, Sliceable, spans

EVERYTHING = (-math.inf, math.inf)
MANY_CODES, NEAR = (
    20,
    0.05,
)  # distinct values, and the share of the valid range that they lie within


class Stack:
    """Arrays of one shape, along a new first axis."""

    def __init__(self, planes: Sequence[Sliceable]) -> None:
        self.planes = planes
        self.shape = (len(planes), *planes[0].shape)
        self.dtype = np.result_type(*{plane.dtype for plane in planes})

    def __getitem__(self, key: Key) -> np.ndarray:
        values = np.empty([*map(len, spans(self.shape, key))], self.dtype)
        for into, plane in zip(values, self.planes[key[0]], strict=True):
            into[...] = plane[key[1:]]
        return values

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        for new, plane in zip(values, self.planes[key[0]], strict=True):
            plane[key[1:]] = new


class Joined:
    """Bands from cubes of (band, row, column). `order` counts through all of their bands."""

    def __init__(self, parts: Sequence[Sliceable], order: Sequence[int] | np.ndarray) -> None:
        self.parts, self.order = parts, np.asarray(order)
        self.shape = (len(order), *parts[0].shape[1:])
        self.dtype = np.result_type(*(part.dtype for part in parts))

    def __getitem__(self, key: Key) -> np.ndarray:
        values = np.empty([*map(len, spans(self.shape, key))], self.dtype)
        for part, run, here, there in self._runs(key):
            values[here] = part[run][there]
        return values

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        for part, run, here, there in self._runs(key):
            stored = np.array(part[run])  # the bands in between keep their values
            stored[there] = values[here]
            part[run] = stored

    def _runs(self, key: Key) -> Iterator[tuple[Sliceable, Key, np.ndarray, np.ndarray]]:
        """Each part, the key that covers its bands, and where those are here and in that run."""
        bands = self.order[key[0]]
        for part in self.parts:
            if (here := (bands >= 0) & (bands < part.shape[0])).any():
                first, last = int(bands[here].min()), int(bands[here].max())
                yield part, (slice(first, last + 1), *key[1:]), here, bands[here] - first
            bands = bands - part.shape[0]


class OtherSign:
    """Whole numbers that a format stores with the other sign: bit for bit, or `shifted` by half."""

    def __init__(self, stored: Sliceable, shifted: bool = False) -> None:
        self.stored, self.shape = stored, stored.shape
        size, was_signed = stored.dtype.itemsize, stored.dtype.kind == "i"
        self.dtype = np.dtype(f"{'u' if was_signed else 'i'}{size}")
        self._flip = np.array(shifted << (8 * size - 1), np.uint64).astype(self.dtype)

    def __getitem__(self, key: Key) -> np.ndarray:
        return np.asarray(self.stored[key]).astype(self.dtype) ^ self._flip

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        self.stored[key] = (values ^ self._flip).astype(self.stored.dtype)


class Masked:
    """An array in which `nodata` stands for all that is missing, however the file marks it.

    A value is missing if it is among `fills`, lies outside `valid`, or has 0 in `mask`. Whole
    numbers that have no value to spare become floats, with NaN.
    """

    def __init__(
        self,
        stored: Sliceable,
        nodata: float | None,
        fills: Sequence[float] = (),
        valid: tuple[float, float] = EVERYTHING,
        mask: Sliceable | None = None,
    ) -> None:
        self.stored, self.fills, self.valid, self.mask = stored, fills, valid, mask
        self.shape, self.source_dtype = stored.shape, stored.dtype
        self.dtype, self.nodata = marker_for(stored.dtype, nodata, valid)
        self._has_warned = False

    def __getitem__(self, key: Key) -> np.ndarray:
        stored = np.asarray(self.stored[key])
        missing = (stored < self.valid[0]) | (stored > self.valid[1])
        self._warn_if_noise(stored[missing])
        for fill in self.fills:
            missing |= stored == fill
        if self.mask is not None:
            missing |= self.mask[key] == 0
        values = stored.astype(self.dtype)
        values[missing] = self.nodata
        return values

    def _warn_if_noise(self, outside: np.ndarray) -> None:
        """Codes are few, and garbage is far off. Many values close to a limit were measured."""
        if self._has_warned or outside.size < MANY_CODES:
            return
        low, high = self.valid
        reach = NEAR * (high - low)  # with one limit, any distance is near
        if np.unique(outside[(outside > low - reach) & (outside < high + reach)]).size > MANY_CODES:
            self._has_warned = True
            warn(
                f"Many values lie just outside the file's valid range, {low:g} to {high:g}, and "
                "are taken as missing. If they are noise, that biases the rest: widen valid_range, "
                "or valid_min and valid_max."
            )

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        present = (values != self.nodata) & ~np.isnan(values)
        stored, new = np.array(self.stored[key]), values[present].astype(float)
        low, high = self.valid
        if stored.dtype.kind != "f":
            limits, new = np.iinfo(stored.dtype), np.rint(new)
            low, high = np.ceil(max(low, limits.min)), np.floor(min(high, limits.max))
        if ((new < low) | (new > high)).any():
            warn(f"Values outside the product's valid range, {low:g} to {high:g}, were clipped.")
        new = new.clip(low, high)
        if stored.dtype.kind != "f":  # a measured value must not become a fill
            for fill in self.fills:
                new[new == fill] += 1 if fill < high else -1
        stored[present] = new  # the others keep their own marks
        self.stored[key] = stored


def stacked(bands: Sequence[tuple[Sliceable, float | None]]) -> tuple[Stack, float | None]:
    """A stack of images that each have their own no-data value, and the one that it has."""
    if len({str(nodata) for _, nodata in bands}) == 1:
        return Stack([image for image, _ in bands]), bands[0][1]
    planes = [Masked(image, None, [] if fill is None else [fill]) for image, fill in bands]
    return Stack(planes), math.nan


def holds(dtype: np.dtype, value: float) -> bool:
    """Whether a type has room for a no-data value."""
    if dtype.kind not in "iu":
        return dtype.kind == "f" and not float(np.finfo(dtype).max) < abs(value) < math.inf
    return np.iinfo(dtype).min <= value <= np.iinfo(dtype).max and value % 1 == 0


def marker_for(
    dtype: np.dtype, nodata: float | None, valid: tuple[float, float] = EVERYTHING
) -> tuple[np.dtype, float]:
    """A value that no measured one can have, and the type that holds both."""
    dtype = dtype.newbyteorder("=")
    if nodata is not None and holds(dtype, nodata):
        return dtype, nodata
    ends = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else ()
    if spare := [end for end in ends if not valid[0] <= end <= valid[1]]:
        return dtype, spare[0]
    return np.result_type(dtype, np.float32), math.nan


def with_marker(data: np.ma.MaskedArray, nodata: float | None) -> tuple[np.ndarray, float | None]:
    """A masked array as a plain one, and the no-data value that stands where it was masked."""
    if not np.ma.is_masked(data):
        return data.data, nodata
    dtype, marker = marker_for(data.dtype, nodata)
    return np.ma.filled(data.astype(dtype), marker), marker
