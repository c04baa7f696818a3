"""What a container says about a cube's bands."""

from collections.abc import Sequence

import numpy as np

from ..stored import Metadata
from ..text import decode, units_of, wavelengths_in
from .dimensions import BAND, WAVELENGTHS
from .variables import Variable, named


def describe_bands(cube: Variable, near: Sequence[Variable], count: int) -> Metadata:
    """Wavelengths, widths, good bands, names and packing, as far as they are given."""

    def per_band(pattern: str) -> list[Variable]:
        return [v for v in named(near, pattern) if v.numbers().size == count]

    def numbers(pattern: str) -> np.ndarray | None:
        return next((variable.numbers() for variable in per_band(pattern)), None)

    known: Metadata = {
        "fwhm": numbers("fwhm|listfwhm(vnir|swir)"),
        "good_bands": numbers("bbl|good(bands?|wavelengths?)"),
        "scale": cube.listed("scalefactor") or numbers("scale(s|factors?)?"),
        "offset": cube.listed("addoffset") or numbers("(add)?offsets?"),
    }
    # CF multiplies by its scale_factor, but NEON divides by its Scale_Factor.
    scale = np.array(cube.listed("scalefactor"))
    if scale.size and "scale_factor" not in cube.attributes and (scale > 1).all():
        known["scale"] = 1 / scale
    for labels in named(near, "bandnames?|longname"):
        if labels.array.dtype.kind in "OSUT" and labels.array.shape[:1] == (count,):
            rows = labels.values().reshape(count, -1)  # NetCDF-3 has only characters
            names = [decode(b"".join(r)) if isinstance(r[0], bytes) else str(r[0]) for r in rows]
            known["band_names"] = names
            known["wavelengths"], known["wavelength_units"] = wavelengths_in(names)
    for wavelengths in (per_band(WAVELENGTHS) or [v for v in per_band(BAND) if _units(v)])[:1]:
        units = next((v.text() for v in named(near, "wavelengths?units?")), None)
        known["wavelengths"] = wavelengths.numbers()
        known["wavelength_units"] = _units(wavelengths) or units_of(units)
    return {name: value for name, value in known.items() if value is not None}


def _units(variable: Variable) -> str | None:
    return None if (units := variable.says("units?")) == "1" else units_of(units)
