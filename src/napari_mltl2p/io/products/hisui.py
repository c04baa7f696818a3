"""HISUI, level 1G: a GeoTIFF, with its scales in NAME.txt and its bands in NAME_B.csv."""

import dataclasses
from pathlib import Path

import numpy as np

from ..formats.candidate import Candidate
from ..formats.file_names import is_file
from ..lazy.views import Masked
from ..lazy.window import Window
from ..model.errors import warn
from ..model.text import decode, label_numbers
from .common import supplied, table, titled, with_mask_in

VNIR_BANDS = 58
MASKS = ("QA_DM", "QA_IM")  # where a dead element or a bad pixel was interpolated
PACKING = {"scale": "RadianceMulti", "offset": "RadianceAdd"}


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    label, bands = path.with_suffix(".txt"), path.with_name(f"{path.stem}_B.csv")
    if len(found) != 1 or path.suffix.lower() != ".tif":
        return []
    (cube,) = found
    if not (is_file(label) and is_file(bands)):
        if path.name.startswith("HSHL1") and cube.describe(cube.axes).get("wavelengths") is None:
            warn(f"{path} lacks {label.name} or {bands.name}, with its scale and wavelengths.")
        return []
    text = decode(label.read_bytes())
    if not label_numbers(text, "RadianceMultiVNIR") or cube.array.dtype != "uint16":
        return []
    is_vnir = np.arange(cube.bands) < VNIR_BANDS
    packing = {
        name: np.where(is_vnir, *(label_numbers(text, key + part)[0] for part in ("VNIR", "SWIR")))
        for name, key in PACKING.items()
    }
    centres, widths = table(bands, (1, 2), skipped=1)
    measured = Masked(cube.array, 0, label_numbers(text, "BadPixelDN"))
    cube = dataclasses.replace(titled(cube, "HISUI L1G"), array=Window(measured))
    for mask in MASKS:
        cube = with_mask_in(cube, path.with_name(f"{path.stem}_{mask}.tif"), range(1, 256))
    known = {"wavelengths": centres, "fwhm": widths, "wavelength_units": "nm", "nodata": 0.0}
    return [supplied(cube, label, bands, **known | packing)]
