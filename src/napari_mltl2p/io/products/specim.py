"""A Specim camera's folder: `capture` holds the scan as ENVI, and its dark and white references."""

from pathlib import Path

from ..formats import detection
from ..formats.candidate import Candidate
from ..formats.file_names import natural_order, without_accessories
from .common import titled, with_stale


def scans(folder: Path) -> list[Path]:
    """The headers of what was scanned; none if this is no such folder."""
    files = natural_order(folder / "capture") if (folder / "capture").is_dir() else []
    return without_accessories([file for file in files if file.suffix.lower() == ".hdr"])


def find(folder: Path) -> list[Candidate]:
    found = [titled(c, "Specim capture") for scan in scans(folder) for c in detection.find(scan)]
    if any(folder.glob("results/REFLECTANCE*")):  # which the Specim IQ works out by itself
        return [with_stale(cube, "the reflectance in results") for cube in found]
    return found
