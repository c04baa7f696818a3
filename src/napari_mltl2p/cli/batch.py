"""Which cubes the names on a command line stand for, and where their results go."""

import glob
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..io import envi_files, folder, reading

# The format of a result where the input's cannot be written.
STAND_INS = {".nc": ".h5", ".nc4": ".h5", ".he5": ".h5", ".npz": ".npy"}


def cubes_in(names: Sequence[Path]) -> list[Path]:
    """Each cube once: a folder stands for the cubes in it, and ENVI's two files for one."""
    cubes: dict[Path, Path] = {}
    for path in (cube for name in names for cube in _expanded(name)):
        is_data = path.is_file() and path.suffix.lower() not in envi_files.OTHER_SUFFIXES
        header = envi_files.header_of(path) if is_data else None
        if header and envi_files.data_files_of(header) == [path]:
            cubes.setdefault(header.resolve(), path)
        else:
            cubes.setdefault(path.resolve(), path)
    return list(cubes.values())


def _expanded(name: Path) -> Iterator[Path]:
    if not name.exists():  # Windows leaves wildcards to the program
        matches = sorted(map(Path, glob.glob(str(name))))  # noqa: PTH207
        yield from [cube for match in matches if match.exists() for cube in _expanded(match)] or [
            name
        ]
    elif name.is_dir() and not _is_one_cube(name):
        yield from _files_in(name)
    else:
        yield name


def _files_in(directory: Path) -> list[Path]:
    """The cube files of a folder. Raw data with no header is among them, to be reported."""
    files = folder.natural_order(directory)
    tiffs = {f.stem for f in files if f.suffix.lower() in folder.TIFF_SUFFIXES}

    def is_cube(file: Path) -> bool:
        suffix = file.suffix.lower()
        if suffix == ".hdr" and Path(file.stem).stem in tiffs:  # it may only describe that TIFF
            return bool(envi_files.data_files_of(file))
        is_orphan = suffix in envi_files.DATA_SUFFIXES and not envi_files.header_of(file)
        return suffix in reading.SUFFIXES or is_orphan

    return list(filter(is_cube, files))


def _is_one_cube(directory: Path) -> bool:
    """Whether a folder holds one image a band, rather than cubes."""
    return all(map(folder.is_one_band, _files_in(directory)))


def result_name(source: Path, suffix: str | None) -> str:
    """The name of a result in the output folder: the input's, in its format unless one is given."""
    own = ".tif" if source.is_dir() else source.suffix.lower()
    own = STAND_INS.get(own, own) if own in reading.SUFFIXES else ".hdr"
    return reading.bare_name(source) + (suffix or own)


def files_read(source: Path) -> set[Path]:
    """The files that make up an input."""
    files = [source]
    if source.suffix.lower() == ".hdr" and source.is_file():
        files += envi_files.data_files_of(source)
    elif source.is_file() and source.suffix.lower() not in envi_files.OTHER_SUFFIXES:
        files.append(envi_files.header_of(source) or source)
    return {file.resolve() for file in files}
