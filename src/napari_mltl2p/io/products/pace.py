"""PACE OCI. Level 1B has a cube for each of three detectors, on one grid."""

import dataclasses
import re
from pathlib import Path

from ..formats.candidate import Candidate
from ..lazy.views import Masked
from ..lazy.window import Window
from .common import holds, titled, with_joined, with_mask

DETECTOR = re.compile(r"observation_data/(rhot|Lt)_(blue|red|SWIR)")
SATURATED = range(1, 255, 2)  # the lowest bit. The next marks a stripe, and 255 is the fill
LEVEL_2 = ("sensor_band_parameters/wavelength_3d", "geophysical_data/wavelength")


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if not any(DETECTOR.fullmatch(cube.name) for cube in found):
        is_level_2 = any(holds(path, name) for name in LEVEL_2)
        return [titled(_with_noise(cube), "PACE OCI L2") for cube in found if is_level_2]
    cubes, arrays = [], {cube.name: cube.array for cube in found}
    for cube in found:
        if match := DETECTOR.fullmatch(cube.name):
            flags = arrays.get(f"observation_data/qual_{match[2]}")
            cube = with_mask(_with_noise(cube), f"qual_{match[2]}", flags, SATURATED)
        cubes.append(titled(cube, "PACE OCI L1B"))
    return with_joined(cubes, [cube for cube in cubes if DETECTOR.fullmatch(cube.name)])


def _with_noise(cube: Candidate) -> Candidate:
    """The valid range is what a scene should have. Noise over dark water goes below it, and glint
    above, so only what is off by more than the whole range is missing."""
    if not isinstance(masked := cube.array.source, Masked):
        return cube
    low, high = masked.valid
    span = high - low
    wider = Masked(masked.stored, masked.nodata, masked.fills, (low - span, high + span))
    return dataclasses.replace(cube, array=Window(wider, cube.array.axes))
