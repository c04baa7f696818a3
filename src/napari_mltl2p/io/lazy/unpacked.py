"""Compressed values that are read again and again, decoded once into a temporary file."""

import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, product
from typing import IO

import numpy as np

from .window import Key, spans

LEAST_BLOCK = 4 * 2**20  # bytes: small chunks are kept together
Corner = tuple[int, ...]


class Unpacked:
    """Blocks of whole chunks. One is kept from its second use on, while the disk has room."""

    def __init__(self, shape: Sequence[int], dtype: np.dtype, chunks: Sequence[int]) -> None:
        self.shape, self.dtype, self.block = shape, dtype, [*map(min, chunks, shape)]
        for axis in reversed(range(len(shape))):
            times = math.ceil(LEAST_BLOCK / (math.prod(self.block) * dtype.itemsize))
            self.block[axis] = min(self.block[axis] * times, shape[axis])
        self._used: set[Corner] = set()
        self._offsets: dict[Corner, int] = {}
        self._file: IO[bytes] | None = None
        self._has_room, self._lock = True, threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Unpacked, (self.shape, self.dtype, self.block)

    def read(self, key: Key, decode: Callable[[Key], np.ndarray]) -> np.ndarray:
        wanted = spans(self.shape, key)
        pieces = [tuple(zip(*p, strict=True)) for p in product(*map(_runs, wanted, self.block))]
        corners = {corner for corner, _, _ in pieces}
        is_new = corners.isdisjoint(self._used)
        self._used |= corners
        if is_new or not self._has_room:
            return decode(key)
        values = np.empty([*map(len, wanted)], self.dtype)
        for corner, there, here in pieces:
            values[here] = self._block(corner, decode)[there]
        return values

    def _block(self, corner: Corner, decode: Callable[[Key], np.ndarray]) -> np.ndarray:
        key = tuple(slice(at, at + size) for at, size in zip(corner, self.block, strict=True))
        with self._lock:
            if self._file and corner in self._offsets:
                shape = tuple(map(len, spans(self.shape, key)))
                return np.memmap(self._file, self.dtype, "r", self._offsets[corner], shape)
            values = np.ascontiguousarray(decode(key), self.dtype)
            try:
                self._keep(corner, values)
            except OSError:
                self._has_room = False
            return values

    def _keep(self, corner: Corner, values: np.ndarray) -> None:
        # As much again must stay free, for the run's own temporary files.
        if (
            shutil.disk_usage(tempfile.gettempdir()).free
            < 2 * math.prod(self.shape) * values.itemsize
        ):
            raise OSError
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="mltl2p-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        offset = self._file.seek(0, 2)
        self._file.write(values.reshape(-1).view("u1").data)
        self._file.flush()
        self._offsets[corner] = offset


def _runs(span: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """For each block along an axis: its start, what is wanted of it, and where that goes."""
    done = 0
    for number, group in groupby(span, lambda index: index // size):
        run, start = list(group), number * size
        there = slice(run[0] - start, run[-1] - start + 1, span.step)
        yield start, there, slice(done, done + len(run))
        done += len(run)
