"""Save a cube in any format."""

import errno
import os
import shutil
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from . import envi, envi_files, hdf5, matlab, npy, tiff
from .atomic import replacing, replacing_pair
from .candidate import INTERLEAVES
from .conversion import Conversion, saved_type
from .cube import Cube
from .text import size_text

FORMATS = {
    "ENVI": (".hdr", ".img", ".bsq", ".bil", ".bip", ".dat", ".raw"),
    "GeoTIFF": (".tif", ".tiff"),
    "MATLAB": (".mat",),
    "HDF5": (".h5", ".hdf5"),
    "NumPy": (".npy",),
}


def write_cube(
    path: str | os.PathLike[str],
    cube: Cube | Any,
    *,
    dtype: Any = "float32",
    overwrite: bool = False,
    memory: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Save a cube with its metadata. If that fails or is killed, an earlier file stays whole.

    Parameters
    ----------
    path : path
        Its extension picks the format: ``.hdr`` (ENVI), ``.tif``, ``.mat``, ``.h5`` or ``.npy``.
    cube : Cube, or array of (rows, columns, bands)
        Lazy values are streamed in blocks of rows. See `Cube.with_data` for a result.
    dtype : type or "source"
        Whole-number types are rounded and clipped, with a warning if anything clipped.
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
    kind = format_of(path)
    cube = cube if isinstance(cube, Cube) else Cube(cube)
    wanted = saved_type(cube, dtype)
    is_unknown_to_envi = kind == "ENVI" and wanted == np.int8
    blocks = Conversion(cube, np.dtype(np.int16) if is_unknown_to_envi else wanted, progress)
    require_room(path, blocks.saved.data.nbytes)
    files = files_of(path)
    if kind == "ENVI":
        interleave = files[1].suffix.lower().lstrip(".")
        with replacing_pair(*files, overwrite=overwrite) as drafts:
            envi.write(
                *drafts, interleave if interleave in INTERLEAVES else "bsq", blocks.saved, blocks
            )
    else:
        writers: dict[str, Callable[..., None]] = {
            "GeoTIFF": tiff.write,
            "MATLAB": partial(matlab.write, memory=memory or psutil.virtual_memory().available),
            "HDF5": hdf5.write,
            "NumPy": npy.write,
        }
        with replacing(path, overwrite=overwrite) as draft:
            writers[kind](draft, blocks.saved, blocks)
    if overwrite:
        # GDAL's statistics and overviews of the earlier file would be shown as this one's.
        for suffix in (".aux.xml", ".ovr"):
            files[-1].with_name(files[-1].name + suffix).unlink(missing_ok=True)
    if blocks.clipped:
        warnings.warn(
            f"{path}: {blocks.clipped} values lay outside the range of {blocks.dtype} and were "
            "clipped. Save as a floating-point type to keep them.",
            stacklevel=2,
        )
    if blocks.flattened:
        warnings.warn(
            f"{path}: rounding to {blocks.dtype} left only a few distinct values. Save as a "
            "floating-point type to keep the detail.",
            stacklevel=2,
        )
    return path


def format_of(path: Path) -> str:
    """The format that a name asks for."""
    for kind, suffixes in FORMATS.items():
        if path.suffix.lower() in suffixes:
            return kind
    choices = ", ".join(f"{suffixes[0]} ({kind})" for kind, suffixes in FORMATS.items())
    raise ValueError(f"Cannot tell a format from the name {path.name}; end it in {choices}.")


def files_of(path: Path) -> tuple[Path, ...]:
    """The files that saving under this name writes: for ENVI, the header and the data."""
    return (
        envi_files.targets(path) if format_of(path) == "ENVI" and path.parent.is_dir() else (path,)
    )


def part_path(path: Path, part: str) -> Path:
    """Where another part of a result goes: ``scene.hdr`` and ``S`` give ``scene_S.hdr``."""
    inner = Path(path.stem)
    if inner.suffix.lower() in envi_files.DATA_SUFFIXES:
        return path.with_name(f"{inner.stem}_{part}{inner.suffix}{path.suffix}")
    return path.with_stem(f"{path.stem}_{part}")


def require_room(path: Path, size: int) -> None:
    """Refuse at once what the disk cannot hold."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it, or choose another.")
    free = shutil.disk_usage(path.parent)
    if free.total and size > free.free:
        raise OSError(
            errno.ENOSPC,
            f"{path} needs {size_text(size)}, and its disk has {size_text(free.free)} free. "
            "Make room, or choose another place.",
        )
