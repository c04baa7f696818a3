"""Which cubes the names of a batch stand for, and where their results go."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ..io import listing, products
from ..io.formats import envi_files, folder, tiff
from ..io.formats.file_names import folders_in
from ..io.model.text import some_of
from ..io.products import specim
from ..io.writing.saving import FORMATS, SOURCE, format_of

# The format of a result where it is not the input's. Any other that is not written becomes ENVI.
STAND_INS = {".nc": ".h5", ".nc4": ".h5", ".he5": ".h5", ".npz": ".npy"}
STAND_INS |= {".txt": ".tif", ".geotiff": ".tif"}
FORMAT_SUFFIXES = {"envi": ".hdr"} | {n: f".{n}" for n in ("tif", "mat", "h5", "npy", "nc", "zarr")}
Say = Callable[[str], object]
Identity = tuple[int, int] | Path


def identity(path: Path) -> Identity:
    """The same for all names of one file: through links, and on a disk that ignores case."""
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def cubes_in(names: Sequence[Path], say: Say) -> list[Path]:
    """Each cube once: a folder stands for the cubes in it, and a product's files for one.

    `say` is told of the masks, references and the like that are left aside.
    """
    cubes: dict[Identity, Path] = {}
    for path in (cube for name in names for cube in _expanded(name, say)):
        is_data = path.is_file() and path.suffix.lower() not in envi_files.OTHER_SUFFIXES
        header = envi_files.header_of(path) if is_data else None
        is_pair = header and [*map(identity, envi_files.data_files_of(header))] == [identity(path)]
        cubes.setdefault(identity(header if header and is_pair else path), path)
    return list(cubes.values())


def by_product(sources: Sequence[Path]) -> dict[Path, list[Path]]:
    """The first cube of each product, and its others."""
    groups: dict[Identity, list[Path]] = {}
    for source in sources:
        scene = products.scene_of(source)
        groups.setdefault(identity(scene.files[0] if scene else source), []).append(source)
    return {first: others for first, *others in groups.values()}


def _expanded(name: Path, say: Say) -> Iterator[Path]:
    if not name.exists():  # Windows leaves wildcards to the program
        matches = filter(Path.exists, sorted(map(Path, glob.glob(str(name)))))  # noqa: PTH207
        yield from [cube for match in matches for cube in _expanded(match, say)] or [name]
    elif not name.is_dir():
        yield from products.entries_of(name)
    elif listing.is_whole(name):
        entries = [entry for scene in products.scenes_in(name) for entry in scene.entries]
        yield from entries if len(entries) > 1 else [name]
    else:
        cubes, aside = listing.cubes_in(name)
        if not products.scenes_in(name) and all(map(tiff.is_one_band, cubes)):
            yield name  # one image a band
            return
        aside += sorted({*folders_in(name)} - {*cubes, *aside})
        if aside:
            say(f"{name}: left aside, unless named: {some_of([path.name for path in aside])}")
        for cube in cubes:
            yield from _expanded(cube, say) if cube.is_dir() else [cube]


def targets(sources: Sequence[Path], name: str, format: str | None) -> dict[Path, Path]:
    """Where each cube's L goes, if the output has this name. Its folder is made."""
    output, suffix = Path(name), FORMAT_SUFFIXES.get(format or "")
    is_copy, is_store = format == SOURCE, output.suffix.lower() in FORMATS["Zarr"]
    is_folder = output.is_dir() or name.endswith(("/", os.sep)) or not output.suffix
    is_folder &= not is_store
    if not is_folder and len(sources) == 1:
        if not is_copy and suffix not in (None, *FORMATS[format_of(output)]):
            raise ValueError(f"The format {format} contradicts the name {output}. Change one.")
        output.parent.mkdir(parents=True, exist_ok=True)
        return {sources[0]: output}
    is_cube_name = any(output.suffix.lower() in suffixes for suffixes in FORMATS.values())
    if output.is_file() or (is_cube_name and not is_folder):
        raise ValueError(f"{output} names a file, but {len(sources)} cubes need a folder.")
    output.mkdir(parents=True, exist_ok=True)
    if is_copy:
        return {source: output / listing.own_name(source) for source in sources}
    return {source: output / result_name(source, suffix) for source in sources}


def result_name(source: Path, suffix: str | None) -> str:
    """The name of a result in the output folder: the input's, in its format unless one is given."""
    own = STAND_INS.get(source.suffix.lower(), source.suffix.lower())
    if source.is_dir() and own != ".zarr":
        own = ".hdr" if specim.scans(source) else ".tif"
    elif own in FORMATS["ENVI"] or not any(own in suffixes for suffixes in FORMATS.values()):
        own = ".hdr"
    return listing.bare_name(source) + (suffix or own)


def files_read(source: Path) -> set[Identity]:
    """The files that make up an input."""
    files = [source]
    if source.is_dir():
        files += source.iterdir()
    elif scene := products.scene_of(source):
        files += scene.files
    elif source.suffix.lower() in (".hdr", *listing.LABELS) and source.is_file():
        files += envi_files.data_files_of(source.with_suffix(".hdr"))
    elif source.is_file() and source.suffix.lower() not in envi_files.OTHER_SUFFIXES:
        files.append(envi_files.header_of(source) or source)
    elif source.suffix.lower() in folder.TIFF_SUFFIXES:
        files.append(tiff.own_header(source) or source)
    return set(map(identity, files))
