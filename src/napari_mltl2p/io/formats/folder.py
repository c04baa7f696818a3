"""A folder of one image a band."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
import PIL.Image

from ..lazy.sources import StoredArray
from ..lazy.views import stacked
from ..lazy.window import Key, Sliceable, Window
from ..model.errors import FileError, blaming, warn
from ..model.text import shape_text, some_of, wavelengths_in
from ..sidecars.record import keep_beside
from ..sidecars.stored import Metadata, given
from . import gdal, tiff
from .candidate import Candidate
from .file_names import captures, folders_in, natural_order, without_accessories

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (*TIFF_SUFFIXES, ".png", ".bmp", ".pgm", ".jpg", ".jpeg", ".jp2")


class Band(NamedTuple):
    """One file's image."""

    file: Path
    image: Sliceable
    facts: Metadata
    is_writable: bool


class PictureSource(StoredArray):
    """One image in a format with no metadata, which should be like the first."""

    def __init__(self, path: Path, first: Path, like: np.ndarray) -> None:
        super().__init__(path, like.shape, like.dtype)
        self.first = first

    def read(self, key: Key) -> np.ndarray:
        band = _read_picture(self.path)
        _require_like(self.path, band, self.first, self)
        return band[key]


def find(folder: Path) -> list[Candidate]:
    """The cube made of the folder's most common type of image, or one for each capture."""
    images = [file for file in natural_order(folder) if file.suffix.lower() in SUFFIXES]
    kinds = Counter(map(_kind, images))
    files = without_accessories([f for f in images if _kind(f) == kinds.most_common(1)[0][0]])
    if len(files) < 2:
        inner = some_of([path.name for path in folders_in(folder)], 5)
        raise FileError(
            f"{folder} holds no cube: a folder needs one image a band ({', '.join(SUFFIXES)}). "
            + (f"Its folders ({inner}) are not searched. " if inner else "")
            + "Open the file or the folder that is the cube."
        )
    if others := [file.name for file in images if file not in files]:
        warn(f"{folder}: not taken as bands: {some_of(others)}.")
    bands = {band.file: band for band in _bands(files)}
    parts = [_by_wavelength(name, [bands[f] for f in own]) for name, own in captures(files).items()]
    whole = _by_wavelength("images", list(bands.values()))
    return [*parts, dataclasses.replace(whole, minor=bool(parts))]


def of_bands(files: Sequence[Path]) -> Candidate:
    """The cube that has these images as its bands."""
    return _stacked("images", _bands(files))


def _by_wavelength(name: str, bands: list[Band]) -> Candidate:
    wavelengths, units = wavelengths_in([band.file.stem for band in bands])
    if wavelengths is None:
        return _stacked(name, bands)
    cube = _stacked(name, [bands[at] for at in np.argsort(wavelengths, kind="stable")])
    return cube.amended(wavelengths=np.sort(wavelengths), wavelength_units=units)


def _stacked(name: str, bands: list[Band]) -> Candidate:
    first, folder = bands[0], bands[0].file.parent
    stack, nodata = stacked([(band.image, band.facts.get("nodata")) for band in bands])

    def describe(_: str) -> Metadata:
        for band in bands:
            _require_like(band.file, band.image, first.file, first.image)
        known = {key: first.facts.get(key) for key in ("georeference", "wavelength_units")}
        if any(band.facts.get("georeference") != known["georeference"] for band in bands):
            warn(f"Not all bands in {folder} lie where {first.file.name} does; its place is kept.")
        for key, absent in {"wavelengths": [], "fwhm": [], "scale": [1], "offset": [0]}.items():
            if any(key in band.facts for band in bands):
                known[key] = [number for band in bands for number in band.facts.get(key, absent)]
        known["source_dtype"] = first.facts.get("source_dtype", first.image.dtype.name)
        return known | {"nodata": nodata, "band_names": [band.file.stem for band in bands]}

    sign = partial(keep_beside, folder) if all(band.is_writable for band in bands) else None
    return Candidate(name, Window(stack), "brc", describe, sign=sign)


def _bands(files: Sequence[Path]) -> list[Band]:
    if _kind(files[0]) in (".tif", ".jp2"):
        return [*map(_raster_band, files)]
    first = _read_picture(files[0])
    return [Band(file, PictureSource(file, files[0], first), {}, False) for file in files]


def _raster_band(file: Path) -> Band:
    with blaming(file):
        cube = tiff.first_page(file) if _kind(file) == ".tif" else gdal.raster(file, "JP2OpenJPEG")
        bands = cube.array.transpose([cube.axes.index(letter) for letter in "brc"])
        if len(bands) > 1:  # grey as RGB, of which a copy would change only the red
            _one_band(file, np.asarray(bands).transpose(1, 2, 0))
        facts = given(cube.describe(cube.axes))
    return Band(file, Window(bands, (1, 2)), facts, bool(cube.sign) and len(bands) == 1)


def _require_like(file: Path, band: Sliceable, first: Path, like: Sliceable) -> None:
    if (band.shape, band.dtype) != (like.shape, like.dtype):
        raise FileError(
            f"{file} is {shape_text(band.shape)} {band.dtype}, but {first.name} is "
            f"{shape_text(like.shape)} {like.dtype}. Leave only the bands in the folder."
        )


def _kind(file: Path) -> str:
    return file.suffix.lower().replace("tiff", "tif").replace("jpeg", "jpg")


def _read_picture(file: Path) -> np.ndarray:
    with blaming(file):
        if _kind(file) == ".png":  # Pillow would cut 16-bit grey stored as RGB to 8 bits
            image = imagecodecs.png_decode(file.read_bytes())
        else:
            with PIL.Image.open(file) as opened:
                image = np.asarray(opened.convert("RGB") if opened.mode == "P" else opened)
    return _one_band(file, image)


def _one_band(file: Path, image: np.ndarray) -> np.ndarray:
    if image.ndim == 3 and image.shape[2] in (3, 4) and (image[..., :3] == image[..., :1]).all():
        return image[..., 0]
    if image.ndim != 2:
        raise FileError(
            f"{file} is {shape_text(image.shape)}, not one band. "
            "Open it by itself, or leave only the bands in the folder."
        )
    return image
