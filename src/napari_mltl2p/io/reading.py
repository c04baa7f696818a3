"""Open a cube in any format."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..machine import available_memory
from . import products
from .formats import folder, tiff, zarr
from .formats.candidate import Candidate
from .formats.file_names import natural_order, without_accessories
from .lazy.sources import stamp
from .lazy.window import BLOCK_BYTES
from .listing import bare_name as bare_name
from .listing import cubes_in
from .model.axes import PICTURE_BANDS, Certainty, axes_text, parse_axes
from .model.cube import NO_DEFECTS, Cube
from .model.errors import FileError, blaming, warn
from .model.provenance import Provenance
from .model.text import shape_text, size_text, some_of
from .products import ahsi
from .sidecars.glt import with_glt, with_own_glt
from .sidecars.record import kept_beside

Index = int | Mapping[str, int] | None
Table = bool | str | os.PathLike[str] | None
LONGEST_AXIS, MOST_BANDS = 2**31 - 1, 2**25


def read_cube(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    index: Index = None,
    lazy: bool = False,
    glt: Table = True,
) -> Cube:
    """Read a cube from a file or a folder, in any format that docs/formats.md lists.

    Parameters
    ----------
    path : path
        For ENVI, the header or the data file. For a mission's product, its file or its folder.
    variable : str, optional
        Which array, where the file holds several cubes.
    axes : str, optional
        The stored order, such as ``"bands,rows,columns"``, where the file does not say.
    index : int, or dict of int by the axis's name, optional
        Which time or depth, counted from 0, where the array has such an axis.
    lazy : bool
        Leave the values in the file: `data` then reads just what it is indexed for.
    glt : bool or path
        A flight's look-up table: the one in or beside the file if there is any, none, or this one.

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
    if order is None and chosen.certainty is not Certainty.KNOWN and not chosen.unspectral:
        doubt = f"{path} does not say which axis of {shape_text(chosen.array.shape)} is the bands"
        option = "--axes (axes= in Python)"
        if chosen.certainty is Certainty.DOUBTFUL:
            raise FileError(
                f"{doubt}. Give the stored order with {option}: rows,columns,bands or "
                f"bands,rows,columns or rows,bands,columns. It looks like {axes_text(chosen.axes)}."
            )
        warn(f"{doubt}; it is read as {axes_text(chosen.axes)}. {option} sets the order.")
    cube = open_candidate(path, chosen, order, index, glt)
    return cube if lazy else loaded(cube)


def read_record(path: Path) -> dict[str, object] | None:
    """The record of a saved result, whichever of its cubes that is."""
    found = rivals(find_cubes(path))
    cubes = (open_candidate(path, c, c.axes, dict.fromkeys(c.indices, 0), False) for c in found)
    return next((cube.record for cube in cubes if cube.record), None)


def find_cubes(path: Path) -> list[Candidate]:
    """The arrays of a file that may be the cube, the likeliest first."""
    with blaming(path):
        found = _in_folder(path) if path.is_dir() else products.in_file(path)
    if not found:
        raise FileError(f"{path} holds no cube: nothing in it has rows, columns and bands.")
    return sorted(found, key=lambda c: (_rank(c), -c.array.size))


def rivals(found: list[Candidate]) -> list[Candidate]:
    """Those of `find_cubes` that are as likely as the first."""
    return [candidate for candidate in found if _rank(candidate) == _rank(found[0])]


def open_candidate(
    path: Path, candidate: Candidate, axes: str | None, index: Index = None, glt: Table = True
) -> Cube:
    """A candidate as a lazy cube. `index` picks along its `indices`."""
    if candidate.array.dtype.kind == "c":
        raise FileError(f"{path} holds complex values; save their magnitude or real part first.")
    if candidate.unspectral and not axes:
        raise FileError(
            f"{path} holds a series along {candidate.unspectral!r}, not bands. To restore it as if "
            f"it were bands, give --axes {axes_text(candidate.axes)} (axes= in Python)."
        )
    axes, shape = axes or candidate.axes, candidate.array.shape
    if max(shape) > LONGEST_AXIS or shape[axes.index("b")] > MOST_BANDS:
        raise FileError(
            f"{path} is {shape_text(shape)}; the limit is {LONGEST_AXIS} rows or columns and "
            f"{MOST_BANDS} bands. Check its sizes, or cut it into parts."
        )
    picked, path = _picked(path, candidate, index), Path(os.path.abspath(path))  # noqa: PTH100
    with blaming(path):
        files = [file.absolute() for file in candidate.files] or [path]
        cube = candidate.cube(path.name, axes, picked)
        cube = with_own_glt(cube, files[0]) if glt is True else with_glt(cube, glt or None)
        is_together = path.is_dir() or len({file.parent for file in files}) == 1
        stamps = {file: stamp(file) for file in files if file.exists()}
        can_copy = bool(candidate.sign) and is_together
        bands = cube.data.shape[2]
        source = Provenance(
            path, candidate.name, axes, picked, stamps, cube.origin, can_copy, bands
        )
        record = kept_beside(files[0]) or cube.record
        mended = NO_DEFECTS if record else {}  # a result's copy of the product keeps its mask
        return dataclasses.replace(cube, provenance=source, record=record, **mended)


def loaded(cube: Cube) -> Cube:
    """The cube with its values in memory."""
    needed, free = cube.data.nbytes, available_memory()
    if needed > free:
        raise MemoryError(
            f"{cube.source} needs {size_text(needed)} of memory, and {size_text(free)} is free. "
            "Crop it, or leave it on disk (lazy=True in Python)."
        )
    degrees = cube.geolocation and tuple(map(np.asarray, cube.geolocation))
    glt, defects = None if cube.glt is None else np.asarray(cube.glt), cube.defects
    if defects is not None and defects.nbytes <= BLOCK_BYTES:
        defects = np.asarray(defects)
    data = np.asarray(cube.data)
    return dataclasses.replace(cube, data=data, geolocation=degrees, glt=glt, defects=defects)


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
        f"{some_of([*map(str, fitting or found)])}."
    )


def _picked(path: Path, candidate: Candidate, index: Index) -> dict[str, int]:
    sizes = candidate.indices
    if isinstance(index, Mapping):
        picked = dict(index)
    else:
        picked = {} if index is None else {next(iter(sizes), ""): index}
    if picked and not sizes:
        raise FileError(f"{path} has no axis of time or depth to pick from. Give no index.")
    if picked.keys() != sizes.keys() or any(picked[at] not in range(sizes[at]) for at in sizes):
        axes = " and ".join(f"{name} (0 to {size - 1})" for name, size in sizes.items())
        example = " ".join(f"--index {name}=0" for name in sizes)
        raise FileError(
            f"{path} holds a cube for each {axes}. Pick one with {example} (index= in Python)."
        )
    return {name: int(at) for name, at in picked.items()}


def _in_folder(path: Path) -> list[Candidate]:
    if zarr.is_store(path):
        return zarr.find(path)
    if found := products.in_folder(path):
        return found
    cubes, _ = cubes_in(path)
    images = [f for f in natural_order(path) if f.suffix.lower() in folder.SUFFIXES]
    whole = [cube for cube in cubes if not tiff.is_one_band(cube)]
    # A few pictures are quicklooks, and so is any number beside a mission's cubes.
    pictures = [image for image in without_accessories(images) if image not in whole]
    if len(pictures) > PICTURE_BANDS and not any(ahsi.NAME.match(cube.name) for cube in whole):
        return folder.find(path)
    if len(whole) == 1:
        found = find_cubes(whole[0])
        return [dataclasses.replace(cube, files=cube.files or (whole[0],)) for cube in found]
    if whole and not all(map(tiff.is_picture, whole)):
        names = some_of([cube.name for cube in whole], 5)
        raise FileError(f"{path} holds {len(whole)} cubes. Open one of them: {names}.")
    return folder.find(path)
