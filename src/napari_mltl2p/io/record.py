"""The versioned record of a run: a settings file holds one, and so does every result."""

from functools import cache
from importlib.metadata import version
from typing import Any

FORMAT = "mltl2p-settings"
VERSION = 1


def make_record(settings: dict[str, Any]) -> dict[str, Any]:
    """The record of these settings, made by this release."""
    return {"format": FORMAT, "version": VERSION, "made_by": _release(), "settings": settings}


@cache
def _release() -> str:
    return f"napari-mltl2p {version('napari-mltl2p')}"
