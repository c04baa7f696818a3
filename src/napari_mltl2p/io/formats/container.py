"""Finding the cube, and what describes it, among the named arrays of a container format."""

import dataclasses
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from operator import itemgetter

from .. import stored
from ..axes import PICTURE_BANDS, Certainty
from ..candidate import Candidate, Sign
from ..conventions.bands import describe_bands
from ..conventions.dimensions import cube_axes, roles, stored_order
from ..conventions.missing import NODATA, marked
from ..conventions.position import describe_position, system_of
from ..conventions.variables import Variable, key_of, named, nearest_first
from ..cube import fitted
from ..errors import quietly
from ..georeference import Georeference
from ..record import ATTRIBUTE
from ..views import stacked
from ..window import Window
from .envi_position import from_envi

AUXILIARY = r"mask|^qual|quality|error|errmatrix|uncert|unc$|flag|quicklook|(dark|white)ref"
# Attributes that each band's variable has its own value of, and what stands for an absent one.
BAND_ATTRIBUTES = {"wavelength": [], "fwhm": [], "bbl": [], "scale_factor": [1], "add_offset": [0]}


def find_among(variables: Sequence[Variable], sign: Sign | None = None) -> list[Candidate]:
    """Every array of numbers that holds a cube, and else every stack of numbered images."""
    arrays = (v for v in variables if len(v.array.shape) >= 3 and v.array.dtype.kind in "biufc")
    found = [candidate(array, variables) for array in arrays if 0 not in array.array.shape]
    if all(cube is None or cube.minor for cube in found):
        found += [candidate(stack, variables, "brc") for stack in _stacks(variables)]
    return [dataclasses.replace(cube, sign=sign) for cube in found if cube]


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
            stack, nodata = stacked([marked(band) for band in bands])
            applied = f"{NODATA}|unsigned|valid.*"
            own = {k: v for k, v in bands[0].attributes.items() if not re.match(applied, key_of(k))}
            for name, absent in BAND_ATTRIBUTES.items():
                if any(lists := [band.listed(key_of(name)) for band in bands]):
                    own[name] = [number for listed in lists for number in listed or absent]
            own |= {} if nodata is None else {"_FillValue": nodata}
            dimensions = ("band", *bands[0].dimensions) if bands[0].dimensions else ()
            yield Variable(f"{prefix}*", stack, own, dimensions)


def candidate(array: Variable, variables: Sequence[Variable], axes: str = "") -> Candidate | None:
    """A variable with its metadata, if it holds a cube. The axes are worked out unless given."""
    near, shape = nearest_first(variables, array), array.array.shape
    letters = roles(array, near)
    if not (kept := cube_axes(shape, letters)):
        return None
    values, nodata = marked(array, near)
    names = [name.rpartition("/")[2] for name in array.dimensions] or [""] * len(shape)
    dimensions = tuple(array.dimensions[at] for at in kept if array.dimensions)
    window = Window(values, kept)
    cube = dataclasses.replace(array, array=window, dimensions=dimensions)
    if axes or (_ours(cube, near).get("shape") == list(window.shape) and "b" not in letters):
        axes, certainty = axes or "rcb", Certainty.KNOWN
    else:
        axes, certainty = stored_order(window.shape, "".join(letters[at] for at in kept), near)
    band = kept[axes.index("b")]
    unspectral = names[band] if letters[band] == "t" else ""
    is_mask = window.dtype.kind == "b" or array.attribute("flag(values|masks)")
    is_ancillary = any(array.name.rpartition("/")[2] in _ancillaries(v) for v in variables)
    is_minor = bool(is_mask or is_ancillary or unspectral or re.search(AUXILIARY, array.key))
    further = {
        names[at] or f"axis{at}": at for at, n in enumerate(shape) if n > 1 and at not in kept
    }
    facts = {"nodata": nodata, "source_dtype": getattr(values, "source_dtype", window.dtype).name}
    describe = partial(_describe, cube, near, facts)
    return Candidate(array.name, window, axes, describe, certainty, is_minor, further, unspectral)


def _ancillaries(variable: Variable) -> list[str]:
    is_given = "ancillary_variables" in variable.attributes
    return variable.says("ancillaryvariables").split() if is_given else []


def _ours(cube: Variable, near: list[Variable]) -> stored.Metadata:
    """The metadata that `write_cube` stored for this variable."""
    ours = next(named(near, stored.NAME), None)
    is_its_own = ours and (cube.name == "data" or cube.attribute(stored.NAME))
    return stored.from_json(ours.text()) if ours and is_its_own else {}


def _describe(
    cube: Variable, near: list[Variable], facts: stored.Metadata, axes: str
) -> stored.Metadata:
    shape = tuple(cube.array.shape[axes.index(letter)] for letter in "rcb")
    known = facts | describe_bands(cube, near, shape[2]) | describe_position(cube, near, axes)
    if info := next(named(near, "mapinfo"), None):  # as NEON has it
        fields = {"map info": "{" + info.text().strip("{} ") + "}"}
        with quietly() if (system := system_of(None, near)) else nullcontext():
            place = from_envi(fields)
        known["georeference"] = place and Georeference(place.transform, system or place.crs)
    if record := next(named(near, key_of(ATTRIBUTE)), None):
        known["record"] = json.loads(record.text())
    # Plain variables win over our own: they are what a user would have edited.
    return fitted(_ours(cube, near), shape) | {k: v for k, v in known.items() if v is not None}
