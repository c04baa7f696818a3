"""Array types and small helpers that the whole method shares."""

from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .compiled import kernel

Array = NDArray[Any]
Window = tuple[slice, slice]  # rows and columns, each with its start and stop
BLOCK_VALUES = 2**19  # fewer, and threads mostly wait for the GIL; more, and they wait for memory


class Sliceable(Protocol):
    """A (rows, columns, bands) cube that need not be in memory: ndarray, memmap, dask, a file."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> Any: ...


def output_type(data: Sliceable) -> np.dtype[Any]:
    """float32, unless the input holds values that only float64 can."""
    kind = np.result_type(data.dtype, np.float32)
    return kind if kind.itemsize <= 8 else np.dtype(float)


def is_nodata(values: Array, marks: tuple[float, ...]) -> Array:
    invalid = ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
    with np.errstate(over="ignore"):
        for mark in marks:
            invalid |= values == mark
    return invalid


def energy(values: Array) -> float:
    """The squared Frobenius norm, summed in float64 across the last axis's partial sums."""
    return float(np.einsum("...i,...i->...", values, values).sum(dtype=np.float64))


def gram(block: Array) -> Array:
    """The products of all pairs of bands. Signal can be 10⁸ times the noise, hence float64."""
    spectra = block.reshape(-1, block.shape[-1]).astype(np.float64, copy=False)
    return spectra.T @ spectra


def plus_diagonal(matrix: Array, values: Array | float) -> Array:
    """In place: with thousands of bands, a second matrix costs as much as a product does."""
    matrix[np.diag_indices_from(matrix)] += values
    return matrix


def mixed(block: Array, matrix: Array) -> Array:
    """`block @ matrix` in one BLAS call; NumPy would make one for each row."""
    return (block.reshape(-1, block.shape[-1]) @ matrix).reshape(*block.shape[:-1], -1)


def picked(block: Array, bands: Array) -> Array:
    """Some bands of a block of any layout, as contiguous floats that hold its values."""
    kind = output_type(block)
    if block.strides[2] == block.itemsize and np.array_equal(bands, np.arange(block.shape[2])):
        return block.astype(kind, order="C")
    # The kernel is compiled for two types and one layout, so NumPy first converts in stored order.
    order = np.argsort(np.negative(np.abs(block.strides)), kind="stable")
    stored = np.ascontiguousarray(block.transpose(order), kind)
    steps = np.array(stored.strides)[np.argsort(order)] // stored.itemsize
    values = np.empty((*block.shape[:2], len(bands)), stored.dtype)
    flat = np.require(stored, requirements="W").ravel()
    _pick(flat, steps[0], steps[1], (bands * steps[2]).astype(np.uintp), values)
    return values


@kernel
def _pick(flat: Array, down: int, across: int, bands: Array, out: Array) -> None:
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            pixel = np.uintp(row * down + column * across)
            for band in range(len(bands)):
                out[row, column, band] = flat[pixel + bands[band]]


def in_each_pixel(mask: Array) -> Array:
    """How many bands are set; several times as fast as NumPy counts them."""
    counts = np.empty(mask.shape[:-1], np.int32)
    _count(np.ascontiguousarray(mask).reshape(-1, mask.shape[-1]).view(np.uint8), counts.ravel())
    return counts


@kernel
def _count(flags: Array, counts: Array) -> None:
    for pixel in range(len(flags)):
        count = np.int32(0)
        for band in range(flags.shape[1]):
            count = np.int32(count + flags[pixel, band])
        counts[pixel] = count


def median(values: Array) -> Array:
    """Along the last axis. Sorting is vectorised, and several times as fast as NumPy's median."""
    ordered, size = values.copy(order="C"), values.shape[-1]
    ordered.sort()
    return (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2


def median_of_few(arrays: Array) -> Array:
    """Along a short first axis, by a sorting network of whole arrays."""
    ordered, size = list(arrays), len(arrays)
    for last in range(1, size):
        for at in range(last, 0, -1):
            pair = ordered[at - 1 : at + 1]
            ordered[at - 1 : at + 1] = np.minimum(*pair), np.maximum(*pair)
    return np.asarray((ordered[(size - 1) // 2] + ordered[size // 2]) / 2)


def running_median(values: Array, reach: int) -> Array:
    """Down the rows of a table. Many times as fast as SciPy's median filter."""
    padded = np.pad(values, ((reach, reach), (0, 0)), "reflect")
    medians = np.empty(values.shape)
    _running_median(np.fmin(padded, np.inf, dtype=float, order="C"), medians)  # NaN sorts last
    return medians.astype(values.dtype, copy=False)


@kernel
def _running_median(padded: Array, medians: Array) -> None:
    """Keeps each column's window sorted, with no branch, so that the columns vectorise."""
    size, width = len(padded) - len(medians) + 1, padded.shape[1]
    ordered, carried = np.full((size + 1, width), np.inf), np.empty(width)
    for row in range(len(padded)):
        for k in range(size if row >= size else 0):  # the oldest value goes
            own, above, oldest = ordered[k], ordered[k + 1], padded[row - size]
            for j in range(width):
                own[j] = own[j] if own[j] < oldest[j] else above[j]
        for j in range(width):
            carried[j] = padded[row, j]
        for k in range(size):  # and the new one sinks to its place
            own = ordered[k]
            for j in range(width):
                own[j], carried[j] = min(own[j], carried[j]), max(own[j], carried[j])
        for j in range(width if row >= size - 1 else 0):
            medians[row - size + 1, j] = ordered[size // 2, j]


def mirrored(places: Array, count: int) -> Array:
    """Indices beyond either end of an axis, reflected into it."""
    return np.abs(count - 1 - np.abs(count - 1 - np.abs(places))) % count


def corners(block: Array) -> list[Array]:
    """The four pixels of each 2 × 2 square."""
    rows, columns = (size // 2 * 2 for size in block.shape[:2])
    return [block[i:rows:2, j:columns:2] for i in (0, 1) for j in (0, 1)]


def length(span: slice) -> int:
    return int(span.stop - span.start)


def widened(span: slice, margin: int, size: int) -> slice:
    return slice(max(span.start - margin, 0), min(span.stop + margin, size))


def relative(span: slice, outer: slice) -> slice:
    """Where `span` lies in an array that covers `outer`."""
    return slice(span.start - outer.start, span.stop - outer.start, span.step)


def with_margin(window: Window, margin: int, shape: tuple[int, ...]) -> tuple[Window, Window]:
    """The widened window, and where the given one lies in it."""
    outer = widened(window[0], margin, shape[0]), widened(window[1], margin, shape[1])
    return outer, (relative(window[0], outer[0]), relative(window[1], outer[1]))


def spans(size: int, most: int, start: int = 0) -> list[slice]:
    """Split `size` items into the fewest near-equal runs of at most `most`."""
    count = -(-size // max(most, 1))
    return [slice(start + size * i // count, start + size * (i + 1) // count) for i in range(count)]


def blocks(shape: tuple[int, ...], paired: bool = False) -> list[Window]:
    """Windows that stay in the cache, yet are large enough to show spatial structure."""
    columns = spans(shape[1], 128)
    cut = paired_row_blocks if paired and len(columns) == 1 else row_blocks
    return list(product(cut((shape[0], length(columns[0]), shape[2])), columns))


def row_blocks(shape: tuple[int, ...], start: int = 0) -> list[slice]:
    """Runs of whole rows, as few as the cache asks for but about 16 at least.

    Nor has one far fewer pixels than bands, or its bands' products would be larger than itself.
    """
    rows, columns, bands = shape[:3]
    return spans(rows, max(16, BLOCK_VALUES // (columns * bands), bands // columns), start)


def paired_row_blocks(shape: tuple[int, ...], start: int = 0) -> list[slice]:
    """The same, but an odd few become one more, so that no core waits for the last.

    Not for passes that take fibres' means block by block: in shorter blocks, they lose up to 1 dB.
    """
    count = len(runs := row_blocks(shape, start))
    if count in (1, 3, 5) and shape[0] >= max(20, shape[2] // shape[1]) * (count + 1):
        return spans(shape[0], -(-shape[0] // (count + 1)), start)
    return runs
