"""HDF5, and NetCDF-4, which is built on it."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from ..conventions.variables import Variable, as_variables
from ..lazy.sources import Blocks, StoredArray
from ..lazy.window import Key
from ..model.axes import AXES
from ..model.cube import Cube
from ..model.errors import FileError, extra
from ..sidecars import stored
from ..sidecars.record import ATTRIBUTE
from .candidate import Candidate, Sign
from .container import find_among, refuse

if TYPE_CHECKING:
    from typing_extensions import Buffer

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
PLAIN = (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.STRING, h5py.h5t.ENUM, h5py.h5t.ARRAY)
FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "zstd"}


class DatasetSource(StoredArray):
    """One data set."""

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        is_complex = len(dataset.dtype.names or ()) == 2 and "real" in dataset.dtype.names
        self.name, plan = dataset.name, dataset.id.get_create_plist()
        self.filters = [plan.get_filter(at)[0] for at in range(plan.get_nfilters())]
        parts = [part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
        self.elsewhere = {*parts, *(os.fsdecode(part[0]) for part in dataset.external or ())}
        chunks = dataset.chunks if self.filters else None
        others = (path.parent / name for name in self.elsewhere)
        super().__init__(
            path, dataset.shape, complex if is_complex else dataset.dtype, chunks, others
        )

    def read(self, key: Key) -> np.ndarray:
        self._require_filters()
        for name in self.elsewhere:  # HDF5 would give fill values for what it cannot find
            if not (self.path.parent / name).exists():
                raise FileError(
                    f"{self.path}: the values of {self.name} are in {name}, which is missing. "
                    "Put that file beside it."
                )
        with h5py.File(self.path, "r") as file:
            return file[self.name][key]

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        self._require_filters()
        with _Guarded(self.path, "r+") as raw, h5py.File(raw, "r+") as file:
            file[self.name][key] = values

    def _require_filters(self) -> None:
        for code in (code for code in self.filters if not h5py.h5z.filter_avail(code)):
            cause = f"{self.path} is compressed with the filter {FILTERS.get(code, code)}"
            extra("hdf5plugin", "filters", cause)
            if not h5py.h5z.filter_avail(code):
                raise FileError(f"{cause}, which is not read. Rewrite it with h5repack -f GZIP=4.")


def find(path: Path) -> list[Candidate]:
    """The cubes in any group."""
    with h5py.File(path, "r") as file:
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))
        variables = [variable for node in nodes for variable in _variables(path, node)]
        links = [link for node in nodes for link in _external_links(node)]
    found = find_among(variables, signer(path, variables))
    if links and all(cube.minor for cube in found):
        raise FileError(
            f"{path} holds no cube itself, but an external link to {links[0].path} in "
            f"{links[0].filename}. Open that file."
        )
    return found or refuse(path, variables)


def _external_links(node: h5py.HLObject) -> list[h5py.ExternalLink]:
    names = list(node.id) if isinstance(node, h5py.Group) else []
    external = (n for n in names if node.id.links.get_info(n).type == h5py.h5l.TYPE_EXTERNAL)
    return [node.get(name, getlink=True) for name in external]


def signer(path: Path, variables: list[Variable]) -> Sign | None:
    """What signs a copy; None if writing to the copy could change other files."""
    is_whole = not any(getattr(variable.array, "elsewhere", ()) for variable in variables)
    return partial(_sign, path) if is_whole else None


def _sign(path: Path, record: str) -> None:
    with _Guarded(path, "r+") as raw, h5py.File(raw, "r+") as file:
        file.attrs[ATTRIBUTE] = np.bytes_(record)


def _variables(path: Path, node: h5py.HLObject) -> Iterator[Variable]:
    attributes = dict(_attributes(node))
    if isinstance(node, h5py.Group):
        yield from as_variables(attributes, node.name)
    elif isinstance(node, h5py.Dataset) and node.shape is not None and _has_type(node):
        if BARE_DIMENSION in str(attributes.get("NAME")):
            return
        is_image = node.ndim >= 2 and node.dtype.kind in "iuf" and node.dtype.itemsize > 1
        if is_image and _has_fill(node) and node.fillvalue and "_Unsigned" not in attributes:
            attributes.setdefault("_FillValue", node.fillvalue)
        names = _dimension_names(node)
        yield Variable(node.name.lstrip("/"), DatasetSource(path, node), attributes, names)


def _has_fill(dataset: h5py.Dataset) -> bool:
    return dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED


def _has_type(dataset: h5py.Dataset) -> bool:
    """NumPy lacks some of HDF5's types, which only matters in what could be the cube."""
    try:
        return dataset.dtype is not None
    except (TypeError, ValueError):
        if dataset.ndim >= 3:
            raise
        return False


def _attributes(node: h5py.HLObject) -> Iterator[tuple[str, object]]:
    """Only numbers and text are needed, and h5py crashes on some lists of references."""
    for name in node.attrs:
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            if node.attrs.get_id(name).get_type().get_class() in PLAIN:
                yield name, node.attrs[name]


def _dimension_names(dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.is_scale:
        return (dataset.name,) if dataset.ndim == 1 else ()
    return tuple(axis.label or (axis[0].name if len(axis) else "") for axis in dataset.dims)


class _Guarded(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close the file after one and later crashes."""

    failure: BaseException | None = None

    def write(self, values: "Buffer") -> int:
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

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.failure:
            raise self.failure

    @contextmanager
    def _holding_back(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyboardInterrupt) as error:
            self.failure = self.failure or error


@contextmanager
def creating(path: Path, blocks: Blocks) -> Iterator[tuple[io.FileIO, Blocks]]:
    """A new file for HDF5, and the blocks to put in it, which end early if a write has failed."""
    with _Guarded(path, "w+") as raw:
        yield raw, takewhile(lambda _: not raw.failure, blocks)


def write(path: Path, cube: Cube, blocks: Blocks) -> None:
    """Write `data` as (rows, columns, bands), with its metadata beside it."""
    with creating(path, blocks) as (raw, blocks), h5py.File(raw, "w") as file:
        for name, value in stored.plain_values(cube.metadata).items():
            file[name] = value
        file[stored.NAME] = stored.to_json(cube.metadata, cube.data.shape)
        data = file.create_dataset("data", cube.data.shape, cube.data.dtype)
        for dimension, name in zip(data.dims, AXES, strict=True):
            dimension.label = name
        if cube.nodata is not None:
            data.attrs["_FillValue"] = np.array(cube.nodata, cube.data.dtype)
        data.attrs.update(stored.flag_attributes(cube.metadata, cube.data.dtype))
        if cube.wavelengths is not None and cube.wavelength_units:
            file["wavelengths"].attrs["units"] = cube.wavelength_units
        for rows, block in blocks:
            data[rows] = block
