"""HDF5, and NetCDF-4, which is built on it."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from . import stored
from .candidate import Candidate
from .cube import AXES, Cube
from .sources import Blocks, Key, Source
from .variables import Variable, find_among

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


class DatasetSource(Source):
    """One data set."""

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        is_complex = len(dataset.dtype.names or ()) == 2 and "real" in dataset.dtype.names
        super().__init__(path, dataset.shape, complex if is_complex else dataset.dtype)
        self.name = dataset.name

    def read(self, key: Key) -> np.ndarray:
        with h5py.File(self.path, "r") as file:
            return file[self.name][key]


def find(path: Path) -> list[Candidate]:
    """The cubes in any group."""
    with h5py.File(path, "r") as file:
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))
        return find_among([variable for node in nodes for variable in _variables(path, node)])


def _variables(path: Path, node: Any) -> Iterator[Variable]:
    attributes = dict(_attributes(node))
    if isinstance(node, h5py.Group):
        for name, value in attributes.items():
            yield Variable(f"{node.name}/{name}".lstrip("/"), np.asarray(value))
    elif isinstance(node, h5py.Dataset) and node.shape is not None:
        if BARE_DIMENSION in str(attributes.get("NAME")):
            return
        if (
            node.ndim >= 3
            and node.dtype.kind in "iuf"
            and node.dtype.itemsize > 1
            and node.fillvalue
        ):
            attributes.setdefault("_FillValue", node.fillvalue)
        names = tuple(map(_dimension_name, node.dims)) if node.ndim >= 2 else ()
        yield Variable(node.name.lstrip("/"), DatasetSource(path, node), attributes, names)


def _attributes(node: Any) -> Iterator[tuple[str, Any]]:
    for name in node.attrs:
        try:
            value = node.attrs[name]
        except (OSError, TypeError):  # a type that h5py cannot read is none that is needed here
            continue
        yield name, value


def _dimension_name(dimension: Any) -> str:
    return dimension.label or (dimension[0].name if len(dimension) else "")


class _Guarded(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close the file after one and later crashes."""

    failure: BaseException | None = None

    def write(self, values: Any) -> int:
        left = memoryview(values).cast("B")
        size = len(left)
        with self._holding_back():
            while left and not self.failure:
                left = left[super().write(left) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._holding_back():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _holding_back(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyboardInterrupt) as error:
            self.failure = self.failure or error


@contextmanager
def creating(path: Path, blocks: Blocks, **options: Any) -> Iterator[tuple[h5py.File, Blocks]]:
    """A new file, and the blocks to put in it, which end early if a write has failed."""
    with _Guarded(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", **options) as file:
                yield file, takewhile(lambda _: not raw.failure, blocks)
        finally:
            if raw.failure:
                raise raw.failure


def write(path: Path, cube: Cube, blocks: Blocks) -> None:
    """Write `data` as (rows, columns, bands), with its metadata beside it."""
    with creating(path, blocks) as (file, blocks):
        for name, value in stored.plain_values(cube).items():
            file[name] = value
        file[stored.NAME] = stored.to_json(cube)
        data = file.create_dataset("data", cube.data.shape, cube.data.dtype)
        for dimension, name in zip(data.dims, AXES, strict=True):
            dimension.label = name
        if cube.nodata is not None:
            data.attrs["_FillValue"] = np.array(cube.nodata, cube.data.dtype)
        if cube.wavelengths is not None and cube.wavelength_units:
            file["wavelengths"].attrs["units"] = cube.wavelength_units
        for rows, block in blocks:
            data[rows] = block
