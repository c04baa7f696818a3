"""Zarr stores on this machine's disks. Versions 2 and 3 are read; version 2 is written."""

import base64
import dataclasses
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..conventions.layout import CONVENTIONS, cf_variables
from ..conventions.variables import Variable, as_variables
from ..lazy.sources import Blocks, StoredArray
from ..lazy.window import Key, spans
from ..model.cube import Cube
from ..model.errors import FileError, warn
from ..sidecars.record import ATTRIBUTE
from .candidate import Candidate
from .container import find_among, refuse

if TYPE_CHECKING:
    import zarr

MARKS = (".zgroup", ".zarray", "zarr.json")
DIMENSIONS = "_ARRAY_DIMENSIONS"  # xarray's attribute, which version 3 has a field for
OME_AXES = {"t": "time", "c": "channel", "z": "depth"}
CHUNK = (16, 256, 1024)
COMPRESSOR: dict[str, str | int] = {"id": "zstd", "level": 1}  # GDAL lacks Blosc, an older default


class ArraySource(StoredArray):
    """One array."""

    def __init__(self, path: Path, array: "zarr.Array") -> None:
        self.name, self.home = array.path, path.absolute() / array.path
        marks = (self.home / mark for mark in MARKS)
        super().__init__(path, array.shape, array.dtype, array.chunks, marks)
        self.stored, self.encoding = array.shards or array.chunks, array.metadata
        self.newest = max(map(_written, self.home.rglob("*")), default=0)

    def has_changed(self, key: Key) -> bool:
        """A chunk can be rewritten by itself, and is then the newest file."""
        wanted = zip(spans(self.shape, key), self.stored, strict=True)
        chunks = product(*({index // size for index in span} for span, size in wanted))
        files = (self.home / self.encoding.encode_chunk_key(chunk) for chunk in chunks)
        is_rewritten = self.is_fixed and any(_written(file) > self.newest for file in files)
        return is_rewritten or super().has_changed(key)

    def read(self, key: Key) -> np.ndarray:
        return np.asarray(self._array("r")[key])

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        self._array("r+")[key] = values

    def _array(self, mode: str) -> "zarr.Array":
        import zarr

        return zarr.open_array(self.path, path=self.name, mode=mode)


def _written(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:  # a chunk that holds only the fill value
        return 0


def is_store(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / mark).is_file() for mark in MARKS)


def find(path: Path) -> list[Candidate]:
    """The cubes in any group."""
    import zarr

    root = zarr.open(path.absolute(), mode="r", use_consolidated=False)
    below = root.members(max_depth=None) if isinstance(root, zarr.Group) else ()
    if isinstance(root, zarr.Array) and is_store(path.absolute().parent):
        warn(f"{path} is one array of a store. Open {path.absolute().parent} for its coordinates.")
    variables = _system_beside(path)
    axes: dict[str, list[str]] = {}
    reduced: list[str] = []
    for node in (root, *(node for _, node in below)):
        if isinstance(node, zarr.Group):
            variables += as_variables(node.attrs, node.path)
            for levels, names in _ome_images(node):
                axes |= dict.fromkeys(levels, names)
                reduced += levels[1:]
        elif "pickle" in repr(node.metadata.to_dict() | {"attributes": None}).lower():
            raise FileError(
                f"{path} holds pickled objects, which are never loaded because they can run code. "
                "Save plain arrays of numbers."
            )
        else:
            variables.append(_variable(path, node, axes.get(node.path, [])))
    found = find_among(variables, partial(_sign, path, bool(reduced))) or refuse(path, variables)
    return [dataclasses.replace(cube, minor=cube.minor or cube.name in reduced) for cube in found]


def _system_beside(path: Path) -> list[Variable]:
    """The coordinate system of a cube that GDAL wrote, which it keeps in a file of its own."""
    text = "".join(file.read_text("utf-8", "replace") for file in path.glob("pam.aux.xml"))
    systems = set(re.findall(r"<SRS[^>]*>([^<]*)", text))
    return as_variables({"crs_wkt": systems.pop()}) if len(systems) == 1 else []


def _ome_images(group: "zarr.Group") -> Iterator[tuple[list[str], list[str]]]:
    """Each OME-Zarr image's levels, largest first, and its dimensions: five in early versions."""
    attributes: dict = dict(group.attrs)
    with suppress(AttributeError, KeyError, TypeError):  # others use the name `multiscales` too
        for image in attributes.get("ome", attributes)["multiscales"]:
            names = [a if isinstance(a, str) else a["name"] for a in image.get("axes", "tczyx")]
            levels = [f"{group.path}/{level['path']}".lstrip("/") for level in image["datasets"]]
            yield levels, [OME_AXES.get(axis, axis) for axis in names]


def _variable(path: Path, array: "zarr.Array", ome_axes: list[str]) -> Variable:
    attributes: dict = dict(array.attrs)
    names = attributes.get(DIMENSIONS) or getattr(array.metadata, "dimension_names", None) or ()
    names = ome_axes if len(ome_axes) == array.ndim else names
    if isinstance(fill := attributes.get("_FillValue"), str) and fill.endswith("="):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")  # xarray's floats
    if isinstance(system := attributes.get("_CRS"), dict):  # as GDAL writes it
        attributes["crs_wkt"] = system.get("wkt", "")
    # Zarr's default of 0 marks nothing, except where xarray wrote version 2.
    if array.metadata.fill_value is not None and (array.fill_value or DIMENSIONS in attributes):
        attributes.setdefault("_FillValue", array.fill_value)
    source = ArraySource(path, array)
    return Variable(array.path or "data", source, attributes, tuple(name or "" for name in names))


def _sign(path: Path, is_pyramid: bool, record: str) -> None:
    import zarr

    if is_pyramid:
        warn("The other levels of the copy still show the input. Build its pyramid again.")
    root = zarr.open(path.absolute(), mode="r+")
    root.attrs[ATTRIBUTE] = record
    if (path / ".zmetadata").exists():
        zarr.consolidate_metadata(path.absolute(), zarr_format=2)


def write(path: Path, cube: Cube, blocks: Blocks, height: int) -> None:
    """Write a store by the CF conventions, as xarray does. No chunk is higher than a block."""
    import zarr

    data, *coordinates = cf_variables(cube.data, cube.metadata)
    root = zarr.create_group(path, zarr_format=2, attributes=dict(CONVENTIONS))
    block = (data.array.shape[0], height, data.array.shape[2])
    for variable in (*coordinates, data):
        attributes = {name: np.asarray(v).tolist() for name, v in variable.attributes.items()}
        array = root.create_array(
            variable.name,
            shape=variable.array.shape,
            dtype=variable.array.dtype,
            chunks=tuple(map(min, block, CHUNK)) if variable is data else "auto",
            fill_value=attributes.pop("_FillValue", None),
            attributes=attributes | {DIMENSIONS: list(variable.dimensions)},
            compressors=COMPRESSOR,
            config={"write_empty_chunks": True},
        )
        if variable is not data:
            array[...] = np.asarray(variable.array)
    for rows, values in blocks:
        array[:, rows] = values.transpose(2, 0, 1)
    zarr.consolidate_metadata(path, zarr_format=2)
