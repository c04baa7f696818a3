"""Which header belongs to which ENVI data file."""

import os
from pathlib import Path

from ..model.errors import FileError
from ..writing.atomic import ASIDE, earlier_pair, same_file
from .file_names import is_file

DATA_SUFFIXES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".cube", ".envi")
# What lies beside a header under its name, and is never its data.
OTHER_SUFFIXES = (
    *(".hdr", ".xml", ".aux", ".ovr", ".sta", ".stx", ".enp", ".prj", ".roi", ".txt", ".log"),
    *(".json", ".csv", ".md", ".pdf", ".zip", ".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff"),
    *(".mat", ".h5", ".hdf5", ".he5", ".nc", ".nc4", ".npy", ".npz", ".hdf", ".jp2", ".gz", ".kml"),
    *(".lbl", ".msk", ".zarr", ".fits", ".fit", ".fts", ".geotiff", ".rpb", ".mltl2p"),
)


def header_of(data: Path) -> Path | None:
    """The header of a data file, if it has one."""
    for name in (data.name, data.stem):
        for suffix in (".hdr", ".HDR", ".Hdr"):
            header = data.with_name(name + suffix)
            if is_file(header) or earlier_pair(header):
                return header
    return None


def data_files_of(header: Path) -> list[Path]:
    """The files that this header may describe: those with a usual extension, if there are any."""
    stem = header.stem
    with os.scandir(header.parent) as entries:
        near = (e.name for e in entries if stem.lower() in e.name.lower() and e.is_file())
        beside = {header.with_name(name.removeprefix(ASIDE)) for name in near}
    files = sorted(
        path
        for path in beside
        if any(same_file(path, header.with_name(stem + end)) for end in ("", path.suffix))
        and path.suffix.lower() not in OTHER_SUFFIXES
        and same_file(header_of(path) or header, header)
    )
    usual = [
        f for f in files if f.name.lower() == stem.lower() or f.suffix.lower() in DATA_SUFFIXES
    ]
    return usual or files


def data_of(header: Path, size: int) -> Path:
    """The one data file of a header that calls for `size` bytes."""
    files = data_files_of(header)
    if not files:
        raise FileError(
            f"{header} has no data file. Put it beside the header, "
            f"named {header.stem} with any extension or none."
        )
    if len(files) > 1:
        files = [f for f in files if f.exists() and f.stat().st_size == size] or files
    if len(files) > 1:
        names = " or ".join(file.name for file in files)
        raise FileError(f"{header} may describe {names}. Open the data file that you mean.")
    return files[0]


def targets(path: Path) -> tuple[Path, Path]:
    """The header and data file to write for either's name. No other cube loses its header."""
    if path.suffix.lower() == ".hdr":
        if (path.exists() or earlier_pair(path)) and (files := data_files_of(path)):
            if len(files) > 1:
                names = " and ".join(file.name for file in files)
                raise FileError(f"{path} is shared by {names}. Choose another name.")
            return path, files[0]
        named = path.with_suffix("")
        return path, named if named.suffix.lower() in DATA_SUFFIXES else path.with_suffix(".img")
    header = header_of(path) or path.with_suffix(".hdr")
    taken = any(not same_file(file, path) for file in data_files_of(header))
    return (path.with_name(path.name + ".hdr") if taken else header), path
