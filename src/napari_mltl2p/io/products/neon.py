"""NEON's airborne reflectance, which the general reader describes in full."""

from pathlib import Path

from ..candidate import Candidate
from .common import titled


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    is_neon = any(cube.name.endswith("/Reflectance/Reflectance_Data") for cube in found)
    return [titled(cube, "NEON reflectance") for cube in found if is_neon]
