"""Arrays that stay in their files. They pickle, and open the file for each read."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from .errors import FileError, blaming, require_size

MAPPED_BYTES = 32 * 2**20
Key = tuple[slice, ...]
Blocks = Iterable[tuple[slice, np.ndarray]]  # runs of rows, and their values


class Source:
    """An array in a file, indexed by one forward slice an axis."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: Any) -> None:
        self.path = path.absolute()
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype)
        self._stamp = self._current_stamp()

    def __getitem__(self, key: Key) -> np.ndarray:
        if self._current_stamp() != self._stamp:
            raise FileError(f"{self.path} has changed since it was opened. Open it again.")
        with blaming(self.path):
            return self.read(key)

    def read(self, key: Key) -> np.ndarray:
        raise NotImplementedError

    def _current_stamp(self) -> tuple[int, int] | None:
        status = self.path.stat()
        return (status.st_size, status.st_mtime_ns) if self.path.is_file() else None


class RawSource(Source):
    """Values in C order from a byte offset on."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: Any, offset: int) -> None:
        super().__init__(path, shape, dtype)
        self.offset = offset
        self.end = offset + math.prod(self.shape) * self.dtype.itemsize
        require_size(path, self.end)

    def read(self, key: Key) -> np.ndarray:
        # Mapped pages count as the process's memory, so map a little at a time.
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = np.empty([len(span) for span in spans], self.dtype.newbyteorder("="))
        plane = math.prod(self.shape[1:]) * self.dtype.itemsize
        count = max(1, MAPPED_BYTES // (plane * spans[0].step))
        with self.path.open("rb") as file:
            for at in range(0, len(values), count):
                run = spans[0][at : at + count]
                shape = (run[-1] - run[0] + 1, *self.shape[1:])
                mapped = np.memmap(file, self.dtype, "r", self.offset + run[0] * plane, shape)
                values[at : at + count] = mapped[:: run.step, *key[1:]]
                del mapped
        return values


class WholeSource(Source):
    """An array that can only be read whole: it is, once, when first needed."""

    def __init__(
        self, path: Path, shape: Sequence[int], dtype: Any, load: Callable[[], np.ndarray]
    ) -> None:
        super().__init__(path, shape, dtype)
        self._load = load
        self._values: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_values": None}

    def read(self, key: Key) -> np.ndarray:
        if self._values is None:
            self._values = self._load()
        return self._values[key]


class Stack:
    """2-D arrays of one shape and type, as (array, row, column)."""

    def __init__(self, planes: Sequence[Any]) -> None:
        self.planes = planes
        self.shape, self.dtype = (len(planes), *planes[0].shape), planes[0].dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        return np.stack([plane[key[1:]] for plane in self.planes[key[0]]])


def write_raw(file: IO[bytes], rows: int, order: Sequence[int], blocks: Blocks) -> None:
    """Write a cube from the file's position on, little-endian, with its axes in this order."""
    start = file.tell()
    for part, block in blocks:
        stored = np.ascontiguousarray(block.transpose(order), block.dtype.newbyteorder("<"))
        for index, plane in enumerate([stored] if order[0] == 0 else stored):
            file.seek(start + (index * rows + part.start) * plane[0].nbytes)
            file.write(plane.data)
