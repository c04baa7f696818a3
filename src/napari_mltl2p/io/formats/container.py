"""Finding the cube, and what describes it, among the named arrays of a container format."""

import dataclasses
import json
import math
import re
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NoReturn

from ..conventions.bands import describe_bands
from ..conventions.dimensions import cube_axes, roles, stored_order
from ..conventions.missing import marked
from ..conventions.position import describe_position, system_of
from ..conventions.stacks import stacks
from ..conventions.variables import Variable, key_of, named, nearest_first
from ..lazy.window import Window
from ..model.axes import Certainty
from ..model.cube import merged
from ..model.errors import FileError, quietly, warn
from ..model.georeference import Georeference
from ..model.text import shape_text
from ..sidecars import stored
from ..sidecars.record import ATTRIBUTE
from .candidate import Candidate, Sign
from .envi_position import from_envi

AUXILIARY = (
    r"mask|flag|^qual|quality|^qc|error|errmatrix|uncert|unc$|std+ev|quicklook|(dark|white)ref"
)


def find_among(variables: Sequence[Variable], sign: Sign | None = None) -> list[Candidate]:
    """Every array of numbers that holds a cube, and else every stack of numbered images."""
    arrays = (v for v in variables if len(v.array.shape) >= 3 and v.array.dtype.kind in "biufc")
    found = [candidate(array, variables) for array in arrays if 0 not in array.array.shape]
    if all(cube is None or cube.minor for cube in found):
        found += [_stacked(stack, others, variables) for stack, others in stacks(variables)]
    return [dataclasses.replace(cube, sign=sign) for cube in found if cube]


def refuse(path: Path, variables: Sequence[Variable], advice: str = "") -> NoReturn:
    """Say what a file holds in place of a cube."""
    arrays = (v for v in variables if v.array.shape and not v.is_text)
    if not (largest := max(arrays, key=lambda v: math.prod(v.array.shape), default=None)):
        raise FileError(f"{path} holds no cube, nor any other array of numbers.")
    shape = largest.array.shape
    if len(shape) > 3:
        advice = "Name its dimensions, such as time, band, y and x, or save three of them."
    raise FileError(
        f"{path} holds no cube: its largest array is {largest.name}, {shape_text(shape)} "
        f"{largest.array.dtype.name}. {advice or 'Save the bands together, as one 3-D array.'}"
    )


def _stacked(stack: Variable, others: list[str], variables: Sequence[Variable]) -> Candidate | None:
    if not ((cube := candidate(stack, variables, "brc")) and others):
        return cube

    def describe(axes: str) -> stored.Metadata:
        warn(f"Of another size or type, and so no bands of {stack.name}: {', '.join(others)}.")
        return cube.describe(axes)

    return dataclasses.replace(cube, describe=describe)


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
    """The names of what CF lists as its flags, its errors or the corners of its cells."""
    given = (name for name in ("ancillary_variables", "bounds") if name in variable.attributes)
    return [word for name in given for word in variable.says(key_of(name)).split()]


def _ours(cube: Variable, near: list[Variable]) -> stored.Metadata:
    """The metadata that `write_cube` stored for this variable."""
    ours = next(named(near, stored.NAME), None)
    is_its_own = ours and (cube.name == "data" or cube.attribute(stored.NAME))
    return stored.from_json(ours.text()) if ours and is_its_own else {}


def _describe(
    cube: Variable, near: list[Variable], facts: stored.Metadata, axes: str
) -> stored.Metadata:
    shape = tuple(cube.array.shape[axes.index(letter)] for letter in "rcb")
    known = facts | describe_bands(cube, near, axes) | describe_position(cube, near, axes)
    if info := next(named(near, "mapinfo"), None):  # as NEON has it
        fields = {"map info": "{" + info.text().strip("{} ") + "}"}
        with quietly() if (system := system_of(None, near)) else nullcontext():
            place = from_envi(fields)
        known["georeference"] = place and Georeference(place.transform, system or place.crs)
    if record := next(named(near, key_of(ATTRIBUTE)), None):
        known["record"] = json.loads(record.text())
    return merged(_ours(cube, near), known, shape)
