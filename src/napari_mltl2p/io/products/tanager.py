"""Planet's Tanager: HDF-EOS5, as a swath (basic) or on a UTM grid (ortho)."""

import re
from pathlib import Path

import h5py
import numpy as np

from ..formats.candidate import Candidate
from ..model.crs import wkt_of
from ..model.errors import warn
from ..model.georeference import Georeference
from ..model.text import decode, label_numbers
from .common import titled

FIELD = re.compile(r"HDFEOS/(GRIDS|SWATHS)/HYP/Data[ _]Fields/(.*)")
STRUCTURE = "HDFEOS INFORMATION/StructMetadata.0"


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    cubes = []
    for cube in found:
        if match := FIELD.fullmatch(cube.name):
            is_ortho = match[1] == "GRIDS"
            title = f"Tanager {'ortho' if is_ortho else 'basic'} {match[2].replace('_', ' ')}"
            cube = titled(cube, title, "brc")
            cubes.append(cube.amended(georeference=_grid(path, cube)) if is_ortho else cube)
    return cubes


def _grid(path: Path, cube: Candidate) -> Georeference | None:
    with h5py.File(path, "r") as file:
        structure = decode(np.asarray(file.get(STRUCTURE, b""), "S").tobytes())
        code = np.ravel(file["HDFEOS/GRIDS/HYP"].attrs.get("epsg_code", [])).astype(int).tolist()
    corners = [
        n for at in ("UpperLeftPointMtrs", "LowerRightMtrs") for n in label_numbers(structure, at)
    ]
    if len(corners) != 4:
        warn(f"{path} does not give its grid's corners, so it has no map position.")
        return None
    west, north, east, south = corners
    _, rows, columns = cube.array.shape
    zones = label_numbers(structure, "ZoneCode")  # negative in the south
    code += [int(32600 + zone if zone > 0 else 32700 - zone) for zone in zones]
    transform = ((east - west) / columns, 0.0, west, 0.0, (south - north) / rows, north)
    return Georeference(transform, wkt_of(str(code[0])) if code else "")
