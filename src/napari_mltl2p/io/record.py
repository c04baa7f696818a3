"""The versioned record of a run: a settings file holds one, and so does every result."""

import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

FORMAT = "mltl2p-settings"
VERSION = 2
ATTRIBUTE = "mltl2p_record"  # its name in a file that has attributes or tags
SIDECAR = ".mltl2p.json"  # and its extension beside one that has none


class Recorded(Protocol):
    """Marks or a detector profile: what a run is given besides its settings."""

    def record(self) -> dict[str, object]: ...


def make_record(settings: dict[str, Any]) -> dict[str, Any]:
    """The record of these settings, made by this release."""
    return {"format": FORMAT, "version": VERSION, "made_by": release(), "settings": settings}


def keep_beside(path: Path, record: str) -> None:
    """Keep a record beside a file that has no place for it."""
    sidecar(path).write_text(record, "utf-8")


def kept_beside(path: Path) -> dict[str, Any] | None:
    """Undo `keep_beside`."""
    return json.loads(sidecar(path).read_bytes()) if sidecar(path).is_file() else None


def sidecar(path: Path) -> Path:
    """Where the record of such a file lies; a folder's lies in it."""
    return path / SIDECAR[1:] if path.is_dir() else path.with_name(path.name + SIDECAR)


@cache
def release() -> str:
    """This package's name and version."""
    return f"napari-mltl2p {version('napari-mltl2p')}"
