"""Specim's cameras: a folder whose `capture` holds the scan and its references, as ENVI, and
scans that end in frames with the shutter closed."""

import dataclasses
from pathlib import Path

import numpy as np

from ..formats import detection
from ..formats.candidate import Candidate
from ..formats.file_names import natural_order, without_accessories
from ..lazy.window import Window
from ..model.cube import FIRST_DARK_ROW
from ..sidecars.stored import Metadata
from .common import titled, with_stale, with_warning

DARK_FRAMES, ALL_ROWS = "dark frames", "all rows"
CHECKED_ROWS = 8
FIRST_RECORD_WITHOUT = 3  # earlier results have restored dark frames, and open whole


def scans(folder: Path) -> list[Path]:
    """The headers of what was scanned; none if this is no such folder."""
    files = natural_order(folder / "capture") if (folder / "capture").is_dir() else []
    return without_accessories([file for file in files if file.suffix.lower() == ".hdr"])


def find(folder: Path) -> list[Candidate]:
    found = [titled(c, "Specim capture") for scan in scans(folder) for c in detection.find(scan)]
    found = [part for cube in found for part in _parts(cube) or [cube]]
    if any(folder.glob("results/REFLECTANCE*")):  # which the Specim IQ works out by itself
        return [with_stale(cube, "the reflectance in results") for cube in found]
    return found


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    is_envi = len(found) == 1 and found[0].files and found[0].files[0].suffix.lower() == ".hdr"
    # A copy may be renamed, and must find the scene again by its name.
    return _parts(dataclasses.replace(found[0], name="scene")) if is_envi else []


def _parts(cube: Candidate) -> list[Candidate]:
    """The scene, the dark frames and both, if the header says where those start."""
    known, axis = cube.describe(cube.axes), cube.axes.index("r")
    header, record = dict(known.get("header", {})), known.get("record")
    said, count = header.pop(FIRST_DARK_ROW, ""), cube.array.shape[axis]
    if not (said.isdecimal() and 0 < (first := int(said)) < count) or _is_early(record):
        return []
    about = f"{cube.files[0].name} says that rows {first}:{count} are dark frames"
    if not _ends_dark(cube.array.transpose([cube.axes.index(at) for at in "rcb"]), first):
        return [with_warning(cube, f"{about}, but they do not look so, and are kept as scene.")]

    def part(rows: slice) -> Candidate:
        array = cube.array.crop([rows if at == axis else slice(None) for at in range(3)])
        return dataclasses.replace(cube, array=array).amended(header=header)

    advice = (
        f"As the dark reference, this file stands for them. The variable '{ALL_ROWS}' keeps them."
    )
    return [
        with_warning(part(slice(first)), f"{about}, so they are left out. {advice}"),
        dataclasses.replace(part(slice(first, None)), name=DARK_FRAMES, minor=True),
        dataclasses.replace(cube, name=ALL_ROWS, minor=True),
    ]


def _is_early(record: Metadata | None) -> bool:
    return isinstance(record, dict) and record.get("version") in range(FIRST_RECORD_WITHOUT)


def _ends_dark(rows: Window, first: int) -> bool:
    """Programs that cut or map a scan keep its header. True dark frames are all alike, and the
    scene is above them by far more than they differ."""

    def levels(start: int, stop: int) -> np.ndarray:
        picked = np.linspace(start, stop - 1, CHECKED_ROWS).astype(int)
        return np.array([np.nan_to_num(rows[row]).mean(dtype=float) for row in picked])

    dark = levels(first, len(rows))
    spread = np.median(abs(dark - np.median(dark)))  # the shutter may still move in the first
    return bool(np.median(levels(0, first)) - np.median(dark) > 20 * spread)
