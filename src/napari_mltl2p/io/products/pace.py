"""PACE OCI. Level 1B has a cube for each of three detectors, on one grid."""

import re
from pathlib import Path

from ..formats.candidate import Candidate
from .common import holds, titled, with_joined

DETECTOR = re.compile(r"observation_data/(rhot|Lt)_(blue|red|SWIR)")


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if any(DETECTOR.fullmatch(cube.name) for cube in found):
        cubes = [titled(cube, "PACE OCI L1B") for cube in found]
        return with_joined(cubes, [cube for cube in cubes if DETECTOR.fullmatch(cube.name)])
    is_level_2 = holds(path, "sensor_band_parameters/wavelength_3d")
    return [titled(cube, "PACE OCI L2") for cube in found if is_level_2]
