"""Save a cube in any format."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import DTypeLike

from ...machine import available_memory
from ..formats import envi, envi_files, hdf5, matlab, netcdf, npy, tiff, zarr
from ..lazy.window import Sliceable
from ..model.axes import INTERLEAVES
from ..model.cube import Cube
from ..model.errors import warn
from ..sidecars.record import SIDECAR
from .atomic import replacing_all, require_room, require_short, require_writable
from .conversion import Conversion, saved_type
from .copying import copy_files, require_copyable, write_copy
from .losses import losses

if TYPE_CHECKING:
    from xarray import DataArray

SOURCE = "source"
# What GDAL and we keep beside a file. Left there, it would be taken to describe its successor.
SIDECARS = (".aux.xml", ".ovr", ".msk", ".msk.ovr", ".msk.aux.xml", SIDECAR)
FORMATS = {
    "ENVI": (".hdr", ".img", ".bsq", ".bil", ".bip", ".dat", ".raw"),
    "GeoTIFF": (".tif", ".tiff"),
    "MATLAB": (".mat",),
    "HDF5": (".h5", ".hdf5"),
    "NumPy": (".npy",),
    "NetCDF": (".nc", ".nc4"),
    "Zarr": (".zarr",),
}


def write_cube(
    path: str | os.PathLike[str],
    cube: Cube | Sliceable,
    *,
    format: str | None = None,
    also: Sequence[Cube] = (),
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
    memory: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Save a cube with its metadata. If that fails or is killed, an earlier file stays whole.

    Parameters
    ----------
    path : path
        Its extension picks the format: ``.hdr`` (ENVI), ``.tif``, ``.mat``, ``.h5``, ``.npy``,
        ``.nc`` or ``.zarr``.
    cube : Cube, xarray.DataArray, or array of (rows, columns, bands)
        Lazy values are streamed in blocks of rows. See `Cube.with_data` for a result.
    format : "source", optional
        Write a copy of the product that the cube was read from, with these values in its place.
    also : sequence of Cube
        Other cubes of that product, such as a second detector's, to put in the same copy.
    dtype : type or "source", optional
        float32 by default. Whole-number types are rounded and clipped, with a warning.
    overwrite : bool
        Whether an existing file may be replaced.
    memory : int, optional
        Bytes that the save may use. A ``.mat`` that needs more is streamed as version 7.3.
    progress : callable, optional
        Called with the rows done and their total. It may raise to cancel.

    Returns
    -------
    Path
        The file, which `read_cube` opens.
    """
    path = Path(path).expanduser()
    if not isinstance(cube, Cube):
        cube = Cube.from_xarray(cast("DataArray", cube)) if hasattr(cube, "dims") else Cube(cube)
    require_savable(path, cube, format, dtype, overwrite)
    if also and format != SOURCE:
        raise ValueError("Only a copy of the source holds several cubes; save each by itself.")
    was_tiff = path.suffix.lower() in FORMATS["GeoTIFF"] and path.exists()
    memory = memory or available_memory()
    convert = partial(Conversion, progress=progress, memory=memory)
    if format == SOURCE:
        written = write_copy(path, [cube, *also], overwrite, convert)
    else:
        kind, wanted = format_of(path), saved_type(cube, dtype)
        is_unknown_to_envi = kind == "ENVI" and wanted == np.int8
        blocks = convert(cube, np.dtype(np.int16) if is_unknown_to_envi else wanted)
        written = _write(path, blocks, overwrite, memory)
        blocks.warn_of_harm(path)
        for loss in losses(cube, kind):
            warn(f"{path}: {loss}")
    sidecars = {file.with_name(file.name + end) for file in written for end in SIDECARS}
    sidecars |= {path.with_suffix(end) for end in (".tfw", ".TFW") if was_tiff}
    sidecars |= {header} if was_tiff and (header := tiff.own_header(path)) else set()
    for stale in sidecars - set(written):
        with suppress(OSError):  # there is none, as a rule
            stale.unlink()
    return path


def require_savable(
    path: Path, cube: Cube, format: str | None, dtype: DTypeLike | None, overwrite: bool
) -> None:
    """Refuse, before any work, what `write_cube` would refuse."""
    if format not in (None, SOURCE):
        raise ValueError(f"format is {format!r}; give {SOURCE!r}, or let the extension pick one.")
    require_short(path)
    if format == SOURCE:
        if dtype is not None and str(dtype) != SOURCE:
            raise ValueError(f"A copy of the source keeps its type, so it cannot be {dtype}.")
        require_copyable(path, cube, overwrite)
        return
    is_zarr = format_of(path) == "Zarr"
    require_room(path, math.prod(cube.data.shape) * saved_type(cube, dtype).itemsize)
    for file in files_of(path):
        require_writable(file, overwrite, is_zarr)
    if path.is_dir() and any(path.iterdir()) and not zarr.is_store(path):
        raise ValueError(f"{path} is a folder but no Zarr store, so it is not replaced.")


def _write(path: Path, blocks: Conversion, overwrite: bool, memory: int) -> list[Path]:
    kind, cube, files = format_of(path), blocks.saved, list(files_of(path))
    if kind == "ENVI":
        interleave = files[1].suffix.lower().lstrip(".")
        with replacing_all(files, overwrite=overwrite) as (header, data):
            envi.write(
                header, data, interleave if interleave in INTERLEAVES else "bsq", cube, blocks
            )
        return files
    tags, sidecar = tiff.position(cube) if kind == "GeoTIFF" else ([], b"")
    writers: dict[str, Callable[[Path, Cube, Conversion], None]] = {
        "GeoTIFF": partial(tiff.write, geo_tags=tags),
        "MATLAB": partial(matlab.write, memory=memory, height=blocks.height),
        "HDF5": hdf5.write,
        "NumPy": npy.write,
        "NetCDF": netcdf.write,
        "Zarr": partial(zarr.write, height=blocks.height),
    }
    files += [path.with_name(path.name + ".aux.xml")] if sidecar else []
    with replacing_all(files, overwrite=overwrite, folder=kind == "Zarr") as drafts:
        writers[kind](drafts[0], cube, blocks)
        for draft in drafts[1:]:
            draft.write_bytes(sidecar)
    return files


def format_of(path: Path) -> str:
    """The format that a name asks for."""
    for kind, suffixes in FORMATS.items():
        if path.suffix.lower() in suffixes:
            return kind
    choices = ", ".join(f"{suffixes[0]} ({kind})" for kind, suffixes in FORMATS.items())
    raise ValueError(f"Cannot tell a format from the name {path.name}; end it in {choices}.")


def files_of(path: Path, source: Cube | None = None) -> tuple[Path, ...]:
    """What saving under this name writes: ENVI's two files, or those of a copy of `source`."""
    if source:
        return tuple(copy_files(path, source))
    is_pair = format_of(path) == "ENVI" and path.parent.is_dir()
    return envi_files.targets(path) if is_pair else (path,)


def source_name(cube: Cube) -> str:
    """The name of the product that `format="source"` would copy; empty if it can make no copy."""
    return cube.provenance.path.name if cube.provenance and cube.provenance.can_copy else ""


def part_path(path: Path, part: str) -> Path:
    """Where another part of a result goes: ``scene.hdr`` and ``S`` give ``scene_S.hdr``."""
    inner = Path(path.stem)
    if inner.suffix.lower() in envi_files.DATA_SUFFIXES:
        return path.with_name(f"{inner.stem}_{part}{inner.suffix}{path.suffix}")
    return path.with_stem(f"{path.stem}_{part}")
