"""A folder of one image a band."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
import tifffile

from . import tiff
from .candidate import Candidate
from .errors import FileError, blaming
from .sources import Key, Source
from .text import shape_text, wavelengths_in
from .window import Window

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (*TIFF_SUFFIXES, ".png", ".bmp", ".pgm", ".jpg", ".jpeg", ".jp2")


class ImagesSource(Source):
    """Images of one size and type, as (band, row, column)."""

    def __init__(self, folder: Path, files: list[Path]) -> None:
        first = _read_band(files[0])
        super().__init__(folder, (len(files), *first.shape), first.dtype)
        self.names = [file.name for file in files]

    def read(self, key: Key) -> np.ndarray:
        spans = (range(size)[part] for size, part in zip(self.shape, key, strict=True))
        values = np.empty([len(span) for span in spans], self.dtype)
        for into, name in zip(values, self.names[key[0]], strict=True):
            band = _read_band(self.path / name)
            if (band.shape, band.dtype) != (self.shape[1:], self.dtype):
                raise FileError(
                    f"{self.path / name} is {shape_text(band.shape)} {band.dtype}, but "
                    f"{self.names[0]} is {shape_text(self.shape[1:])} {self.dtype}. "
                    "Leave only the bands in the folder."
                )
            into[:] = band[key[1:]]
        return values


def natural_order(folder: Path) -> list[Path]:
    """The visible files of a folder, with band2 before band10."""

    def key(path: Path) -> list[Any]:
        parts = re.split(r"([0-9]+)", path.name.lower())
        return [int(part) if at % 2 else part for at, part in enumerate(parts)]

    return sorted((p for p in folder.iterdir() if p.is_file() and p.name[0] != "."), key=key)


def find(folder: Path) -> list[Candidate]:
    """The cube made of the folder's most common type of image."""
    images = [file for file in natural_order(folder) if file.suffix.lower() in SUFFIXES]
    kinds = Counter(map(_kind, images))
    files = [file for file in images if _kind(file) == kinds.most_common(1)[0][0]]
    if len(files) < 2:
        raise FileError(
            f"{folder} holds no cube: a folder needs one image a band ({', '.join(SUFFIXES)}). "
            "If the cube is a file in it, open that file."
        )
    if others := [file.name for file in images if file not in files]:
        warnings.warn(f"{folder}: not taken as bands: {', '.join(others)}.", stacklevel=2)
    wavelengths, units = wavelengths_in([file.stem for file in files])
    if wavelengths is not None:
        files = [files[at] for at in np.argsort(wavelengths, kind="stable")]
        wavelengths = np.sort(wavelengths)
    known = {
        "band_names": [file.stem for file in files],
        "wavelengths": wavelengths,
        "wavelength_units": units,
    }
    if _kind(files[0]) == ".tif":
        first = tiff.describe(files[0], bands=False)
        known |= {name: first.get(name) for name in ("georeference", "nodata")}
    return [Candidate("images", Window(ImagesSource(folder, files)), "brc", lambda _: known)]


def is_one_band(file: Path) -> bool:
    """Whether a file is a TIFF of a single band. Its values are not read."""
    try:
        with blaming(file), tifffile.TiffFile(file) as opened:
            return len(opened.series) == 1 and opened.series[0].ndim == 2
    except (FileError, OSError):
        return False


def _kind(file: Path) -> str:
    return file.suffix.lower().replace("tiff", "tif").replace("jpeg", "jpg")


def _read_band(file: Path) -> np.ndarray:
    with blaming(file):
        if _kind(file) == ".tif":
            image = tifffile.imread(file)
        elif _kind(file) == ".png":  # Pillow would cut 16-bit grey stored as RGB to 8 bits
            image = imagecodecs.png_decode(file.read_bytes())
        else:
            with PIL.Image.open(file) as opened:
                image = np.asarray(opened.convert("RGB") if opened.mode == "P" else opened)
    if image.ndim == 3 and image.shape[2] in (3, 4) and (image[..., :3] == image[..., :1]).all():
        return image[..., 0]
    if image.ndim != 2:
        raise FileError(
            f"{file} is {shape_text(image.shape)}, not one band. "
            "Open it by itself, or leave only the bands in the folder."
        )
    return image
