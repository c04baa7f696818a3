"""PDS3 images and qubes, and with them ISIS 2; and PDS4.

GDAL gives PDS3's map position. It misreads its values without a word if they are 32-bit whole
numbers, interleaved by sample or a qube with side planes, so those come from the label.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..conventions.missing import marked
from ..conventions.variables import Variable
from ..lazy.sources import RawSource
from ..lazy.window import Window
from ..model.errors import FileError
from ..model.text import decode, label_numbers, label_value, units_of
from ..sidecars.record import keep_beside
from ..sidecars.stored import Metadata
from . import gdal
from .candidate import Candidate
from .file_names import ACCESSORIES

LARGEST_LABEL = 2**20
OBJECT = re.compile(r"(?ms)^\s*OBJECT\s*=\s*(\w*(?:IMAGE|QUBE))\s*$(.*?)^\s*END_OBJECT")
POINTER = re.compile(r"(?m)^\s*\^(\w+)")
STORAGE = {"BAND_SEQUENTIAL": "brc", "LINE_INTERLEAVED": "rbc", "SAMPLE_INTERLEAVED": "rcb"}
AXES = {"BAND": "b", "LINE": "r", "SAMPLE": "c"}
# PDS4's own Band_Bin and its spectral dictionary name the width differently.
BIN_TAGS = {
    "fwhm": ("}band_width", "}bin_width_wavelength"),
    "wavelengths": ("}center_wavelength",),
}
FILLS = [
    *("MISSING_CONSTANT", "MISSING", "NULL", "INVALID_CONSTANT"),
    *(f"{end}_{by}_SATURATION" for end in ("LOW", "HIGH") for by in ("REPR", "INSTR")),
]


def read_label(path: Path) -> str:
    """A label without its comments. It may be the start of its data file."""
    with path.open("rb") as file:
        return re.sub(r"/\*.*?\*/", "", decode(file.read(LARGEST_LABEL).partition(b"\0")[0]))


def find(path: Path) -> list[Candidate]:
    """The images of several bands, and the qubes, that a label describes."""
    label = read_label(path)
    objects = [(match[1], match[2]) for match in OBJECT.finditer(label)]
    cubes = [(n, text) for n, text in objects if "QUBE" in n or _number(text, "BANDS", 1) > 1]
    # Users often fetch only one of the files that a label lists.
    cubes = [cube for cube in cubes if _beside(path, _pointer(label, cube[0])[0])] or cubes
    return [_candidate(path, label, name, text) for name, text in cubes]


def find_isis(path: Path) -> list[Candidate]:
    """The cube as GDAL reads it, which passes over wavelengths that have no unit or no width."""
    (cube,), (_, _, bins) = gdal.find(path, "ISIS3"), read_label(path).partition("= BandBin")
    centres = label_numbers(bins.partition("End_Group")[0], "Center")
    is_missing = cube.describe(cube.axes)["wavelengths"] is None and len(centres) == cube.bands
    return [cube.amended(wavelengths=centres) if is_missing else cube]


def find_version_4(path: Path) -> list[Candidate]:
    """The cube as GDAL reads it, and the wavelengths that it passes over."""
    (cube,), label = gdal.find(path, "PDS4"), ElementTree.parse(path)
    bins = label.findall(".//{*}center_wavelength/..")
    for name, tags in BIN_TAGS.items():
        if items := [item for one in bins for item in one if item.tag.endswith(tags)]:
            values = [float(item.text or "nan") for item in items]
            cube = cube.amended(**{name: values}, wavelength_units=units_of(items[0].get("unit")))
    return [cube]


def _candidate(path: Path, label: str, name: str, text: str) -> Candidate:
    wanted, start = _pointer(label, name)
    if not (data := _beside(path, wanted)):
        raise FileError(f"{path} has no data file. Put {wanted or 'it'} beside the label.")
    if part := label_value(text, "^STRUCTURE"):  # as for VIMS, whose data have a whole label too
        if data != path and (own := find(data)):
            return replace(own[0], files=(path, *own[0].files), sign=partial(keep_beside, path))
        raise FileError(f"{path} leaves its layout to {part}. Put that file's text in its place.")
    dtype = _type(path, text)
    axes, shape, strides, skipped = (_qube if "QUBE" in name else _image)(text, dtype.itemsize)
    source = RawSource(data, shape, dtype, start + skipped, strides)
    fills = [fill for key in FILLS for fill in _values(text, key, dtype)]
    marks = {"missing_value": fills, "valid_min": _values(text, "VALID_MINIMUM", dtype)}
    array, nodata = marked(Variable(name, source, marks))

    def describe(_: str) -> Metadata:
        known: Metadata = {
            "nodata": nodata,
            "scale": label_numbers(text, "SCALING_FACTOR")
            or label_numbers(text, "CORE_MULTIPLIER"),
            "offset": label_numbers(text, "OFFSET") or label_numbers(text, "CORE_BASE"),
            "wavelengths": label_numbers(label, "BAND_BIN_CENTER"),
            "fwhm": label_numbers(label, "BAND_BIN_WIDTH"),
            "wavelength_units": units_of(label_value(label, "BAND_BIN_UNIT")),
        }
        if "MAP_PROJECTION" in label:
            with suppress(OSError), gdal.opened(path, "ISIS2" if name == "QUBE" else "PDS") as file:
                known["georeference"] = gdal.place_of(file)
            known["left_behind"] = () if known.get("georeference") else ("map projection",)
        return {key: value for key, value in known.items() if value != []}

    others = (_beside(path, _pointer(label, other)[0]) for other in POINTER.findall(label))
    files = tuple(dict.fromkeys((path, data, *filter(None, others))))
    minor, sign = bool(re.search(ACCESSORIES, data.name)), partial(keep_beside, path)
    return Candidate(name, Window(array), axes, describe, minor=minor, files=files, sign=sign)


def _type(path: Path, text: str) -> np.dtype:
    name = label_value(text, "SAMPLE_TYPE") or label_value(text, "CORE_ITEM_TYPE")
    bits = _number(text, "SAMPLE_BITS") or 8 * _number(text, "CORE_ITEM_BYTES")
    encoding = label_value(text, "ENCODING_TYPE").replace("N/A", "").replace("NONE", "")
    if encoding or bits not in (8, 16, 32, 64) or re.search("VAX.*REAL|IBM|COMPLEX|ASCII", name):
        raise FileError(
            f"{path} holds {encoding or f'{bits}-bit {name}'}, which is not read. "
            "Convert it with gdal_translate or pds2isis."
        )
    kind = "f" if re.search("REAL|FLOAT", name) else "u" if "UNSIGNED" in name else "i"
    return np.dtype(f"{'<' if name.startswith(('PC_', 'LSB_', 'VAX_')) else '>'}{kind}{bits // 8}")


def _image(text: str, size: int) -> tuple[str, list[int], tuple[int, ...], int]:
    """The axes, shape and strides, and the bytes before the first value."""
    axes = STORAGE[label_value(text, "BAND_STORAGE_TYPE") or "BAND_SEQUENTIAL"]
    keys = {"b": "BANDS", "r": "LINES", "c": "LINE_SAMPLES"}
    shape = [_number(text, keys[letter]) for letter in axes]
    before, after = _number(text, "LINE_PREFIX_BYTES"), _number(text, "LINE_SUFFIX_BYTES")
    inner = shape[2] * size + (before + after) * (axes == "brc")
    return axes, shape, (shape[1] * inner + (before + after) * (axes != "brc"), inner, size), before


def _qube(text: str, size: int) -> tuple[str, list[int], tuple[int, ...], int]:
    """As `_image`. The label lists the fastest axis first, and each may end in a suffix."""
    axes = "".join(AXES[name] for name in re.findall(r"\w+", label_value(text, "AXIS_NAME")))
    core = [*map(int, label_numbers(text, "CORE_ITEMS"))]
    suffix = [*map(int, label_numbers(text, "SUFFIX_ITEMS") or (0, 0))]
    extra = _number(text, "SUFFIX_BYTES", 4)
    inner = core[0] * size + suffix[0] * extra
    outer = core[1] * inner + suffix[1] * (core[0] + suffix[0]) * extra
    return axes[::-1], core[::-1], (outer, inner, size), 0


def _pointer(label: str, name: str) -> tuple[str | None, int]:
    """The file that holds an object, None for the label's own, and its first byte there."""
    given = label_value(label, f"^{name}") or label_value(label, f"^{name.rpartition('_')[2]}")
    parts = [part.strip(' "\n') for part in given.strip("()").split(",")]
    place = re.fullmatch(r"(\d+)\s*(<BYTES>)?", parts[-1], re.IGNORECASE)
    unit = 1 if place and place[2] else _number(label, "RECORD_BYTES")
    start = (int(place[1]) - 1) * unit if place else 0
    return None if place and len(parts) == 1 else parts[0], start


def _beside(path: Path, name: str | None) -> Path | None:
    """Archives change the case of names, but not of labels."""
    if name is None:
        return path
    alike = (file for file in path.parent.iterdir() if file.name.lower() == name.lower())
    return min(filter(Path.is_file, alike), key=lambda file: file.name != name, default=None)


def _number(text: str, name: str, absent: int = 0) -> int:
    return int((label_numbers(text, name) or [absent])[0])


def _values(text: str, name: str, dtype: np.dtype) -> list[float]:
    """A special value, which may be given by its bits, as in 16#FF7FFFFB#."""
    name = name if label_value(text, name) else f"CORE_{name}"  # as a qube has it
    if bits := re.fullmatch(r"16#(\w+)#", label_value(text, name)):
        stored = int(bits[1], 16).to_bytes(dtype.itemsize, "big")
        return np.frombuffer(stored, dtype.newbyteorder(">")).tolist()
    return label_numbers(text, name)[:1]
