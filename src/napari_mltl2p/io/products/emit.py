"""EMIT's radiance and reflectance: a swath, with a look-up table that puts it on a map."""

from pathlib import Path

from ..formats.candidate import Candidate
from .common import holds, titled

LEVELS = {"radiance": "L1B ", "obs": "L1B ", "reflectance": "L2A ", "mask": "L2A "}


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if not holds(path, "location/glt_x"):
        return []
    return [
        titled(cube, f"EMIT {LEVELS.get(cube.name, '')}{cube.name}").amended(
            left_behind=("geometric look-up table",)
        )
        for cube in found
    ]
