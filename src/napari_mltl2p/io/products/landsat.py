"""Landsat 4 to 9: the reflective bands of 30 m, without the panchromatic, thermal and QA ones."""

import re
from pathlib import Path

from ..formats.candidate import Candidate
from ..model.errors import warn
from ..model.text import label_numbers
from . import usgs

NAME = re.compile(
    r"(?i)(L[COTE]0[4-9]_L[12]\w\w_\d{6}_\d{8}_\d{8}_\d\d_\w\w_)"
    r"(?:(?:SR_)?B(?P<band>\d)\.TIF|MTL\.txt)$"
)
# Centres in nm by band number, in rising order.
OLI = {1: 443, 2: 482, 3: 561, 4: 655, 5: 865, 9: 1373, 6: 1609, 7: 2201}
THEMATIC_MAPPER = {1: 485, 2: 560, 3: 660, 4: 835, 5: 1650, 7: 2220}
SURFACE_REFLECTANCE = {"MULT": 2.75e-5, "ADD": -0.2}  # in all of Collection 2


def entries(files: list[Path]) -> list[Path]:
    return usgs.entry(files, NAME)


def find(opened: Path, files: list[Path]) -> Candidate:
    bands, text = usgs.numbered(files, NAME), usgs.metadata(opened)
    satellite, level = int(opened.name[2:4]), opened.name[5:7].upper()
    centres = OLI if satellite >= 8 else THEMATIC_MAPPER
    numbers = [number for number in centres if number in bands]
    usgs.warn_of_missing(opened, text, NAME, centres.keys() - bands.keys())
    if level == "L1" and not text:
        warn(f"The scene of {opened} has no MTL file beside it: its scale is in there.")

    def packing(term: str) -> list[float] | None:
        listed = [n for b in numbers for n in label_numbers(text, f"REFLECTANCE_{term}_BAND_{b}")]
        return listed or ([SURFACE_REFLECTANCE[term]] if level == "L2" else None)

    cube = usgs.scene(opened, [bands[n] for n in numbers], f"Landsat {satellite} {level}")
    return cube.amended(
        wavelengths=[centres[number] for number in numbers],
        wavelength_units="nm",
        scale=packing("MULT"),
        offset=packing("ADD"),
    )
