"""MRO's CRISM, which marks missing values with 65535 and seldom says so."""

import re
from pathlib import Path

from ..candidate import Candidate
from ..formats.pds import read_label
from ..text import label_value
from .common import titled

NAME = re.compile(
    r"(?i)(fr[st]|hr[ls]|at[ou]|ms[pvw]|hs[pv]|epf|ffc)\w{8}_\w\w_(if|ra|s[ru])\w{4}_"
)
FILL = 65535.0


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if len(found) != 1 or not found[0].files or found[0].array.dtype != "float32":
        return []
    (cube,) = found
    header = cube.files[0]
    label = read_label(header) if header.suffix.lower() == ".lbl" else ""
    if NAME.match(header.name) or label_value(label, "INSTRUMENT_ID") == "CRISM":
        return [titled(cube, "CRISM").amended(nodata=FILL)]
    return []
