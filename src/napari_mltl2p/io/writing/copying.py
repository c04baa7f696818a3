"""A copy of the input product in which only the cube's values differ."""

import dataclasses
import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..formats.zarr import is_store
from ..lazy.sources import stamp
from ..listing import bare_name
from ..model.cube import Cube
from ..model.errors import FileError, quietly, warn
from ..model.provenance import Provenance
from ..model.text import shape_text
from ..reading import find_cubes, open_candidate
from ..sidecars.record import SIDECAR, release
from .atomic import replacing_all, require_room, require_writable, same_file
from .conversion import Conversion
from .drafts import drafting, is_draft

Convert = Callable[[Cube, np.dtype], Conversion]
NAMING = (".lbl", ".xml", ".ige")  # files that name another, or are named in one
NO_PRODUCTS = ("s", "residual", "change", "uncertainty", "flags")
LEFTOVERS = (SIDECAR[1:], ".aux.xml")  # what a folder may gain by being written or looked at


def copy_files(path: Path, cube: Cube) -> dict[Path, Path]:
    """What a copy under this name writes, and from what. A ValueError says why there is none."""
    source = _provenance(cube)
    if source.path.is_dir():
        if path.resolve().is_relative_to(source.path.resolve()):
            raise ValueError(f"{path} lies in the input {source.path}. Choose another place.")
        files = {path: source.path}
    else:
        files = {path.with_name(_renamed(file, source, path)): file for file in source.stamps}
    for target in files:
        if any(same_file(target, file) for file in (source.path, *source.stamps)):
            raise ValueError(f"The copy would replace the input {target}. Choose another place.")
    return files


def require_copyable(path: Path, cube: Cube, overwrite: bool) -> None:
    """Refuse at once a copy that cannot be made."""
    size = 0
    for target, original in copy_files(path, cube).items():
        require_writable(target, overwrite, original.is_dir())
        size += sum(file.stat().st_size for file in _contents(original))
        own = {file.relative_to(original) for file in _contents(original)}
        for file in _contents(target) if target.is_dir() and not is_store(target) else ():
            if file.relative_to(target) not in own and not file.name.endswith(LEFTOVERS):
                raise ValueError(f"Replacing {target} would lose {file}. Choose another name.")
    require_room(path, size)


def write_copy(path: Path, cubes: Sequence[Cube], overwrite: bool, convert: Convert) -> list[Path]:
    """Copy a product, put its cubes' new values in their places, and return what was written."""
    cube, source = cubes[0], _provenance(cubes[0])
    if any(_provenance(other).stamps != source.stamps for other in cubes):
        raise ValueError("The cubes are not of one product, so they cannot share a copy.")
    files = copy_files(path, cube)
    if source.path.is_dir():  # the draft is the copy, so that no path in it grows longer
        with replacing_all([path], overwrite=overwrite, folder=True) as (draft,):
            _copy(source.path, draft)
            for new in cubes:
                _replace_values(draft, path.name, new, convert).warn_of_harm(path)
        return [path]
    with drafting(path.absolute()) as stage:
        for target, original in files.items():
            _copy(original, stage / target.name)
        for new in cubes:
            opened = _provenance(new).path
            name = path.name if opened == source.path else _renamed(opened, source, path)
            _replace_values(stage / name, name, new, convert).warn_of_harm(path)
        names = dict.fromkeys(file.name for file in (*files, *stage.iterdir()))
        targets = [path.with_name(name) for name in names]
        with replacing_all(targets, overwrite=overwrite) as drafts:
            for name, draft in zip(names, drafts, strict=True):
                shutil.move(stage / name, draft)
    return targets


def _copy(original: Path, copy: Path) -> None:
    """A file or a folder, without its modes: the copy of a read-only product must be written."""
    for file in _contents(original):
        (place := copy / file.relative_to(original)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, place)


def _provenance(cube: Cube) -> Provenance:
    if (source := cube.provenance) is None:
        raise ValueError("This cube was not read from a file, so it has no format to copy.")
    if (cube.record or {}).get("part", "").lower() in NO_PRODUCTS:
        raise ValueError(
            "S and the residual do not fit a product's packing, and nor do the flags or the "
            "uncertainty. Choose a format."
        )
    if cube.references:
        raise ValueError(
            f"A copy of {source.path.name} would go on calling its values raw, though references "
            "have corrected them. Choose another format."
        )
    if not source.can_copy:
        raise FileError(
            f"{source.path} cannot be copied with new values, as its format can only be written "
            "anew or keeps its values elsewhere. Choose another format."
        )
    for file, earlier in source.stamps.items():
        if not file.exists() or stamp(file) != earlier:
            raise FileError(f"{file} has changed or gone since it was opened. Open it again.")
    return source


def _renamed(file: Path, source: Provenance, path: Path) -> str:
    """The name of a file's copy, if `path` is that of the file that was opened."""
    old, new = bare_name(source.path), bare_name(path)
    if path.name == source.path.name:
        return file.name
    if path.name.removeprefix(new).lower() != (end := source.path.name.removeprefix(old)).lower():
        raise ValueError(f"A copy of {source.path.name} must end in {end!r}; {path.name} does not.")
    if same_file(file, source.path):
        return path.name
    is_labelled = any(f.name.lower().removeprefix(old.lower()) in NAMING for f in source.stamps)
    if is_labelled or not file.name.startswith(old):
        raise ValueError(
            f"The files of {source.path.name} know each other by name. Keep that name, and save "
            "the copy in another folder."
        )
    return new + file.name.removeprefix(old)


@contextmanager
def _explaining_failure(name: str) -> Iterator[None]:
    """GDAL and NetCDF do not pass on the system's reason for a write that failed."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if getattr(error, "errno", None):
            raise
        raise OSError(
            f"{name} was not written ({error.__cause__ or error}). Check that its disk has room. "
            "Any earlier file is unchanged."
        ) from error


def _contents(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, [path, *path.rglob("*")]))


def _replace_values(copy: Path, name: str, cube: Cube, convert: Convert) -> Conversion:
    source = _provenance(cube)
    with quietly():
        found = find_cubes(copy)
        (chosen,) = [c for c in found if c.name == source.variable or len(found) == 1]
        whole = open_candidate(copy, chosen, source.axes, source.index)
    if not (chosen.sign and all(map(is_draft, chosen.files))):  # the input must never be touched
        raise FileError(f"{source.path} keeps its values in another folder. Choose a format.")
    starts = np.subtract(cube.origin, source.origin).tolist()
    place = whole.crop(*map(slice, starts, np.add(starts, cube.data.shape).tolist()))
    if not (np.array_equal(cube.scale, place.scale) and np.array_equal(cube.offset, place.offset)):
        raise ValueError(f"The cube's scale is no longer that of {source.path}. Choose a format.")
    nodata = place.nodata if cube.nodata is None else cube.nodata
    conversion = convert(dataclasses.replace(cube, nodata=nodata), place.data.dtype)
    for key, block in conversion.tiles(*chosen.tile) if chosen.tile else conversion:
        with _explaining_failure(name):
            place.data[key] = block
    with _explaining_failure(name):
        chosen.sign(json.dumps(cube.record or {"made_by": release()}))
    if place.data.shape != whole.data.shape:
        warn(
            f"Only the crop of {shape_text(place.data.shape)} is new in {name}; the rest of "
            f"its {shape_text(whole.data.shape)} is as in the input."
        )
    return conversion
