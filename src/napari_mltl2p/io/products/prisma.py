"""PRISMA, levels 1 and 2: two detectors of (row, band, column), each by falling wavelength.

Until it is mapped in L2D, the rows run across the track: each is one detector element's line.
"""

import re
from pathlib import Path

import h5py
import numpy as np

from ..formats.candidate import Candidate
from ..model.crs import wkt_of
from ..model.georeference import Georeference
from ..sidecars.stored import Metadata
from .common import titled, with_joined, with_mask, with_stale
from .swath import with_measured_zeros

# HCO has both detectors on one grid, and HRC has each on its own.
CUBE = re.compile(r"HDFEOS/SWATHS/PRS_(L\w+)_(HCO|HRC)/Data[ _]Fields/(VNIR|SWIR)_Cube")
LARGEST_COUNT = 65535
# Level 1: a defective element, saturation, or no number. Level 2: invalid already in level 1.
ERRORS = {"PIXEL_SAT_ERR_MATRIX": (1, 2, 4), "PIXEL_L2_ERR_MATRIX": (1,)}


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if not any(CUBE.fullmatch(cube.name) for cube in found):
        return []
    with h5py.File(path, "r") as file:
        attributes = dict(file.attrs)
    cubes, detectors, arrays = [], [], {cube.name: cube.array for cube in found}
    for cube in found:
        if match := CUBE.fullmatch(cube.name):
            level, swath, detector = match.groups()
            known = _bands(attributes, detector.title()) | _grid(attributes, cube.array.shape)
            cube = titled(cube, f"PRISMA {level}", "rbc").amended(**known)
            if known.get("nodata") == 0:
                bands = known.get("good_bands", np.ones(cube.bands))
                cube = with_measured_zeros(cube, np.flatnonzero(bands))
            for matrix, codes in ERRORS.items():
                errors = arrays.get(cube.name.removesuffix("Cube") + matrix)
                cube = with_mask(cube, f"{detector}_{matrix}", errors, codes)
            detectors += [cube] if swath == "HCO" else []
        cubes.append(cube)
    if any("_HRC/" in cube.name for cube in cubes):
        detectors = [with_stale(cube, "the cubes of the swath HRC") for cube in detectors]
    return with_joined(cubes, detectors[::-1])


def _bands(attributes: Metadata, detector: str) -> Metadata:
    known: Metadata = {}
    if (centres := attributes.get(f"List_Cw_{detector}")) is not None:
        flags = attributes.get(f"List_Cw_{detector}_Flags", 1)
        known |= {"wavelengths": centres, "wavelength_units": "nm"}
        known["good_bands"] = (centres > 0) & (flags != 0)
    if (widths := attributes.get(f"List_Fwhm_{detector}")) is not None:
        known["fwhm"] = widths
    if f"L2Scale{detector}Max" in attributes:
        low, high = (_number(attributes, f"L2Scale{detector}{end}") for end in ("Min", "Max"))
        known |= {"scale": (high - low) / LARGEST_COUNT, "offset": low}
    elif f"ScaleFactor_{detector}" in attributes:  # radiance = count / factor − offset
        known["scale"] = 1 / _number(attributes, f"ScaleFactor_{detector}")
        known["offset"] = 0 - _number(attributes, f"Offset_{detector}")
    return known


def _grid(attributes: Metadata, shape: tuple[int, ...]) -> Metadata:
    """L2D's map position, from the centres of its corner pixels. Around the swath it holds 0."""
    if "Product_ULcorner_easting" not in attributes or "Epsg_Code" not in attributes:
        return {}
    west, north, east, south = (
        _number(attributes, f"Product_{corner}corner_{way}")
        for corner in ("UL", "LR")
        for way in ("easting", "northing")
    )
    width, height = (east - west) / (shape[2] - 1), (north - south) / (shape[0] - 1)
    transform = (width, 0.0, west - width / 2, 0.0, -height, north + height / 2)
    place = Georeference(transform, wkt_of(str(_number(attributes, "Epsg_Code"))))
    return {"georeference": place, "geolocation": None, "nodata": 0.0}


def _number(attributes: Metadata, name: str) -> float:
    return float(np.ravel(attributes.get(name, 0))[0])
