"""ENVI: a text header beside a file of raw values."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..lazy.sources import Blocks, RawSource, write_raw
from ..lazy.window import Window
from ..model.axes import INTERLEAVES
from ..model.cube import Cube
from ..model.errors import FileError, warn
from ..model.text import UNIT_NAMES, decode, units_of, wavelengths_in
from ..sidecars.stored import Metadata
from ..writing.atomic import aside, earlier_pair
from . import envi_header
from .candidate import Candidate
from .envi_files import data_of
from .envi_header import escape, format_header, format_list, items, numbers, unbraced, unescape
from .envi_position import ENVI_FIELDS, from_envi, to_envi

T = TypeVar("T")
TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
COMPLEX_TYPES = (6, 9)
LISTS = {
    "wavelength": "wavelengths",
    "fwhm": "fwhm",
    "bbl": "good_bands",
    "data gain values": "scale",
    "data offset values": "offset",
}
RECORD = "mltl2p record"
REFLECTANCE = "reflectance scale factor"
# Fields that this module writes anew, or that would be untrue of a file that it writes.
HANDLED = {
    *envi_header.LAYOUT,
    *LISTS,
    *ENVI_FIELDS,
    *("description", "file type", "wavelength units", "band names", "default bands", RECORD),
    *("data ignore value", "file compression", "major frame offsets", "minor frame offsets"),
}
LARGEST_HEADER = 16 * 2**20


def read_header(path: Path) -> tuple[dict[str, str], dict[str, bytes]]:
    """The fields of a header file, and the bytes of those that are not Unicode."""
    with (aside(path) if earlier_pair(path) else path).open("rb") as file:
        text = decode(raw := file.read(LARGEST_HEADER))
    if not re.search(r"(?im)^\s*(ENVI|samples\s*=)", text):
        raise FileError(f"{path} is not an ENVI header: it does not start with 'ENVI'.")
    return fields_of(text, path), envi_header.undecoded_fields(raw)


def fields_of(text: str, path: Path) -> dict[str, str]:
    """The fields in the text of a header."""
    try:
        return envi_header.parse_header(text)
    except ValueError as error:
        raise FileError(f"{path}: {error}. Correct the header.") from None


def describes_tiff(fields: dict[str, str]) -> bool:
    """Whether this is one of the headers that ENVI puts beside a TIFF."""
    return "tiff" in fields.get("file type", "").lower()


def find(header: Path, data: Path | None = None) -> list[Candidate]:
    """The cube that a header describes."""
    fields, undecoded = read_header(header)
    try:
        axes, shape, dtype, offset = _layout(fields)
    except ValueError as error:
        raise FileError(f"{header}: {error}.") from None
    data = data or data_of(header, offset + math.prod(shape) * dtype.itemsize)
    if earlier_pair(header):
        warn(f"A save over {header} was cut off; this is the earlier cube.")
        data = aside(data) if aside(data).exists() else data
    source = RawSource(data, shape, dtype, offset)
    if (size := data.stat().st_size) > source.end:
        warn(
            f"{data} holds {size} bytes, but its header calls for only {source.end}. "
            "Check the header's sizes and data type.",
        )
    known = describe(fields, header) | {"undecoded": undecoded}
    files, sign = (header, data), partial(_sign, header)
    return [Candidate(data.name, Window(source), axes, lambda _: known, files=files, sign=sign)]


def _sign(header: Path, record: str) -> None:
    raw = header.read_bytes()
    raw = decode(raw).encode() if 0 in raw[:4] else raw.rstrip(b"\0\x1a")
    others = re.sub(rb"%b *= *\{[^}]*\}" % RECORD.encode(), b"", raw).rstrip()
    ours = f"\n{RECORD} = {_record_field(json.loads(record))}\n".encode()
    header.write_bytes(others + (ours.replace(b"\n", b"\r\n") if b"\r\n" in raw else ours))


def _record_field(record: Metadata) -> str:
    return "{" + "\n ".join(map(escape, json.dumps(record, indent=0).split("\n"))) + "}"


def _layout(fields: dict[str, str]) -> tuple[str, list[int], np.dtype, int]:
    def whole(name: str, least: int, default: str = "") -> int:
        text = fields.get(name, default)
        if not text:
            raise ValueError(f"'{name}' is missing; add it to the header")
        if not re.fullmatch(r"\+?[0-9]{1,18}(\.0?)?", text) or int(text.split(".")[0]) < least:
            raise ValueError(
                f"'{name}' is {text[:40]!r}; it must be a whole number from {least} up"
            )
        return int(text.split(".")[0])

    sizes = {"r": whole("lines", 1), "c": whole("samples", 1), "b": whole("bands", 1)}
    code, order = whole("data type", 1), whole("byte order", 0, "0")
    interleave = fields.get("interleave", "bsq" if sizes["b"] == 1 else "missing")
    if code in COMPLEX_TYPES:
        raise ValueError("the data are complex; save their magnitude or real part first")
    if code not in TYPES:
        raise ValueError(f"'data type' is {code}; ENVI's are {', '.join(map(str, TYPES))}")
    if order > 1:
        raise ValueError(f"'byte order' is {order}; it must be 0 or 1")
    if interleave not in INTERLEAVES:
        raise ValueError(f"'interleave' is {interleave[:40]}; it must be bsq, bil or bip")
    for name in ("file compression", "major frame offsets", "minor frame offsets"):
        if re.search("[1-9]", fields.get(name, "")):
            raise ValueError(f"'{name}' is not supported; export the cube as plain ENVI")
    axes = INTERLEAVES[interleave]
    dtype = np.dtype("<>"[order] + TYPES[code])
    return axes, [sizes[letter] for letter in axes], dtype, whole("header offset", 0, "0")


def describe(fields: dict[str, str], path: Path) -> Metadata:
    """The metadata in a header. A field that makes no sense is left out, with a warning."""

    def field(name: str, convert: Callable[[str], T]) -> T | None:
        try:
            return convert(fields[name]) if name in fields else None
        except (ValueError, ArithmeticError, IndexError, OSError, RecursionError):
            warn(f"{path}: '{name}' makes no sense, and is left out.")
            return None

    def number(text: str) -> float:
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text.lstrip("-")):  # 10,000 or 10.000
            raise ValueError(text)
        values = numbers(text, 1)
        (value,) = set(values[:1] if "nan" in text.lower() else values)
        return value

    per_band = partial(numbers, count=int(n) if (n := fields.get("bands", "")).isdecimal() else 0)
    known: Metadata = {name: field(key, per_band) for key, name in LISTS.items()} | {
        "wavelength_units": units_of(unescape(unbraced(fields.get("wavelength units", "")))),
        "band_names": field("band names", lambda text: [*map(unescape, items(text))]),
        "default_bands": field("default bands", lambda t: tuple(int(n) - 1 for n in numbers(t))),
        "nodata": field("data ignore value", number),
        "description": unescape(unbraced(fields.get("description", ""))),
        "record": field(RECORD, lambda text: json.loads(unescape(unbraced(text)))),
        "header": {name: value for name, value in fields.items() if name not in HANDLED},
    }
    if placed := next((name for name in ENVI_FIELDS if name in fields), None):
        known["georeference"] = field(placed, lambda _: from_envi(fields))
    if known["scale"] is None:
        known["scale"] = field(REFLECTANCE, lambda text: 1 / number(text))
    if known["wavelengths"] is None and known["band_names"]:
        known["wavelengths"], units = wavelengths_in(known["band_names"])
        known["wavelength_units"] = units or known["wavelength_units"]
    return known


def write(header: Path, data: Path, interleave: str, cube: Cube, blocks: Blocks) -> None:
    """Write both files."""
    rows, columns, bands = cube.data.shape
    code = next(code for code, name in TYPES.items() if cube.data.dtype == name)
    fields = {
        "description": "{" + escape(cube.description) + "}" if cube.description else None,
        "samples": columns,
        "lines": rows,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": code,
        "interleave": interleave,
        "byte order": 0,
        **_metadata_fields(cube),
    }
    texts = {name: str(value) for name, value in fields.items() if value is not None}
    header.write_bytes(envi_header.encoded(format_header(texts), cube.undecoded))
    with data.open("wb") as file:
        write_raw(file, rows, ["rcb".index(letter) for letter in INTERLEAVES[interleave]], blocks)


def _metadata_fields(cube: Cube) -> dict[str, str | None]:
    fields: dict[str, str | None] = {**to_envi(cube.georeference)} if cube.georeference else {}
    others = {k.lower(): v for k, v in cube.header.items() if k.lower() not in HANDLED}
    for name, start in (("y start", cube.origin[0]), ("x start", cube.origin[1])):
        with suppress(KeyError, ValueError):
            (first,) = numbers(others[name])
            others[name] = f"{first + start:.15g}" if start else others[name]
    if units := cube.wavelength_units:
        fields["wavelength units"] = escape(UNIT_NAMES.get(units, units))
    fields["data ignore value"] = None if cube.nodata is None else f"{cube.nodata:.17g}"
    for key, name in LISTS.items():
        if (values := getattr(cube, name)) is not None:
            fields[key] = format_list((values * 1).tolist())
    if cube.scale is not None and _is_reflectance_scale(cube.scale, others.get(REFLECTANCE, "")):
        del fields["data gain values"]
    if cube.band_names is not None:
        fields["band names"] = format_list(cube.band_names)
    if cube.default_bands:
        fields["default bands"] = format_list(band + 1 for band in cube.default_bands)
    if cube.record:
        fields[RECORD] = _record_field(cube.record)
    return fields | others


def _is_reflectance_scale(scale: np.ndarray, factor: str) -> bool:
    try:
        return bool(np.allclose(scale * numbers(factor, 1)[0], 1))
    except (ValueError, IndexError):
        return False
