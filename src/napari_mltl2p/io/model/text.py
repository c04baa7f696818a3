"""Text as people and their tools write it: encodings, units, sizes and band names."""

import codecs
import re
from collections.abc import Sequence

import numpy as np

from .axes import MANY_BANDS

_UNITS = {
    "nm": r"nm|nanomet(?:er|re)s?",
    "µm": r"[uµμ]m|microns?|micromet(?:er|re)s?",
    "Å": r"Å|angstroms?",
    "mm": r"mm|millimet(?:er|re)s?",
    "m": r"m|met(?:er|re)s?",
}
UNIT_NAMES = {
    "nm": "Nanometers",
    "µm": "Micrometers",
    "Å": "Angstroms",
    "mm": "Millimeters",
    "m": "Meters",
}
_NUMBER = r"(\d+(?:\.\d+)?)"
_WITH_UNIT = re.compile(rf"{_NUMBER}[ _]*({_UNITS['nm']}|{_UNITS['µm']})(?![a-z])", re.IGNORECASE)


def decode(raw: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, marked or not, or else from Latin-1; lines end in LF."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32", "replace")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif 0 in raw[:2]:
        text = raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    else:
        # Any byte that is no UTF-8 is Latin-1, as Windows writes it; edited files mix the two.
        text = re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
            raw.decode("utf-8", "surrogateescape"),
        )
    return re.sub(r"\r+\n|\r", "\n", text).strip("\ufeff\0\x1a")


def units_of(name: str | None) -> str | None:
    """The symbol of a wavelength unit, however it is spelled."""
    name = (name or "").strip()
    known = (symbol for symbol, form in _UNITS.items() if re.fullmatch(form, name, re.IGNORECASE))
    return None if name.lower() in ("", "unknown", "<unspecified>") else next(known, name)


def wavelengths_in(names: Sequence[str]) -> tuple[np.ndarray | None, str | None]:
    """The wavelengths and unit that band names spell out, as in ``band 1 (418.2 Nanometers)``."""
    found = [match for name in names if (match := _WITH_UNIT.search(name))]
    if len(found) == len(names) and len(units := {units_of(match[2]) for match in found}) == 1:
        return np.array([float(match[1]) for match in found]), units.pop()
    bare = [match for name in names if (match := re.fullmatch(rf"{_NUMBER}(\s*\(.*\))?", name))]
    values = np.array([float(match[1]) for match in bare])
    if len(bare) == len(names) > 1 and (np.diff(values) != 1).any():
        is_band_number = (values % 1 == 0).all() and values.min() < 300
        return (None if is_band_number else values), None
    return None, None


def are_wavelengths(numbers: Sequence[float] | np.ndarray) -> bool:
    """Whether a list with no unit is more than the bands' numbers, or some of those."""
    values = np.asarray(numbers, float)
    is_whole = (values % 1 == 0).all()
    are_numbers = is_whole and (values.min() < 300 or values.max() <= MANY_BANDS)
    return bool(values.min() > 0 and (np.diff(values) != 1).any() and not are_numbers)


def size_text(size: float) -> str:
    """A number of bytes for people to read."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def shape_text(shape: Sequence[int]) -> str:
    """A shape for people to read."""
    return " × ".join(map(str, shape))


def some_of(names: Sequence[str], most: int = 20) -> str:
    """A list that stays short enough to read."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def label_value(label: str, name: str) -> str:
    """A value in the NAME = VALUE labels of PDS, Landsat and HDF-EOS; empty if there is none."""
    found = re.search(rf"(?m)^\s*{re.escape(name)}\s*=\s*(\([^)]*\)|.*)", label)
    return found[1].strip().strip('"') if found else ""


def label_numbers(label: str, name: str) -> list[float]:
    """The numbers in such a value."""
    return [*map(float, re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", label_value(label, name)))]
