"""A lazy, cropped and transposed view of anything that can be sliced."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

BLOCK_BYTES = 64 * 2**20
Key = tuple[slice, ...]


class Sliceable(Protocol):
    """An array, in memory or not, that takes one forward slice an axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __getitem__(self, key: Key, /) -> np.ndarray: ...
    def __setitem__(self, key: Key, values: np.ndarray, /) -> None: ...


class Window:
    """Some of `source`, with its axes in another order. Indexing reads, and gives an ndarray.

    An axis left out of `axes` is fixed at the start of its range.
    """

    def __init__(
        self, source: Sliceable, axes: Sequence[int] | None = None, ranges: Sequence[range] = ()
    ) -> None:
        self.source = source
        self.axes = tuple(range(len(source.shape)) if axes is None else axes)
        self.ranges = tuple(ranges) or tuple(range(size) for size in source.shape)
        self.shape = tuple(len(self.ranges[axis]) for axis in self.axes)
        stored = np.dtype(source.dtype)  # text of any length has no byte order to set
        self.dtype = stored if stored.isnative else stored.newbyteorder("=")
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def __repr__(self) -> str:
        return f"<lazy array of {self.shape} {self.dtype}>"

    def __len__(self) -> int:
        return self.shape[0]

    def transpose(self, axes: Sequence[int]) -> "Window":
        """The same values with the axes in another order, still unread."""
        return Window(self.source, [self.axes[axis] for axis in axes], self.ranges)

    def crop(self, slices: Sequence[slice]) -> "Window":
        """A part of the values, still unread."""
        ranges = list(self.ranges)
        for axis, part in zip(self.axes, slices, strict=True):
            ranges[axis] = ranges[axis][part]
        return Window(self.source, self.axes, ranges)

    def at(self, axis: int, index: int) -> "Window":
        """The window at another index of one of the source's fixed axes."""
        ranges = (*self.ranges[:axis], range(index, index + 1), *self.ranges[axis + 1 :])
        return Window(self.source, self.axes, ranges)

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        part = self.crop(_one_per_axis(key, self.ndim))
        stored, fixed, backward = part._in_source()
        values = values.reshape(part.shape + (1,) * len(fixed))
        self.source[stored] = np.flip(values.transpose(np.argsort(self.axes + fixed)), backward)

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = _one_per_axis(key, self.ndim)
        slices = [
            part if isinstance(part, slice) else _only(part, size)
            for part, size in zip(parts, self.shape, strict=True)
        ]
        values = self.crop(slices)._read()
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in parts)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._read(), dtype)

    def _read(self) -> np.ndarray:
        if not self.size:
            return np.empty(self.shape, self.dtype)
        key, fixed, backward = self._in_source()
        values = np.asarray(self.source[key]).astype(self.dtype, copy=False)
        values = np.flip(values, backward) if backward else values
        return values.transpose(*self.axes, *fixed).reshape(self.shape)

    def _in_source(self) -> tuple[Key, tuple[int, ...], tuple[int, ...]]:
        """The source's key for this window, and which of its axes are fixed or run backward."""
        forward = [span if span.step > 0 else span[::-1] for span in self.ranges]
        fixed = tuple(axis for axis in range(len(forward)) if axis not in self.axes)
        for axis in fixed:
            forward[axis] = forward[axis][:1]
        key = tuple(slice(s[0], s[-1] + 1, s.step if s.step > 1 else None) for s in forward)
        return key, fixed, tuple(axis for axis, span in enumerate(self.ranges) if span.step < 0)


def spans(shape: Sequence[int], key: Key) -> list[range]:
    """The indices that a key takes along each axis."""
    return [range(size)[part] for size, part in zip(shape, key, strict=True)]


def _one_per_axis(key: Any, ndim: int) -> list[Any]:
    parts = list(key) if isinstance(key, tuple) else [key]
    gap = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
    given = parts[:gap] + parts[gap + 1 :]
    if len(given) > ndim:
        raise IndexError(f"{len(given)} indices are too many for {ndim} axes.")
    return given[:gap] + [slice(None)] * (ndim - len(given)) + given[gap:]


def _only(index: Any, size: int) -> slice:
    at = range(size)[operator.index(index)]
    return slice(at, at + 1)


def transposed(data: Any, axes: Sequence[int]) -> Any:
    """`data` with its axes in another order, neither copied nor read."""
    if not isinstance(data, Window):
        return data.transpose(axes) if hasattr(data, "__array_function__") else Window(data, axes)
    turned = data.transpose(axes)
    whole = Window(turned.source)
    # Turning a view back gives the very array that went in, with all else that it offers.
    same = (turned.axes, turned.ranges) == (whole.axes, whole.ranges)
    return turned.source if same and hasattr(turned.source, "ndim") else turned


def cropped(data: Any, slices: Sequence[slice]) -> Any:
    """A part of `data`, neither copied nor read."""
    if hasattr(data, "__array_function__"):
        return data[tuple(slices)]
    return (data if isinstance(data, Window) else Window(data)).crop(slices)


def row_blocks(data: Any) -> Iterator[slice]:
    """Runs of rows that cover a cube, each small enough to hold and convert."""
    rows, columns, bands = data.shape
    height = max(1, BLOCK_BYTES // (columns * bands * max(4, data.dtype.itemsize)))
    return (slice(top, min(top + height, rows)) for top in range(0, rows, height))
