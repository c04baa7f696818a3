"""Open a cube in any format."""

import dataclasses
import os
import warnings
from pathlib import Path

import h5py
import numpy as np
import psutil

from . import envi, envi_files, folder, hdf5, matlab, netcdf, npy, tiff
from .atomic import earlier_pair
from .candidate import PICTURE_BANDS, Candidate, Certainty, axes_text, parse_axes
from .cube import Cube
from .errors import FileError, blaming
from .text import shape_text, size_text

FINDERS = {
    (b"MATLAB",): matlab.find,
    (b"CDF\x01", b"CDF\x02"): netcdf.find,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): tiff.find,
    (b"\x93NUMPY",): npy.find,
    (b"PK\x03\x04", b"PK\x05\x06"): npy.find_in_archive,
}
UNSUPPORTED = {b"\x0e\x03\x13\x01": "HDF4", b"CDF\x05": "NetCDF's 64-bit data format"}
SUFFIXES = (".hdr", ".tif", ".tiff", ".mat", ".h5", ".hdf5", ".he5", ".nc", ".nc4", ".npy", ".npz")


def read_cube(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    lazy: bool = False,
) -> Cube:
    """Read a cube from ENVI, GeoTIFF, MATLAB, HDF5, NetCDF, NumPy or a folder of images.

    Parameters
    ----------
    path : path
        For ENVI, the header or the data file.
    variable : str, optional
        Which array, where the file holds several cubes.
    axes : str, optional
        The stored order, such as ``"bands,rows,columns"``, where the file does not say.
    lazy : bool
        Leave the values in the file: `data` then reads just what it is indexed for.

    Returns
    -------
    Cube
        The stored values as (rows, columns, bands), with the file's metadata.

    Raises
    ------
    ValueError
        If the file is damaged, holds no cube, or leaves a choice open. The message names the
        file, the cause and any candidates.
    """
    path = Path(path).expanduser()
    order = parse_axes(axes) if axes else None
    chosen = _choose(path, find_cubes(path), variable)
    if order is None and chosen.certainty is not Certainty.KNOWN:
        doubt = f"{path} does not say which axis of {shape_text(chosen.array.shape)} is the bands"
        option = "--axes (axes= in Python)"
        if chosen.certainty is Certainty.DOUBTFUL:
            raise FileError(
                f"{doubt}. Give the stored order with {option}: rows,columns,bands or "
                f"bands,rows,columns or rows,bands,columns. It looks like {axes_text(chosen.axes)}."
            )
        warnings.warn(
            f"{doubt}; it is read as {axes_text(chosen.axes)}. {option} sets the order.",
            stacklevel=2,
        )
    cube = open_candidate(path, chosen, order)
    return cube if lazy else loaded(cube)


def find_cubes(path: Path) -> list[Candidate]:
    """The arrays of a file that may be the cube, the likeliest first."""
    with blaming(path):
        found = _find(path)
    if not found:
        raise FileError(
            f"{path} holds no cube: no 3-D array of numbers, and no matrix of bands × pixels "
            "with nRow and nCol beside it."
        )
    return sorted(found, key=lambda c: (_rank(c), -c.array.size))


def rivals(found: list[Candidate]) -> list[Candidate]:
    """Those of `find_cubes` that are as likely as the first."""
    return [candidate for candidate in found if _rank(candidate) == _rank(found[0])]


def open_candidate(path: Path, candidate: Candidate, axes: str | None) -> Cube:
    """A candidate as a lazy cube."""
    if candidate.array.dtype.kind == "c":
        raise FileError(f"{path} holds complex values; save their magnitude or real part first.")
    with blaming(path):
        return candidate.cube(path.absolute().name, axes)


def loaded(cube: Cube) -> Cube:
    """The cube with its values in memory."""
    needed, free = cube.data.nbytes, psutil.virtual_memory().available
    if needed > free:
        raise MemoryError(
            f"{cube.source} needs {size_text(needed)} of memory, and {size_text(free)} is free. "
            "Crop it, or leave it on disk (lazy=True in Python)."
        )
    return dataclasses.replace(cube, data=np.asarray(cube.data))


def bare_name(path: Path) -> str:
    """A cube's name without the format's extensions; any other dot is part of the name."""
    name = Path(path.absolute().name)
    while name.suffix.lower() in SUFFIXES + envi_files.DATA_SUFFIXES:
        name = Path(name.stem)
    return str(name)


def _rank(candidate: Candidate) -> tuple[bool, bool]:
    return candidate.minor, candidate.bands <= PICTURE_BANDS


def _choose(path: Path, found: list[Candidate], variable: str | None) -> Candidate:
    if variable is None:
        fitting = rivals(found)
    else:
        names = (variable.strip("/"), variable.replace(".", "/"))
        fitting = [c for c in found if c.name in names]
        fitting = fitting or [c for c in found if c.name.endswith(f"/{names[0]}")]
    if len(fitting) == 1:
        return fitting[0]
    problem = "holds several cubes" if fitting else f"has no cube named {variable!r}"
    raise FileError(
        f"{path} {problem}. Pick one with --variable (variable= in Python): "
        f"{', '.join(map(str, fitting or found))}."
    )


def _find(path: Path) -> list[Candidate]:
    if path.is_dir():
        return folder.find(path)
    is_header = path.suffix.lower() == ".hdr"
    header = path if is_header else envi_files.header_of(path)
    is_data = path.suffix.lower() not in envi_files.OTHER_SUFFIXES
    if header and earlier_pair(header) and (is_header or is_data):
        return envi.find(header, None if is_header else path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if is_header:
        beside = (path.with_name(path.stem + end) for end in ("", ".tif", ".tiff", ".TIF"))
        image = next(filter(Path.is_file, beside), None)
        is_sidecar = envi.describes_tiff(envi.read_header(path))
        return tiff.find(image) if image and is_sidecar else envi.find(path)
    # What a file says it is counts for more than its name, or a header that lies beside it.
    with path.open("rb") as file:
        start = file.read(8)
    for signatures, find in FINDERS.items():
        if start.startswith(signatures):
            return find(path)
    if h5py.is_hdf5(path):
        return hdf5.find(path)
    if name := UNSUPPORTED.get(start[:4]):
        raise FileError(f"{path} is {name}, which is not read. Convert it with gdal_translate.")
    if header and is_data:
        return envi.find(header, path)
    if not start:
        raise FileError(f"{path} is empty.")
    raise FileError(
        f"{path} is not GeoTIFF, MATLAB (v5 or later), HDF5, NetCDF or NumPy. If it is ENVI data, "
        f"put its header {path.stem}.hdr beside it."
    )
