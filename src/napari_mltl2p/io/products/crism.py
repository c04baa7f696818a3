"""MRO's CRISM, which marks missing values with 65535 and seldom says so."""

import re
from pathlib import Path

import numpy as np

from ..formats import detection
from ..formats.candidate import Candidate
from ..formats.file_names import folders_in, natural_order
from ..formats.pds import read_label
from ..model.errors import FileError, blaming, warn
from ..model.text import label_value
from .common import supplied, titled, with_warning

NAME = re.compile(
    r"(?i)(fr[st]|hr[ls]|at[ou]|ms[pvw]|hs[pv]|epf|ffc)\w{8}_\w\w_(if|ra|s[ru])\w{4}_"
)
FILL, LARGEST_MEASURED = 65535.0, 1000


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if len(found) != 1 or not found[0].files or found[0].array.dtype != "float32":
        return []
    (cube,) = found
    header = cube.files[0]
    label = read_label(header) if header.suffix.lower() == ".lbl" else ""
    if NAME.match(header.name) or label_value(label, "INSTRUMENT_ID") == "CRISM":
        cube = titled(cube, "CRISM").amended(nodata=FILL)
        return [_with_wavelengths(cube, label_value(label, "MRO:WAVELENGTH_FILE_NAME"))]
    if header.suffix.lower() != ".hdr" or cube.describe(cube.axes)["nodata"] is not None:
        return []
    # Under a header that some tool made, only the values tell. The fill runs along the track.
    # `auto` would find it too, but `paper` would not, and the saved file would not declare it.
    rows = cube.array.transpose([cube.axes.index(letter) for letter in "rcb"])
    row = rows.crop([slice(None), slice(2**12), slice(2**10)])[len(rows) // 2]
    if (row == FILL).any() and (abs(row[row != FILL]) < LARGEST_MEASURED).all():
        warn(f"{path} declares no no-data value; {FILL:g} is taken for it, as in CRISM's cubes.")
        return [cube.amended(nodata=FILL)]
    return []


def _with_wavelengths(cube: Candidate, name: str) -> Candidate:
    """The label names a frame with each element's wavelength. The middle columns smile least."""
    if not name.upper().endswith(".IMG") or cube.describe(cube.axes).get("wavelengths") is not None:
        return cube
    home = cube.files[0].parent
    folders = [home, *(folder for folder in folders_in(home) if folder.name.lower() == "cdr")]
    files = [
        f for folder in folders for f in natural_order(folder) if f.name.upper() == name.upper()
    ]
    try:
        if not files:
            raise FileError(f"They are in {name}: put it and its label beside the cube.")
        with blaming(files[0]):
            (frame,) = detection.find(files[0])
            centres = frame.array.transpose([frame.axes.index(at) for at in "rcb"])[0]
    except FileError as error:
        return with_warning(cube, f"{cube.files[0].name} has no wavelengths. {error}")
    middle = centres[len(centres) * 2 // 5 : len(centres) * 3 // 5 + 1]
    centres = np.ma.median(np.ma.masked_equal(middle, FILL), axis=0).filled(0)
    return supplied(cube, wavelengths=centres, wavelength_units="nm", good_bands=centres > 0)
