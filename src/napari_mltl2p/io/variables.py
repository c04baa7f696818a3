"""Finding the cube, and what describes it, among the named arrays of a container format."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from . import gdal, stored
from .candidate import PICTURE_BANDS, Candidate, Certainty, guess_axes, with_bands_at
from .cube import fitted
from .georeference import Georeference
from .sources import Stack
from .text import decode, units_of
from .window import Window

# Names, in lower case and with letters and digits only.
WAVELENGTHS = (
    r"(band|cent(er|re|ral)|radiance|reflectance)?(wavelengths?|wvls?|wls?|waves?|wav|lambdas?)"
    r"(nm|um|cent(er|re)s?)?|listcw(vnir|swir)|bandcent(er|re)s?"
)
BAND_AXIS = rf"{WAVELENGTHS}|(n|numberof)?(bands?|channels?)|spectr(al|um).*"
COLUMN_AXIS = r"x|lon|longitude|columns?|cols?|easting"
ROW_AXIS = r"y|lat|latitude|rows?|northing"
NODATA = r"fillvalue|missingvalue|dataignorevalue|nodata(value|vals)?"
AUXILIARY = r"mask|quality|error|errmatrix|uncert|flag"
LARGEST_METADATA = 2**17


@dataclass(frozen=True)
class Variable:
    """A named array, or an attribute of a group. The name's parts are joined by slashes."""

    name: str
    array: Any
    attributes: dict[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return _key(self.name)

    def values(self) -> np.ndarray:
        """The values of a small variable, flat."""
        return np.ravel(self.array if isinstance(self.array, np.ndarray) else Window(self.array))

    def text(self) -> str:
        """The first value, as text."""
        first = next(iter(self.values()), "")
        return decode(first) if isinstance(first, bytes) else str(first)

    def numbers(self) -> np.ndarray:
        """The values as floats, also from text; none if they are not numbers."""
        try:
            if self.array.dtype.kind in "biuf":
                return self.values().astype(float)
            return np.array(re.findall(r"[^\s,{}\[\]]+", self.text()), float)
        except ValueError:
            return np.empty(0)

    def attribute(self, pattern: str) -> "Variable | None":
        """The first attribute whose name fits."""
        return next(named(self.own_attributes(), pattern), None)

    def own_attributes(self) -> list["Variable"]:
        return [Variable(name, np.asarray(value)) for name, value in self.attributes.items()]


def _key(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.rpartition("/")[2].lower())


def named(variables: Sequence[Variable], pattern: str) -> Iterator[Variable]:
    """The small variables whose name fits."""
    for variable in variables:
        small = 0 < np.prod(variable.array.shape) <= LARGEST_METADATA
        if small and re.fullmatch(pattern, variable.key):
            yield variable


def nearest_first(variables: Sequence[Variable], to: Variable) -> list[Variable]:
    """All that may describe a variable: its attributes, then the others, its own group's first."""

    def shared(other: Variable) -> int:
        return len(set(PurePosixPath(to.name).parents) & set(PurePosixPath(other.name).parents))

    return to.own_attributes() + sorted(variables, key=shared, reverse=True)


def find_among(variables: Sequence[Variable]) -> list[Candidate]:
    """Every 3-D array of numbers; further axes of length 1 do not count."""
    found = []
    for variable in variables:
        shape = variable.array.shape
        axes = [axis for axis, size in enumerate(shape) if size > 1 or len(shape) == 3]
        if len(axes) == 3 and 0 not in shape and variable.array.dtype.kind in "biufc":
            dimensions = tuple(variable.dimensions[at] for at in axes if variable.dimensions)
            squeezed = Window(variable.array, axes)
            cube = dataclasses.replace(variable, array=squeezed, dimensions=dimensions)
            found.append(candidate(cube, variables))
    return found or [candidate(stack, variables, "brc") for stack in _stacks(variables)]


def _stacks(variables: Sequence[Variable]) -> Iterator[Variable]:
    """Numbered images of one size, such as GDAL's Band1, Band2..., or those in a MATLAB cell."""
    series = defaultdict(list)
    for variable in variables:
        array, match = variable.array, re.fullmatch(r"(.*?)([0-9]+)", variable.name)
        if match and len(array.shape) == 2 and min(array.shape) > 1 and array.dtype.kind in "iuf":
            series[match[1], array.shape, array.dtype].append((int(match[2]), variable))
    for (prefix, *_), numbered in series.items():
        bands = [variable for _, variable in sorted(numbered, key=itemgetter(0))]
        if len(bands) > PICTURE_BANDS:
            stack = Window(Stack([band.array for band in bands]))
            dimensions = ("band", *bands[0].dimensions) if bands[0].dimensions else ()
            attributes = dict(bands[0].attributes)
            for name in attributes.keys() & {"wavelength", "fwhm", "bbl"}:
                own = (band.attribute(name) for band in bands)
                attributes[name] = np.concatenate([value.numbers() for value in own if value])
            yield Variable(f"{prefix}*", stack, attributes, dimensions)


def candidate(cube: Variable, variables: Sequence[Variable], axes: str = "") -> Candidate:
    """A 3-D variable with its metadata; the axes are worked out unless given."""
    near = nearest_first(variables, cube)
    axes, certainty = (axes, Certainty.KNOWN) if axes else _axes(cube, near)
    minor = cube.array.dtype.kind == "b" or bool(re.search(AUXILIARY, cube.key))
    return Candidate(cube.name, cube.array, axes, partial(_describe, cube, near), certainty, minor)


def _axes(cube: Variable, near: list[Variable]) -> tuple[str, Certainty]:
    shape, names = cube.array.shape, [_key(name) for name in cube.dimensions]
    if _ours(cube, near).get("shape") == list(shape):
        return "rcb", Certainty.KNOWN
    bands = [axis for axis, name in enumerate(names) if re.fullmatch(BAND_AXIS, name)]
    if not bands:
        counts = [variable.numbers().size for variable in named(near, WAVELENGTHS)]
        bands = [axis for axis, size in enumerate(shape) if size in counts]
    spatial = [
        at for at, name in enumerate(names) if re.fullmatch(f"{ROW_AXIS}|{COLUMN_AXIS}", name)
    ]
    if len(spatial) == 2:
        bands = [3 - sum(spatial)]
    if not bands:
        return guess_axes(shape, 2)
    axes = with_bands_at(bands[-1])
    if len(spatial) == 2 and re.fullmatch(COLUMN_AXIS, names[spatial[0]]):
        axes = axes.translate(str.maketrans("rc", "cr"))
    if len(bands) > 1:
        return axes, Certainty.ASSUMED if bands[-1] == 2 else Certainty.DOUBTFUL
    return axes, Certainty.KNOWN


def _ours(cube: Variable, near: list[Variable]) -> dict[str, Any]:
    """The metadata that `write_cube` stored for this variable."""
    ours = next(named(near, stored.NAME), None)
    return stored.from_json(ours.text()) if ours and cube.name == "data" else {}


def _describe(cube: Variable, near: list[Variable], axes: str) -> dict[str, Any]:
    shape = tuple(cube.array.shape[axes.index(letter)] for letter in "rcb")

    def per_band(pattern: str) -> Variable | None:
        return next((v for v in named(near, pattern) if v.numbers().size == shape[2]), None)

    in_units = (v for v in named(near, BAND_AXIS) if _units(v) and v.numbers().size == shape[2])
    wavelengths = per_band(WAVELENGTHS) or next(in_units, None)
    units = next(named(near, "wavelengths?units?"), None)
    fwhm, good = per_band("fwhm|listfwhm(vnir|swir)"), per_band("bbl|good(bands|wavelengths)")
    nodata = next(named(near, NODATA), None)
    known = {
        "wavelengths": wavelengths and wavelengths.numbers(),
        "wavelength_units": wavelengths
        and (_units(wavelengths) or units_of(units.text() if units else None)),
        "fwhm": fwhm and fwhm.numbers(),
        "good_bands": good and good.numbers(),
        "nodata": nodata and next(iter(nodata.numbers().tolist()), None),
        **_scaling(cube),
    }
    if ours := _ours(cube, near):
        # Plain variables win: they are what a user would have edited.
        return fitted(ours, shape) | {k: v for k, v in known.items() if v is not None}
    return known | {"georeference": _place(cube, near, axes)}


def _units(variable: Variable) -> str | None:
    units = variable.attribute("units?")
    return units_of(units.text()) if units and units.text() != "1" else None


def _scaling(cube: Variable) -> dict[str, Any]:
    found = {"scale": cube.attribute("scalefactor"), "offset": cube.attribute("addoffset")}
    known = {name: v.numbers() for name, v in found.items() if v and v.numbers().size}
    # CF multiplies by its scale_factor, but NEON divides by its Scale_Factor.
    is_cf = "scale_factor" in cube.attributes
    if "scale" in known and not is_cf and (known["scale"] > 1).all():
        known["scale"] = 1 / known["scale"]
    return known


def _place(cube: Variable, near: list[Variable], axes: str) -> Georeference | None:
    """The position from NEON's map info, or from CF's coordinates and grid mapping."""
    mapping = cube.attribute("gridmapping")
    mappings = [v for v in near if mapping and v.key == _key(mapping.text())]
    systems = [attribute for v in mappings for attribute in v.own_attributes()] + near
    texts = (
        v.text() for v in named(systems, "crswkt|spatialref|epsg(code)?|coordinatesystemstring")
    )
    if info := next(named(near, "mapinfo"), None):
        place = gdal.from_envi({"map info": "{" + info.text().strip("{} ") + "}"})
        crs = next(filter(None, map(gdal.wkt_of, texts)), "")
        return place and Georeference(place.transform, crs or place.crs)
    if not cube.dimensions:
        return None
    row, column = (_key(cube.dimensions[axes.index(letter)]) for letter in "rc")
    y, x = _grid(near, row), _grid(near, column)
    crs = next(filter(None, map(gdal.wkt_of, texts)), "") if x and y else ""
    if x and y and not crs and row.startswith("lat"):
        crs = gdal.wkt_of("4326")
    return Georeference((x[0], 0.0, x[1], 0.0, y[0], y[1]), crs) if x and y and crs else None


def _grid(near: list[Variable], dimension: str) -> tuple[float, float] | None:
    """The step and outer edge of evenly spaced pixel centres."""
    centres = next((v.numbers() for v in named(near, dimension)), np.empty(0))
    if centres.size < 2:
        return None
    step = float(centres[-1] - centres[0]) / (centres.size - 1)
    even = step and np.allclose(np.diff(centres), step, rtol=0.05, atol=0)
    return (step, float(centres[0]) - step / 2) if even else None
