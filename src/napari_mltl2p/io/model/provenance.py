"""How a cube was read, so that it can be found again in a copy of its product."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Provenance:
    """The arguments that read a cube, and the state of its files at that time."""

    path: Path
    variable: str
    axes: str
    index: dict[str, int]
    stamps: dict[Path, tuple[int, int] | None]  # the file that leads to the others comes first
    origin: tuple[int, ...]  # before any crop
    can_copy: bool
    bands: int  # before any crop
