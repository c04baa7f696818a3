"""FITS, through astropy."""

import dataclasses
import re
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..conventions.variables import LARGEST_METADATA, Variable
from ..lazy.sources import RawSource, StoredArray
from ..lazy.views import OtherSign
from ..lazy.window import Key, Sliceable
from ..model.errors import extra, require_size, warn
from ..sidecars.record import keep_beside
from .candidate import Candidate
from .container import find_among

if TYPE_CHECKING:
    from astropy.io.fits import Header, ImageHDU

SPECTRAL = "WAVE|AWAV|FREQ|ENER|WAVN|VRAD|VOPT|ZOPT|VELO|LAMBDA"
TIME = "TIME|UTC|UT1|TAI|TT|TDB|TCB|TCG|GPS|LOCAL|M?JD"
AUXILIARY = r"stat|i?var(iance)?|err|dq|wmap|noise|sigma|weights?"


class CompressedSource(StoredArray):
    """One tile-compressed image."""

    def __init__(self, path: Path, number: int, shape: tuple[int, ...], dtype: str) -> None:
        super().__init__(path, shape, dtype)
        self.number = number

    def read(self, key: Key) -> np.ndarray:
        from astropy.io import fits

        with fits.open(self.path, do_not_scale_image_data=True, uint=False) as file:
            return np.array(file[self.number].section[key])


def find(path: Path) -> list[Candidate]:
    """The cubes in any extension."""
    fits = extra("astropy.io.fits", "fits", f"{path} is FITS")
    from astropy.utils.exceptions import AstropyWarning

    found = []
    # astropy warns of every card that it mends, and of truncation, which is refused here.
    quietly = warnings.catch_warnings(action="ignore", category=AstropyWarning)
    with quietly, fits.open(path.absolute()) as file:
        lists = [
            Variable(hdu.name, np.array(hdu.data), {"units": hdu.header.get("BUNIT", "")})
            for hdu in file
            if hdu.is_image and len(hdu.shape) == 1 and hdu.shape[0] <= LARGEST_METADATA
        ]
        for number, hdu in enumerate(file):
            if hdu.is_image and len(hdu.shape) >= 3:
                image, *others = _variables(path, number, hdu, isinstance(hdu, fits.CompImageHDU))
                sign = None if isinstance(hdu, fits.CompImageHDU) else partial(_sign, path)
                for cube in find_among([image, *others, *lists], sign):
                    minor = cube.minor or bool(re.fullmatch(AUXILIARY, image.key))
                    sky = ("sky coordinates",) if "CTYPE1" in hdu.header else ()
                    found.append(dataclasses.replace(cube.amended(left_behind=sky), minor=minor))
    return found


def _variables(path: Path, number: int, hdu: "ImageHDU", compressed: bool) -> list[Variable]:
    """An image under CF's names, and its wavelengths."""
    header, place = hdu.header, hdu.fileinfo()
    bits = header["BITPIX"]
    dtype = "u1" if bits == 8 else f">{'i' if bits > 0 else 'f'}{abs(bits) // 8}"
    array: Sliceable
    if compressed:
        require_size(path, place["datLoc"] + place["datSpan"])
        array = CompressedSource(path, number, hdu.shape, dtype)
    else:
        array = RawSource(path, hdu.shape, dtype, place["datLoc"])
    scale, zero, shift = header.get("BSCALE", 1), header.get("BZERO", 0), 0
    if bits > 0 and scale == 1 and zero == (-128 if bits == 8 else 2 ** (bits - 1)):
        array, zero, shift = OtherSign(array, shifted=True), 0, zero
    attributes = {"scale_factor": scale, "add_offset": zero} if (scale, zero) != (1, 0) else {}
    if bits > 0 and "BLANK" in header:
        attributes["_FillValue"] = header["BLANK"] + shift
    kinds = [str(header.get(f"CTYPE{n}", "")).upper() for n in range(1, len(hdu.shape) + 1)]
    spectral = next((at for at, kind in enumerate(kinds) if re.match(SPECTRAL, kind)), 2)
    spatial = iter("xy")
    names = [
        next(spatial, kind.lower()) if at != spectral else "band" for at, kind in enumerate(kinds)
    ]
    if re.fullmatch(f"{TIME}|STOKES", kind := kinds[spectral].partition("-")[0]):
        names[spectral] = "stokes" if kind == "STOKES" else "time"
    name = hdu.name + (str(hdu.ver) if hdu.ver > 1 else "") or str(number)
    image = Variable(name, array, attributes, tuple(names[::-1]))
    has_scale = f"CRVAL{spectral + 1}" in header and names[spectral] == "band"
    return [image, _wavelengths(header, spectral)] if has_scale else [image]


def _wavelengths(header: "Header", axis: int) -> Variable:
    from astropy.wcs import WCS

    header = header.copy()
    # A slit that sits and stares has a step of 0, for which astropy gives up on all the axes.
    header.update({k: 1 for k in header["CDELT?"] if not header[k] and k != f"CDELT{axis + 1}"})
    try:
        system = WCS(header, fix=True).sub([axis + 1])
        (values,) = system.wcs_pix2world(np.arange(header[f"NAXIS{axis + 1}"]), 0)
    except (ValueError, KeyError, MemoryError):  # such as a table of wavelengths
        warn(f"The FITS spectral axis {header.get(f'CTYPE{axis + 1}')} is not understood.")
        return Variable("wavelength", np.empty(0))
    unit = system.wcs.cunit[0]
    if not unit.is_equivalent("nm"):
        return Variable("wavelength", values, {"units": str(unit)})
    if not header.get(f"CUNIT{axis + 1}"):  # astropy would take Ångströms for metres
        return Variable("wavelength", values)
    return Variable("wavelength", unit.to("nm", values).round(9), {"units": "nm"})


def _sign(path: Path, record: str) -> None:
    from astropy.io import fits

    keep_beside(path, record)
    with fits.open(path, do_not_scale_image_data=True, uint=False) as file:
        summed = (hdu for hdu in file if "CHECKSUM" in hdu.header and "DATASUM" in hdu.header)
        stale = [hdu for hdu in summed if not hdu.verify_datasum()]
        with path.open("r+b") as raw:
            for hdu in stale:
                hdu.add_checksum()
                raw.seek(hdu.fileinfo()["hdrLoc"])
                raw.write(hdu.header.tostring().encode())
