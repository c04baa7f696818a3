"""A cube's values in the type that they are saved in, a block of rows at a time."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..lazy.views import holds
from ..lazy.window import Key, row_blocks
from ..model.cube import Cube
from ..model.errors import warn
from ..sidecars.stored import flag_attributes

TYPES = ("float32", "float64", *(f"{u}int{bits}" for bits in (8, 16, 32, 64) for u in ("u", "")))
WIDER = {"bool": "uint8", "float16": "float32"}
FEWEST_LEVELS = 4
COPIES = 10  # of a block, at most, while it is computed, converted and written


def saved_type(cube: Cube, dtype: DTypeLike | None) -> np.dtype:
    """The type meant by `dtype`, which may be ``"source"``; None is float32, but for flags."""
    is_flags = cube.data.dtype.kind == "u" and flag_attributes(cube.metadata, cube.data.dtype)
    if (isinstance(dtype, str) and dtype == "source") or (dtype is None and is_flags):
        dtype = cube.source_dtype or cube.data.dtype
    try:
        name = np.dtype("float32" if dtype is None else dtype).name
    except TypeError:
        name = str(dtype)
    if WIDER.get(name, name) not in TYPES:
        raise ValueError(f"Cannot save as {name}; choose source, {', '.join(TYPES)}.")
    return np.dtype(WIDER.get(name, name))


class Conversion:
    """Iterate for the blocks. `saved` describes them, and `clipped` counts what did not fit."""

    def __init__(
        self, cube: Cube, dtype: np.dtype, progress: Callable[[int, int], None] | None, memory: int
    ) -> None:
        self.cube, self.dtype, self.progress, self.memory = cube, dtype, progress, memory
        self.clipped = 0
        self._range, self._was_rounded = (math.inf, -math.inf), False
        limits: np.finfo | np.iinfo = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        self.low, self.high = limits.min, limits.max
        blank = np.broadcast_to(dtype.type(0), cube.data.shape)
        self.saved = dataclasses.replace(cube, data=blank, nodata=self._saved_nodata())

    @property
    def height(self) -> int:
        """The rows of a block."""
        _, columns, bands = self.cube.data.shape
        row = columns * bands * max(4, self.dtype.itemsize, self.cube.data.dtype.itemsize)
        return min(max(self.memory // (COPIES * row), 1), next(row_blocks(self.saved.data)).stop)

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        count, height = self.cube.data.shape[0], self.height
        for rows in (slice(top, min(top + height, count)) for top in range(0, count, height)):
            yield rows, self._converted(np.asanyarray(self.cube.data[rows, :, :]))
            if self.progress:
                self.progress(rows.stop, count)

    def tiles(self, height: int, width: int) -> Iterator[tuple[Key, np.ndarray]]:
        """The values in tiles instead. A compressed tile that is written twice wastes its room."""
        rows, columns, _ = self.cube.data.shape
        for top in range(0, rows, height):
            bottom = min(top + height, rows)
            for left in range(0, columns, width):
                key = np.s_[top:bottom, left : min(left + width, columns), :]
                yield key, self._converted(np.asanyarray(self.cube.data[key]))
            if self.progress:
                self.progress(bottom, rows)

    def warn_of_harm(self, path: Path) -> None:
        """Say, once all is written, what the type did to the values."""
        if self.clipped:
            warn(
                f"{path}: {self.clipped} values lay outside the range of {self.dtype} and were "
                "clipped. Save as a floating-point type to keep them."
            )
        # Rounding leaves next to nothing of reflectances from 0 to 1.
        if self._was_rounded and 0 < self._range[1] - self._range[0] < FEWEST_LEVELS:
            warn(
                f"{path}: rounding to {self.dtype} left only a few distinct values. Save as a "
                "floating-point type to keep the detail."
            )

    def _saved_nodata(self) -> float | None:
        nodata = self.cube.nodata
        if nodata is None:
            return None
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                value = float(self.dtype.type(nodata))
            return value if math.isfinite(value) or value == nodata else math.nan
        if math.isnan(nodata) and self.dtype == self.cube.source_dtype:  # it had a mask instead
            return float(self.low or self.high)
        return nodata if holds(self.dtype, nodata) else None

    def _converted(self, block: np.ndarray) -> np.ndarray:
        if block.dtype == self.dtype and not np.ma.is_masked(block):
            return np.asarray(block)
        nodata, marker = self.cube.nodata, self.saved.nodata
        if nodata is not None and marker is not None and not np.ma.is_masked(block):
            with np.errstate(over="ignore"):
                used = np.flatnonzero((block != float(nodata)).any(axis=(0, 2)))
            if used.size and (span := slice(used[0], used[-1] + 1)) != slice(0, block.shape[1]):
                values = np.full(block.shape, marker, self.dtype)  # most of a flight's map
                values[:, span] = self._converted(block[:, span])
                return values
        missing, block = np.ma.getmaskarray(block).copy(), np.asarray(block)
        with np.errstate(over="ignore"):
            if nodata is not None:
                missing |= block == float(nodata)
            if self.dtype.kind == "f":
                values = block.astype(self.dtype)
                beyond = np.isinf(values) & np.isfinite(block) & ~missing
                values[beyond] = np.copysign(self.high, values[beyond])
                self.clipped += int(beyond.sum())
            else:
                missing |= ~np.isfinite(block)
                values = self._whole(block, missing)
        if missing.any():
            if marker is None and self.dtype.kind != "f":
                raise ValueError(
                    f"The cube has missing values, and no no-data value that {self.dtype} can "
                    "hold. Save it as float32."
                )
            np.copyto(values, math.nan if marker is None else marker, "unsafe", missing)
        return values

    def _whole(self, block: np.ndarray, missing: np.ndarray) -> np.ndarray:
        rounded = np.rint(block) if block.dtype.kind == "f" else block.copy()
        np.copyto(rounded, rounded.dtype.type(0), where=missing)
        is_narrow = self._range[1] - self._range[0] < FEWEST_LEVELS  # once wide, it stays so
        if is_narrow and block.dtype.kind == "f" and (present := block[~missing]).size:
            self._range = min(self._range[0], present.min()), max(self._range[1], present.max())
            self._was_rounded |= bool((present != rounded[~missing]).any())
        # `high` itself may have no exact float, but high + 1 is a power of two.
        if rounded.min(initial=0) >= self.low and rounded.max(initial=0) < self.high + 1:
            values = rounded.astype(self.dtype)
        else:
            below, above = rounded < self.low, rounded >= self.high + 1
            values = np.where(below | above, 0, rounded).astype(self.dtype)
            values[below], values[above] = self.low, self.high
            self.clipped += int(below.sum() + above.sum())
        if (marker := self.saved.nodata) is not None:  # a measured value must not become no-data
            values[values == marker] = int(marker) + (1 if marker < self.high else -1)
        return values
