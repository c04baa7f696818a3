"""Where a variable lies, by CF's coordinates and grid mappings."""

import re
from collections.abc import Sequence

import numpy as np

from ..lazy.window import Key, Window
from ..model import crs
from ..model.errors import warn
from ..model.georeference import Georeference
from ..sidecars.stored import Metadata
from .variables import Variable, key_of, named

SYSTEMS = "crswkt|spatialref|epsg(code)?|coordinatesystemstring|proj4(string|text)?|crs"
DATUMS = "semimajoraxis|earthradius|horizontaldatumname|referenceellipsoidname|geographiccrsname"
METRES_IN = {"m|met(er|re)s?": 1.0, "km|kilomet(er|re)s?": 1e3, ".*(ft|foot|feet)": 0.3048}
RADIANS_IN = {"rad(ians?)?": 1.0, "(u|micro)rad(ians?)?": 1e-6}
DEGREES = {"lat(itude)?s?": "degrees?_?n.*", "lon(gitude)?s?": "degrees?_?e.*"}


class Degrees:
    """Latitudes or longitudes, unpacked as they are read, with NaN where there is none."""

    def __init__(self, variable: Variable) -> None:
        # Only what unpacks it is kept, as a cube must pickle and HDF5's references do not.
        packing = {key: variable.listed(key) for key in ("scalefactor", "addoffset", "fillvalue")}
        self.variable = Variable(variable.name, variable.array, packing)
        self.shape, self.dtype = variable.array.shape, np.dtype(float)

    def __getitem__(self, key: Key) -> np.ndarray:
        stored = np.asarray(self.variable.array[key])
        degrees = self.variable.unpacked(stored)
        missing = np.isin(stored, self.variable.listed("fillvalue")) | (abs(degrees) > 360)
        return np.where(missing, np.nan, degrees)

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        raise TypeError("A product's latitudes and longitudes cannot be changed.")


def describe_position(cube: Variable, near: Sequence[Variable], axes: str) -> Metadata:
    """The grid of a 3-D variable, or else the latitude and longitude of each pixel."""
    names = [key_of(cube.dimensions[axes.index(at)]) if cube.dimensions else "" for at in "rc"]
    y, x = (
        next((v for v in named(near, name) if v.array.shape == (size,)), None) if name else None
        for name, size in zip(names, (cube.array.shape[axes.index(at)] for at in "rc"), strict=True)
    )
    wanted = key_of(re.split("[: ]", cube.says("gridmapping"))[0]) or "spatialref|crs"
    mapping = next((v for v in named(near, wanted) if v.attributes), None)
    system = system_of(mapping, near) if mapping or (x and y) else ""
    is_degrees = bool(
        y and (y.key.startswith("lat") or re.match("degrees?_?[nN]", y.says("units")))
    )
    system = system or (crs.wkt_of("4326") if is_degrees else "")
    declared = mapping.listed("geotransform") if mapping else []
    transform = tuple(declared[at] for at in (1, 2, 0, 4, 5, 3)) if len(declared) == 6 else None
    is_mapped = bool(x and y and (system or mapping or "projection" in x.says("standardname")))
    if x and y and is_mapped:
        transform = _grid(_centres(x, system, mapping), _centres(y, system, mapping), transform)
    elif transform:
        transform = _rotated_grid(cube, near, axes) or transform
    if transform:
        if mapping and not system and mapping.attribute(f"gridmappingname|{SYSTEMS}"):
            warn(f"The coordinate system in {mapping.name} is unknown, so the grid has none.")
        return {"georeference": Georeference(transform, system)}
    if geolocation := _geolocation(cube, near, axes):
        return {"geolocation": geolocation}
    if is_mapped:
        return {"left_behind": ("unevenly spaced coordinates",)}
    is_measured = x and y and any((abs(np.diff(axis.numbers())) != 1).any() for axis in (x, y))
    return {"left_behind": ("coordinates of the rows and columns",)} if is_measured else {}


def system_of(mapping: Variable | None, near: Sequence[Variable]) -> str:
    """The coordinate system as WKT: the grid mapping's if there is one, or any that is near."""
    own = mapping.own_attributes() if mapping else []
    wkt = next(filter(None, (crs.wkt_of(v.text()) for v in named(own, SYSTEMS))), "")
    if mapping and not wkt and mapping.says("gridmappingname"):
        numbers = {v.name: v.numbers().squeeze().tolist() for v in own if v.numbers().size}
        wkt = crs.from_cf({v.name: numbers.get(v.name, v.text()) for v in own})
        if wkt and not mapping.attribute(DATUMS):
            warn(f"The grid mapping {mapping.name} names no datum; WGS 84 is assumed.")
    others = (v for v in named(near, SYSTEMS) if not v.attributes or v.is_text)
    return wkt or next(filter(None, (crs.wkt_of(v.text()) for v in others)), "")


def _centres(coordinate: Variable, system: str, mapping: Variable | None) -> np.ndarray:
    """A coordinate's values in the system's own unit."""
    units = coordinate.says("units").strip()
    if not (units and system.startswith(("PROJ", "BOUND"))) or units.startswith("degree"):
        return coordinate.numbers()
    sizes = dict(METRES_IN)
    for height in mapping.listed("perspectivepointheight") if mapping else ():  # scan angles
        sizes |= {name: size * height for name, size in RADIANS_IN.items()}
    for name, metres in sizes.items():
        if match := re.fullmatch(rf"(?:(\d+\.?\d*) *)?(?:{name})", units, re.IGNORECASE):
            factor = float(match[1] or 1) * metres / crs.metres_in_unit(system)
            # A foot is whichever of the two the system has.
            return coordinate.numbers() * (1 if abs(factor - 1) < 1e-5 else factor)
    warn(f"The unit {units!r} of {coordinate.name} is unknown; that of its system is assumed.")
    return coordinate.numbers()


def _grid(
    x: np.ndarray, y: np.ndarray, declared: tuple[float, ...] | None
) -> tuple[float, ...] | None:
    """The transform of evenly spaced pixel centres. A declared one that agrees is more exact."""
    found = []
    for centres, at in ((x, (0, 2)), (y, (4, 5))):
        if not centres.size:
            return None
        step, edge = (declared[at[0]], declared[at[1]]) if declared else (0, 0)
        step_seen = float(centres[-1] - centres[0]) / max(centres.size - 1, 1) or step
        seen = step_seen, float(centres[0]) - step_seen / 2
        places = np.arange(centres.size) + 0.5
        fitting = (
            (size, start)
            for size, start, slack in ((step, edge, 1e-3), (*seen, 0.25))
            if size and np.allclose(start + size * places, centres, 0, slack * abs(size))
        )
        found.append(next(fitting, None))
    across, down = found
    return (across[0], 0.0, across[1], 0.0, down[0], down[1]) if across and down else None


def _rotated_grid(cube: Variable, near: Sequence[Variable], axes: str) -> tuple[float, ...] | None:
    """From rioxarray's coordinates of each pixel. Unlike the declared one, they follow a crop."""
    images, order = _images(cube, near, axes)
    found: list[float] = []
    for image in (v for key in ("xc", "yc") for v in images if v.key == key):
        corner = Window(image.array, order)[:2, :2].astype(float)
        if corner.shape == (2, 2):
            across, down = corner[0, 1] - corner[0, 0], corner[1, 0] - corner[0, 0]
            found += [across, down, corner[0, 0] - (across + down) / 2]
    return tuple(map(float, found)) if len(found) == 6 else None


def _geolocation(cube: Variable, near: Sequence[Variable], axes: str) -> tuple[Window, ...] | None:
    images, order = _images(cube, near, axes)
    detector = "swir" if "swir" in cube.key else "vnir"
    found = []
    for name, units in DEGREES.items():
        ends = (f"({detector})?", "vnir")  # PRISMA has them for each detector, or for the first
        fitting = [v for end in ends for v in images if re.fullmatch(name + end, v.key)]
        fitting += [v for v in images if re.fullmatch(name, v.says("standardname"))]
        fitting += [v for v in images if re.fullmatch(units, v.says("units").lower())]
        found += [Window(Degrees(variable), order) for variable in fitting[:1]]
    return tuple(found) if len(found) == 2 else None


def _images(
    cube: Variable, near: Sequence[Variable], axes: str
) -> tuple[list[Variable], tuple[int, int]]:
    """The variables with a number for each pixel, and their axes of rows and of columns."""
    shape = tuple(size for size, at in zip(cube.array.shape, axes, strict=True) if at != "b")
    images = [v for v in near if v.array.shape == shape and v.array.dtype.kind in "iuf"]
    return images, (0, 1) if axes.index("r") < axes.index("c") else (1, 0)
