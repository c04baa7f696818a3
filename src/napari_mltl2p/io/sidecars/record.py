"""The versioned record of a run: a settings file holds one, and so does every result."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

from ..model.band_runs import bands_text

FORMAT = "mltl2p-settings"
VERSION = 3
ATTRIBUTE = "mltl2p_record"  # its name in a file that has attributes or tags
SIDECAR = ".mltl2p.json"  # and its extension beside one that has none
GIVEN = {"marks": "marks", "detector": "detector profile", "references": "references"}
GIVEN |= {"glt": "look-up table", "quality_mask": "quality mask"}


class Recorded(Protocol):
    """Marks or a detector profile: what a run is given besides its settings."""

    def record(self) -> Mapping[str, object]: ...


def make_record(settings: dict[str, Any]) -> dict[str, Any]:
    """The record of these settings, made by this release."""
    return {"format": FORMAT, "version": VERSION, "made_by": release(), "settings": settings}


def given_facts(record: Mapping[str, Any] | None) -> dict[str, str]:
    """What a run was given besides its settings, by label."""
    facts, record = {}, record or {}
    with suppress(KeyError, TypeError, ValueError, AttributeError):  # someone has edited it
        if marks := record.get("marks"):
            counts = [f"{marks[kind]:,} {kind}" for kind in ("bad", "kept") if marks[kind]]
            said = [f"{' and '.join(counts)} values"] * bool(counts)
            said += [
                f"skipped bands {bands_text(bands)}" for bands in [marks["skipped_bands"]] if bands
            ]
            for verdict in ("rejected", "accepted"):
                if count := marks.get(verdict):
                    said.append(f"{count} correction{'s' * (count > 1)} {verdict}")
            facts["Marks"] = f"{marks['name']}: " * bool(marks["name"]) + ", ".join(said)
        if profile := record.get("detector"):
            facts["Detector"] = f"{profile['name'] or 'a profile'} ({profile['id']})"
        if references := record.get("references"):
            facts["References"] = ", ".join(f"{k} {name}".strip() for k, name in references.items())
        facts |= {
            GIVEN[k].capitalize(): str(record[k]) for k in ("glt", "quality_mask") if k in record
        }
    return facts


def story(record: Mapping[str, Any] | None) -> dict[str, list[str]]:
    """What a run used, found and doubted, and what the user ruled: lines by their label."""
    lines, record = dict[str, list[str]](), record or {}
    with suppress(KeyError, TypeError, ValueError, AttributeError):  # someone has edited it
        lines["Used"] = [f"{k} = {v}" for k, v in record.get("used", {}).items() if v is not None]
        lines["Found"] = [*map(str, record.get("findings", ()))]
        lines["Doubts"] = [*map(str, record.get("doubts", ()))]
        lines["Verdicts"] = [
            f"{one['verdict']} {one['kind']}"
            + "".join(f" through row {r}, column {c}" for r, c in one.get("pixels", ())[:1])
            for one in record.get("verdicts", ())
        ]
        bits = record.get("flag_masks", ()), record.get("flag_meanings", "").split()
        lines["Flags"] = [f"{mask}: {meaning}" for mask, meaning in zip(*bits, strict=True)]
    return {label: texts for label, texts in lines.items() if texts}


def given_otherwise(record: Mapping[str, Any] | None, other: Mapping[str, Any] | None) -> list[str]:
    """Which of `GIVEN` differ. Marks or a profile that were only renamed do not."""

    def identity(of: Mapping[str, Any] | None, key: str) -> object:
        value = of.get(key) if isinstance(of, Mapping) else None
        return value.get("id", value) if isinstance(value, Mapping) else value

    return [noun for key, noun in GIVEN.items() if identity(record, key) != identity(other, key)]


def keep_beside(path: Path, record: str) -> None:
    """Keep a record beside a file that has no place for it."""
    sidecar(path).write_text(record, "utf-8")


def kept_beside(path: Path) -> dict[str, Any] | None:
    """Undo `keep_beside`."""
    exists = os.path.isfile(sidecar(path))  # noqa: PTH113 - Path raises if the name is too long
    return json.loads(sidecar(path).read_bytes()) if exists else None


def sidecar(path: Path) -> Path:
    """Where the record of such a file lies; a folder's lies in it."""
    return path / SIDECAR[1:] if path.is_dir() else path.with_name(path.name + SIDECAR)


@cache
def release() -> str:
    """This package's name and version."""
    return f"napari-mltl2p {version('napari-mltl2p')}"
