"""PDS3. GDAL decodes it; this adds the label's wavelengths, and a way to change a copy."""

from pathlib import Path

import numpy as np

from ..axes import INTERLEAVES
from ..candidate import Candidate
from ..errors import FileError
from ..sources import RawSource
from ..text import decode, label_numbers, label_value, units_of
from ..window import Window
from . import gdal

LARGEST_LABEL = 2**20
STORAGE = {"LINE_INTERLEAVED": "bil", "SAMPLE_INTERLEAVED": "bip"}


def read_label(path: Path) -> str:
    """A label, which may be the start of its data file."""
    with path.open("rb") as file:
        return decode(file.read(LARGEST_LABEL).partition(b"\0")[0])


def find(path: Path, driver: str) -> list[Candidate]:
    """The image or the qube that a label describes."""
    label = read_label(path)
    (cube,) = gdal.find(path, driver)
    interleave = STORAGE.get(label_value(label, "BAND_STORAGE_TYPE"), "bsq")
    # GDAL cannot write PDS3, and takes interleaved samples for band-sequential ones.
    if any(_agrees(label, cube, seen) for seen in {interleave, interleave.replace("bip", "bsq")}):
        (cube,) = gdal.find(path, driver, _plain(label, cube, interleave))
    elif interleave == "bip" and driver == "PDS":
        raise FileError(
            f"{path} has interleaved samples and gaps, which is not read. Use pds2isis."
        )
    if centres := label_numbers(label, "BAND_BIN_CENTER"):
        units = units_of(label_value(label, "BAND_BIN_UNIT"))
        widths = label_numbers(label, "BAND_BIN_WIDTH") or None
        cube = cube.amended(wavelengths=centres, wavelength_units=units, fwhm=widths)
    return [cube]


def _agrees(label: str, cube: Candidate, interleave: str) -> bool:
    """Whether some rows of `_plain` are those that GDAL reads."""
    rows = np.s_[:, :: max(1, cube.array.shape[1] // 3)]
    try:
        plain = _plain(label, cube, interleave)[rows]
    except (ValueError, IndexError):
        return False
    return np.array_equal(plain, cube.array[rows], equal_nan=True)


def _plain(label: str, cube: Candidate, interleave: str) -> Window:
    """The values as (band, row, column), if they are one unbroken array."""
    pointer = label_value(label, "^IMAGE").rpartition(",")[2].strip(' ")').split()
    start = int(pointer[0]) - 1 if pointer[0].isdecimal() else 0
    if start and len(pointer) == 1:  # in records, as it has no unit
        start *= int(label_value(label, "RECORD_BYTES"))
    is_little = label_value(label, "SAMPLE_TYPE").startswith(("PC_", "LSB_", "VAX_"))
    dtype = cube.array.dtype.newbyteorder("<" if is_little else ">")
    axes = INTERLEAVES[interleave]
    shape = [cube.array.shape["brc".index(letter)] for letter in axes]
    data = max(cube.files, key=lambda file: file.stat().st_size)
    return Window(RawSource(data, shape, dtype, start), [axes.index(letter) for letter in "brc"])
