"""A flight's geometric look-up table (GLT): where on the sensor each pixel of a map was seen."""

import dataclasses
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from ..formats import detection, envi
from ..formats.file_names import ACCESSORIES, folders_in, is_file, natural_order
from ..formats.hdf5 import DatasetSource
from ..lazy.views import Stack
from ..lazy.window import Key, Window
from ..model.cube import Cube
from ..model.errors import FileError, blaming, explain, quietly, warn
from ..model.text import shape_text

NAME = re.compile(r"(?i)(?<![a-z])glt(?![a-z])")
# What all files of a flight line start with: AVIRIS, its successors and PRISM, and NEON's ENVI.
FLIGHT = re.compile(r"(?i)f\d{6}t\d\dp\d\d_?r\d\d|(ang|prm|av\d)\d{8}t\d{6}|NIS\d\d_\d{8}_\d{6}")
INSIDE_NEON = "GLT_Data"
# The sample and the line, in the NetCDF of EMIT and of AVIRIS-3.
PAIRS = (
    ("location/glt_x", "location/glt_y"),
    ("geolocation_lookup_table/sample", "geolocation_lookup_table/line"),
)
FILL = -9999


class Table:
    """Stored samples and lines as int32, with 0 outside the swath, however that is marked."""

    def __init__(self, stored: Window, nodata: float | None, source: Path) -> None:
        self.stored, self.nodata, self.source = stored, nodata, source
        self.shape, self.dtype = stored.shape, np.dtype("int32")

    def __getitem__(self, key: Key) -> np.ndarray:
        pairs = self.stored[key[0], key[1], :]
        # A long flight has a line −9999 among those that fill in, but no sensor has that sample.
        is_outside = np.isin(pairs[..., :1], [FILL, self.nodata or 0]) | ~np.isfinite(pairs)
        pairs = np.where(is_outside.any(axis=2, keepdims=True), 0, pairs)
        with np.errstate(invalid="ignore"):
            table = pairs.astype(self.dtype)
        if (table != pairs).any():
            raise FileError(
                f"{self.source} is no look-up table, which holds whole samples and lines. "
                "Give the GLT, not the IGM."
            )
        return table[..., key[2]]

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        raise TypeError("A flight's look-up table cannot be changed.")


def read_glt(path: str | os.PathLike[str]) -> np.ndarray:
    """Read a geometric look-up table, for ``restore(cube, glt=table)``.

    Parameters
    ----------
    path : path
        Two bands in any format that `read_cube` opens, or a product of NEON, EMIT or AVIRIS-3
        that holds a table.

    Returns
    -------
    int32 array of (rows, columns, 2)
        The sample and then the line, from 1; 0 outside the swath, and negative for in-fill.
    """
    return np.asarray(_opened(Path(path).expanduser()).data)


def with_glt(cube: Cube, path: str | os.PathLike[str] | None) -> Cube:
    """The cube with the look-up table in this file, or with none. Crop it afterwards."""
    if path is None:
        return dataclasses.replace(cube, glt=None, glt_source="")
    table = _opened(path := Path(path).expanduser())
    if misfit := _misfit(table, cube):
        raise FileError(f"{path} {misfit}. Give the table that the cube was put on its map by.")
    glt = table.data if isinstance(cube.data, Window) else np.asarray(table.data)
    return dataclasses.replace(cube, glt=glt, glt_source=path.name)


def with_own_glt(cube: Cube, file: Path) -> Cube:
    """The cube with the table that lies in its file or beside it, if there is one that fits."""
    is_inside = cube.product.startswith("NEON") and _holds_table(file)
    if cube.data.shape[2] == 2 or not (paths := [file] if is_inside else _beside(file)):
        return cube
    fitting, causes = [], []
    for path in paths:
        try:
            fitting.append(with_glt(cube, path))
        except (FileError, OSError) as error:
            causes.append(explain(error))
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        names = " and ".join(own.glt_source for own in fitting)
        causes = [f"{names} both fit it. Give one with --glt (glt= in read_cube)."]
    warn(f"No look-up table is used for {cube.source}: {causes[0]}")
    return cube


def is_table(path: Path) -> bool:
    """Whether a file is a look-up table by its name or its bands' names, and has two bands."""
    try:
        with quietly(), blaming(path):
            if path.suffix.lower() != ".hdr":
                return bool(NAME.search(path.name) and _opened(path))
            fields = envi.read_header(path)[0]
    except (FileError, OSError):
        return False
    names = f"{path.name} {fields.get('band names', '')}"
    return fields.get("bands") == "2" and bool(NAME.search(names) or path.stem.endswith("GLT"))


def _holds_table(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        return bool(file.visit(lambda name: name.endswith(INSIDE_NEON) or None))


def _beside(file: Path) -> list[Path]:
    """The headers of the tables that bear the cube's name, or else that of its flight line."""
    stem = file.name.partition(".")[0]
    for name in (f"{file.stem}_glt.hdr", f"{stem}_glt.hdr", f"{stem.removesuffix('_img')}_glt.hdr"):
        if is_file(file.with_name(name)):
            return [file.with_name(name)]
    if re.search(ACCESSORIES, file.name) or not (flight := FLIGHT.match(file.name)):
        return []
    with suppress(PermissionError):  # a folder that is not ours to list
        for folder in _folders_of(flight[0], file.parent):
            own = (f for f in natural_order(folder) if f.name.startswith(flight[0]))
            if tables := [f for f in own if f.suffix.lower() == ".hdr" and NAME.search(f.name)]:
                return tables
    return []


def _folders_of(flight: str, home: Path) -> Iterator[Path]:
    """Reflectance is delivered apart from the radiance, which has the table."""
    yield home
    if home.name.startswith(flight):
        yield from (folder for folder in folders_in(home.parent) if folder.name.startswith(flight))


def _opened(path: Path) -> Cube:
    """A file's table, still unread but for one row."""
    with blaming(path), quietly():
        table = _from_pair(path) or _from_bands(path)
        stored, names = table.data, [] if table.band_names is None else table.band_names.tolist()
        if names and "line" in names[0].lower() and "sample" in names[1].lower():
            stored = stored.crop([slice(None), slice(None), slice(None, None, -1)])
        values = Window(Table(stored, table.nodata, path))
        values[len(values) // 2]
        return Cube(values, georeference=table.georeference)


def _from_pair(path: Path) -> Cube | None:
    if not h5py.is_hdf5(path):
        return None
    with h5py.File(path, "r") as file:
        for names in (pair for pair in PAIRS if all(name in file for name in pair)):
            planes = Stack([DatasetSource(path, file[name]) for name in names])
            return Cube(Window(planes, (1, 2, 0)))
    return None


def _from_bands(path: Path) -> Cube:
    if path.is_dir():
        raise FileError(f"{path} is a folder. Give the look-up table's file.")
    found = detection.find(path)
    pairs = [c for c in found if 2 in c.array.shape and not c.indices]
    pairs = [c for c in pairs if NAME.search(c.name)] or pairs
    if len(pairs) != 1:
        held = f"holds {found[0]}" if len(found) == 1 else "holds no one array of two bands"
        raise FileError(f"{path} {held}; a look-up table has two, the sample and the line.")
    (pair,) = pairs
    axes = pair.axes if pair.bands == 2 else "rcb" if pair.array.shape[2] == 2 else "brc"
    table = pair.cube(path.name, axes, {})
    if table.data.shape[2] != 2:
        raise FileError(f"{path} holds {pair}; a look-up table has two bands, sample and line.")
    return table


def _misfit(table: Cube, cube: Cube) -> str:
    """Why a table is not on a cube's grid; empty if it is."""
    theirs, ours = table.data.shape[:2], cube.data.shape[:2]
    if theirs != ours:
        return f"has {shape_text(theirs)} pixels, but the cube has {shape_text(ours)}"
    grids = [c.georeference.transform for c in (table, cube) if c.georeference]
    if len(grids) == 2 and grids[0] and grids[1]:
        apart = np.subtract(grids[0], grids[1]).reshape(2, 3)[:, 2]
        if np.hypot(*apart) > 2 * np.hypot(grids[1][0], grids[1][3]):
            return "lies in another place on the map than the cube"
    return ""
