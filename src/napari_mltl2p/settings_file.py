"""Settings in files: small versioned JSON, or the record inside a result."""

import difflib
import json
import os
import reprlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from .core.inputs.parameters import Group
from .core.inputs.settings import Settings
from .io.model.errors import FileError
from .io.model.text import decode, size_text
from .io.reading import read_record
from .io.sidecars.record import FORMAT, VERSION, make_record
from .io.writing.atomic import replacing

G = TypeVar("G", bound=Group)
LARGEST_FILE, LONGEST_NUMBER = 10**6, 30  # bytes, and digits
# An extension that a file predates is on if the one that it refines is, so `paper` stays `paper`.
NEW_IN_VERSION = {
    2: {
        "shared_stripes": "offsets",
        "censoring": "dead_lines",
        "noise_covariance": "whiten",
        "debias": "subspace",
        "settle": "hard_threshold",
    },
    3: {
        "broken_lines": "dead_lines",
        "seams": "shared_stripes",
        "dirt": "shared_stripes",
        "interference": "shared_stripes",
        "nonlinearity": "gains",
        "photon_counts": "noise_covariance",
        "flights": "streaks",
    },
}


def save_settings(
    path: str | os.PathLike[str], settings: Settings, *, overwrite: bool = False
) -> None:
    """Write every value of `settings`, so that no later change of a default alters the file."""
    with replacing(Path(path).expanduser(), overwrite=overwrite) as draft:
        draft.write_text(settings_text(settings), "utf-8")


def settings_text(settings: Settings) -> str:
    """What a settings file holds."""
    return json.dumps(make_record(settings.values()), indent=2) + "\n"


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """Read a settings file, or the settings that made a saved result."""
    path = Path(path).expanduser()
    record = _parse(path) if _is_json(path) else read_record(path)
    try:
        return _settings_in(record)
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None


def changed(group: G, changes: Mapping[str, Any]) -> G:
    """`group.changed`, with a suggestion for a misspelt name."""
    known = group.values()
    for name, value in changes.items():
        if name not in known:
            nested = [path for path in known if path.endswith(f".{name}")]
            close = nested or difflib.get_close_matches(name[:100], known, 1)
            hint = f"Did you mean {' or '.join(map(repr, close))}?"
            hint = hint if close else "docs/settings.md lists them all."
            raise ValueError(f"There is no setting {reprlib.repr(name)}. {hint}")
        if isinstance(value, int) and abs(value) >= 10**LONGEST_NUMBER:
            raise ValueError(f"{name} has over {LONGEST_NUMBER} digits. Give a smaller number.")
        if isinstance(value, list | dict | str):
            raise ValueError(
                f"{name} is {reprlib.repr(value)}; give a number, true, false or null."
            )
    return group.changed(changes)


def _is_json(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = decode(file.read(64)).lstrip()
    return path.suffix.lower() == ".json" or (start[:1] == "{" and start[1:].lstrip()[:1] == '"')


def _parse(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if repeated := [name for name, count in Counter(n for n, _ in pairs).items() if count > 1]:
            raise FileError(f"{path}: {reprlib.repr(repeated[0])} is given twice. Keep one.")
        return dict(pairs)

    def whole(digits: str) -> int:
        if len(digits) > LONGEST_NUMBER:
            raise FileError(f"{path} has a number of over {LONGEST_NUMBER} digits. Correct it.")
        return int(digits)

    if path.stat().st_size > LARGEST_FILE:
        raise FileError(f"{path} is over {size_text(LARGEST_FILE)}, too large for a settings file.")
    try:
        text = decode(path.read_bytes())
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=whole)
    except RecursionError:
        raise FileError(f"{path} is nested too deeply: a settings file has two levels.") from None
    except json.JSONDecodeError as error:
        raise FileError(
            f"{path} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None


def _settings_in(record: Any) -> Settings:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(
            "It holds no settings. Give a file from Save settings or `mltl2p settings`, "
            "or a restored cube."
        )
    if record.get("part") == "noisy":
        raise ValueError("It records simulated noise, not a restoration.")
    version, values = record.get("version"), record.get("settings")
    if not isinstance(version, int | float) or version < 1:
        raise ValueError(f"'version' is {reprlib.repr(version)}; set it to the number {VERSION}.")
    if version > VERSION:
        raise ValueError(
            f"Its version is {version!r}, and this release reads up to {VERSION}. "
            "Upgrade napari-mltl2p."
        )
    if not isinstance(values, dict):
        raise ValueError("'settings' must list names and their values.")
    # Editors and other languages may write 3 as 3.0.
    whole = {k: int(v) for k, v in values.items() if isinstance(v, float) and v.is_integer()}
    settings = changed(Settings(), values | whole)
    for added in (added for since, added in NEW_IN_VERSION.items() if version < since):
        on = settings.extensions.values()
        new = {f"extensions.{name}": on[parent] for name, parent in added.items()}
        settings = settings.changed({path: new[path] for path in new.keys() - values.keys()})
    return settings
