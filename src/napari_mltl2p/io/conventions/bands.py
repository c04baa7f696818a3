"""What a container says about a cube's bands."""

import re
from collections.abc import Sequence
from dataclasses import replace
from posixpath import dirname

import numpy as np

from ..model.errors import warn
from ..model.text import UNIT_NAMES, are_wavelengths, units_of, wavelengths_in
from ..sidecars.stored import DATA_UNITS, NAME, Metadata, given
from .dimensions import WAVELENGTHS, coordinate_of, roles
from .variables import Variable, named, text_of

SPECTRAL = r".*bands?|channels?|wavenumbers?|spectral(axis)?"  # unless these only count them
LIKE_WAVELENGTHS = rf"{WAVELENGTHS}|(?!good|fwhm).*wavelengths?"
NO_UNIT = r"(?i)1|none|unitless|dimensionless|index|count"
STANDARD_NAMES = r".*radiation_wave(length|number)"


def describe_bands(cube: Variable, near: Sequence[Variable], axes: str) -> Metadata:
    """Wavelengths, widths, good bands, names, packing and unit, as far as they are given."""
    count = cube.array.shape[axes.index("b")]

    def numbers(pattern: str) -> np.ndarray | None:
        return next((variable.numbers() for variable in _lists(near, pattern, count)), None)

    scale = cube.listed("scalefactor") or numbers("scale(s|factors?)?")
    is_packed = scale is not None or cube.attribute(NAME)  # else "offset" may be any, such as dark
    known: Metadata = {
        "fwhm": numbers("fwhm|listfwhm(vnir|swir)"),
        "good_bands": numbers("bbl|good(bands?|wavelengths?)"),
        "scale": scale,
        "offset": cube.listed("addoffset")
        or numbers("(add)?offsets?" if is_packed else "addoffset"),
        "header": {DATA_UNITS: unit} if (unit := cube.says("units?")) else None,
    }
    # CF multiplies by its scale_factor, but NEON divides by its Scale_Factor.
    factor = np.array(cube.listed("scalefactor"))
    if factor.size and "scale_factor" not in cube.attributes and (factor > 1).all():
        known["scale"] = 1 / factor
    own = _coordinate(cube, near, axes.index("b"))
    for labels in (*own, *named(near, "bandnames?|longname")):
        if labels.is_text and labels.array.shape[:1] == (count,):
            names = list(map(text_of, labels.values().reshape(count, -1)[:, 0]))
            known["band_names"] = names
            known["wavelengths"], known["wavelength_units"] = wavelengths_in(names)
    if wavelengths := _spectral_axis(own, near, count):
        units = next((v.text() for v in named(near, "wavelengths?units?")), None)
        known["wavelengths"] = wavelengths.numbers()
        known["wavelength_units"] = _units(wavelengths) or units_of(units)
        if _is_of_another(wavelengths, cube, near):
            warn(f"{cube.name} has no wavelengths of its own; {wavelengths.name} is taken.")
    elif known.get("wavelengths") is None:
        for unfit in [v for v in named(near, LIKE_WAVELENGTHS) if v.numbers().size > 1][:1]:
            size = unfit.numbers().size
            warn(f"{unfit.name} lists {size} wavelengths for {count} bands; they are left out.")
    return given(known)


def _lists(near: Sequence[Variable], pattern: str, count: int) -> list[Variable]:
    """Those with a number for each band. A table that repeats one list for each view counts."""
    found = []
    for variable in named(near, pattern):
        if variable.array.shape[1:] == (count,) and not variable.is_text:
            rows = variable.values().reshape(-1, count)
            variable = replace(variable, array=rows[0]) if (rows == rows[0]).all() else variable
        found += [variable] if variable.numbers().size == count else []
    return found


def _coordinate(cube: Variable, near: Sequence[Variable], axis: int) -> list[Variable]:
    """That of the bands' dimension, if it has one and is no time or depth."""
    is_spectral = cube.dimensions and roles(cube, near)[axis] != "t"
    found = coordinate_of(cube.dimensions[axis], near) if is_spectral else None
    return [found] if found else []


def _spectral_axis(own: list[Variable], near: Sequence[Variable], count: int) -> Variable | None:
    """Wavelengths, or what stands in their place: energies, or a Raman shift."""
    if found := _lists(near, WAVELENGTHS, count):
        return found[0]
    standard = [v for v in near if re.fullmatch(STANDARD_NAMES, v.says("standardname"))]
    standard += [v for v in named(near, LIKE_WAVELENGTHS) if _units(v) in UNIT_NAMES]
    others = _lists([*named(near, SPECTRAL), *own], ".*", count)
    others = [v for v in others if _units(v) or are_wavelengths(v.numbers())]
    return next(iter(_lists(standard, ".*", count) + others), None)


def _is_of_another(listed: Variable, cube: Variable, near: Sequence[Variable]) -> bool:
    """Whether a list lies in the group of another cube, such as a second detector's."""
    group, is_linked = dirname(listed.name), any({*listed.dimensions} & {*cube.dimensions})
    if not group or is_linked or cube.name.startswith(f"{group}/"):
        return False
    return any(dirname(v.name) == group and len(v.array.shape) >= 3 for v in near)


def _units(variable: Variable) -> str | None:
    return None if re.fullmatch(NO_UNIT, units := variable.says("units?")) else units_of(units)
