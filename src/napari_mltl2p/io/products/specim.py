"""A Specim camera's folder: `capture` holds the scan as ENVI, and its dark and white references."""

from pathlib import Path

from ..candidate import Candidate
from ..formats import detection
from ..formats.folder import natural_order, without_accessories
from .common import titled


def scans(folder: Path) -> list[Path]:
    """The headers of what was scanned; none if this is no such folder."""
    files = natural_order(folder / "capture") if (folder / "capture").is_dir() else []
    return without_accessories([file for file in files if file.suffix.lower() == ".hdr"])


def find(folder: Path) -> list[Candidate]:
    return [
        titled(cube, "Specim capture") for scan in scans(folder) for cube in detection.find(scan)
    ]
