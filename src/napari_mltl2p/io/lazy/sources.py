"""Arrays that stay in their files. They pickle, and open the file for each read."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.typing import DTypeLike

from ..model.errors import FileError, blaming, require_size
from ..writing.drafts import is_draft
from .unpacked import LEAST_BLOCK, Unpacked
from .window import Key, spans

MAPPED_BYTES = 32 * 2**20
Blocks = Iterable[tuple[slice, np.ndarray]]  # runs of rows, and their values


def stamp(path: Path) -> tuple[int, int] | None:
    """What changes when a file does."""
    status = path.stat()
    return (status.st_size, status.st_mtime_ns) if path.is_file() else None


class StoredArray:
    """An array in a file, indexed by one forward slice an axis.

    `chunks` is the shape of what is compressed together, and `others` are further files that the
    values depend on.
    """

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: DTypeLike,
        chunks: Sequence[int] | None = None,
        others: Iterable[Path] = (),
    ) -> None:
        self.path = path.absolute()
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype)
        self.is_fixed = not is_draft(self.path)
        files = (self.path, *filter(Path.exists, others)) if self.is_fixed else ()
        self._stamps = {file.absolute(): stamp(file) for file in files}
        is_large = math.prod(self.shape) * self.dtype.itemsize > LEAST_BLOCK
        is_kept = self.is_fixed and is_large and self.dtype.kind in "biuf"
        self._unpacked = Unpacked(self.shape, self.dtype, chunks) if chunks and is_kept else None

    def __getitem__(self, key: Key) -> np.ndarray:
        try:
            with blaming(self.path):
                return self._unpacked.read(key, self.read) if self._unpacked else self.read(key)
        finally:  # afterwards, as it may be replaced during the read
            if self.has_changed(key):
                raise FileError(
                    f"{self.path} has changed or gone since it was opened. Open it again."
                )

    def has_changed(self, key: Key) -> bool:
        """Whether the files that hold these values are no longer those that were opened."""
        return any(not file.exists() or stamp(file) != was for file, was in self._stamps.items())

    def read(self, key: Key) -> np.ndarray:
        raise NotImplementedError

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        raise FileError(f"{self.path.name} cannot be changed in place. Save in another format.")


class RawSource(StoredArray):
    """Values in C order from a byte offset on. `strides`, in bytes, allow for gaps."""

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: DTypeLike,
        offset: int,
        strides: Sequence[int] = (),
    ) -> None:
        super().__init__(path, shape, dtype)
        size, axes = self.dtype.itemsize, range(len(shape))
        self.strides = tuple(strides or (size * math.prod(self.shape[at + 1 :]) for at in axes))
        self.offset, self.end = offset, offset + self._length(self.shape)
        require_size(path, self.end)

    def _length(self, shape: Sequence[int]) -> int:
        last = sum((size - 1) * stride for size, stride in zip(shape, self.strides, strict=True))
        return last + self.dtype.itemsize if all(shape) else 0

    def read(self, key: Key) -> np.ndarray:
        values = np.empty([*map(len, spans(self.shape, key))], self.dtype.newbyteorder("="))
        for part, mapped in self._mapped(key, "r"):
            values[part] = mapped
        return values

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        for part, mapped in self._mapped(key, "r+"):
            mapped[...] = values[part]

    def _mapped(self, key: Key, mode: Literal["r", "r+"]) -> Iterator[tuple[slice, np.ndarray]]:
        # Mapped pages count as the process's memory, so map a little at a time.
        planes = range(self.shape[0])[key[0]]
        size = self.strides[0]
        count = max(1, MAPPED_BYTES // (size * planes.step))
        with self.path.open(f"{mode}b") as file:
            for at in range(0, len(planes), count):
                run = planes[at : at + count]
                shape = (run[-1] - run[0] + 1, *self.shape[1:])
                raw = np.memmap(file, "u1", mode, self.offset + run[0] * size, self._length(shape))
                mapped = np.ndarray(shape, self.dtype, raw, strides=self.strides)
                yield slice(at, at + count), mapped[:: run.step, *key[1:]]


class WholeSource(StoredArray):
    """An array that can only be read whole: it is, once, when first needed."""

    def __init__(
        self, path: Path, shape: Sequence[int], dtype: DTypeLike, load: Callable[[], np.ndarray]
    ) -> None:
        super().__init__(path, shape, dtype)
        self._load = load
        self._values: np.ndarray | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_values": None}

    def read(self, key: Key) -> np.ndarray:
        if self._values is None:
            self._values = self._load()
        return self._values[key]

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        """Change the values in memory. To write them back is up to their format."""
        self._values = np.asarray(self.read(()), self.dtype)
        self._values[key] = values


def write_raw(file: IO[bytes], rows: int, order: Sequence[int], blocks: Blocks) -> None:
    """Write a cube from the file's position on, little-endian, with its axes in this order."""
    start = file.tell()
    for part, block in blocks:
        stored = np.ascontiguousarray(block.transpose(order), block.dtype.newbyteorder("<"))
        for index, plane in enumerate([stored] if order[0] == 0 else stored):
            file.seek(start + (index * rows + part.start) * plane[0].nbytes)
            file.write(plane.data)
