"""The AHSI of Gaofen-5 and ZY-1: a GeoTIFF for each detector, and text tables of its bands."""

import re
from pathlib import Path

from ..formats.candidate import Candidate
from ..model.errors import warn
from .common import supplied, table, titled

NAME = re.compile(r"(?i)((?:GF5|ZY1)\w?_AHSI_).*_(VN|SW)\.(?:geo)?tiff?$")
DETECTORS = {"VN": "VNIR", "SW": "SWIR"}
TABLES = {"Spectralresponse": ("wavelengths", "fwhm"), "RadCal": ("scale", "offset")}


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if not (match := NAME.match(path.name)) or len(found) != 1:
        return []
    detector = DETECTORS[match[2].upper()]
    cube = supplied(titled(found[0], f"AHSI {detector}"), wavelength_units="nm")
    for kind, columns in TABLES.items():
        if (file := path.with_name(f"{match[1]}{kind}_{detector}.raw")).is_file():
            cube = supplied(cube, file, **dict(zip(columns, table(file), strict=True)))
        elif cube.describe(cube.axes).get(columns[0]) is None:
            warn(f"{file.name} is not beside {path}, which so has no {columns[0]}.")
    return [cube]
