"""MRO's CRISM, which marks missing values with 65535 and seldom says so."""

import re
from pathlib import Path

from ..formats.candidate import Candidate
from ..formats.pds import read_label
from ..model.errors import warn
from ..model.text import label_value
from .common import titled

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
        return [titled(cube, "CRISM").amended(nodata=FILL)]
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
