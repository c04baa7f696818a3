"""Which cubes a folder holds."""

import os
from pathlib import Path

from . import products
from .formats import detection, envi_files, folder, zarr
from .formats.file_names import folders_in, natural_order, without_accessories
from .products import specim
from .sidecars.glt import is_table

SUFFIXES = (
    *(".hdr", ".tif", ".tiff", ".mat", ".h5", ".hdf5", ".he5", ".nc", ".nc4", ".npy", ".npz"),
    *(".zarr", ".fits", ".fit", ".fts", ".cub", ".qub", ".lan", ".geotiff"),
)
LABELS = (".lbl", ".xml")


def cubes_in(directory: Path) -> tuple[list[Path], list[Path]]:
    """A name for each cube in a folder, and the masks, tables, references and the like left aside.

    Raw data with no header is among the cubes, to be reported.
    """
    scenes = products.scenes_in(directory)
    claimed = {file for scene in scenes for file in scene.files}
    files = [file for file in natural_order(directory) if file not in claimed]
    tiffs = {file.stem for file in files if file.suffix.lower() in folder.TIFF_SUFFIXES}
    labels = [f for f in files if f.suffix.lower() in LABELS and detection.is_label(f)]
    headed = {file.stem for file in files if file.suffix.lower() == ".hdr"}
    labelled = {label.stem for label in labels}

    def is_cube(file: Path) -> bool:
        suffix = file.suffix.lower()
        if file in labels:
            return file.stem not in headed
        if suffix == ".hdr" and Path(file.stem).stem in tiffs:  # it may only describe that TIFF
            return bool(envi_files.data_files_of(file))
        is_orphan = suffix in envi_files.DATA_SUFFIXES and not envi_files.header_of(file)
        return suffix == ".hdr" or (file.stem not in labelled and (suffix in SUFFIXES or is_orphan))

    found = [
        *(entry for scene in scenes for entry in scene.entries),
        *filter(is_cube, files),
        *filter(is_whole, folders_in(directory)),
    ]
    cubes = without_accessories([file for file in found if not is_table(file)])
    return cubes, sorted({*found} - {*cubes})


def is_whole(path: Path) -> bool:
    """Whether this is a folder that belongs together: a Zarr store, or one product."""
    try:
        if zarr.is_store(path) or specim.scans(path):
            return True
        scenes = products.scenes_in(path)
    except OSError:  # a file, or somebody else's folder
        return False
    others = (f for f in natural_order(path) if f.suffix.lower() in SUFFIXES)
    return len(scenes) == 1 and set(others) <= set(scenes[0].files)


def own_name(path: Path) -> str:
    """The name of a file or folder, also of `.` and `..`."""
    return Path(os.path.abspath(path)).name  # noqa: PTH100 - resolve() would follow a link


def bare_name(path: Path) -> str:
    """A cube's name without the format's extensions; any other dot is part of the name."""
    name = own_name(path)
    while Path(name).suffix.lower() in (*SUFFIXES, *LABELS, ".txt", *envi_files.DATA_SUFFIXES):
        name = Path(name).stem
    return name
