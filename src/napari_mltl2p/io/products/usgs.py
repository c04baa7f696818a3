"""How the USGS delivers a scene: a GeoTIFF for each band, and an MTL file of metadata."""

import dataclasses
import re
from collections.abc import Container, Sequence
from functools import partial
from pathlib import Path

from ..formats.candidate import Candidate
from ..formats.folder import of_bands
from ..model.errors import warn
from ..model.text import decode, some_of
from ..sidecars.record import keep_beside
from .common import supplied


def numbered(files: Sequence[Path], name: re.Pattern[str]) -> dict[int, Path]:
    """The files of the bands, by the number that the pattern calls `band`."""
    matches = ((name.match(file.name), file) for file in files)
    return {int(match["band"]): file for match, file in matches if match and match["band"]}


def entry(files: Sequence[Path], name: re.Pattern[str]) -> list[Path]:
    """The MTL file, or else the first band; nothing if there are not two bands."""
    bands = list(numbered(files, name).values())
    others = [file for file in files if name.match(file.name) and file not in bands]
    return [*others, *bands][:1] if len(bands) > 1 else []


def metadata(opened: Path) -> str:
    """The text of the MTL file, if the scene has one."""
    return decode(opened.read_bytes()) if opened.suffix.lower() == ".txt" else ""


def warn_of_missing(opened: Path, text: str, name: re.Pattern[str], absent: Container[int]) -> None:
    """Name the files of these bands, as far as the MTL file lists them for this scene."""
    start = opened.name.upper().partition("MTL")[0]
    quoted = re.findall(r'"([^"]+)"', text)
    listed = numbered([Path(word) for word in quoted if word.upper().startswith(start)], name)
    if missing := [file.name for number, file in listed.items() if number in absent]:
        warn(f"{opened} lists bands that are missing, and so left out: {some_of(missing, 5)}.")


def scene(opened: Path, bands: Sequence[Path], product: str) -> Candidate:
    """These bands as a cube. Around the swath they hold 0, unless they declare another fill."""
    cube, sign = supplied(of_bands(bands), nodata=0.0), partial(keep_beside, opened)
    return dataclasses.replace(cube, name=opened.stem, product=product, files=(opened,), sign=sign)
