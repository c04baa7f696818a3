"""Which stored values are no measurement."""

import math
from collections.abc import Sequence

import numpy as np

from ..lazy.views import EVERYTHING, Masked, OtherSign
from ..lazy.window import Sliceable
from .variables import Variable, named

NODATA = r"fillvalue|missingvalue|dataignorevalue|nodata(value|vals)?"
MARKS = rf"{NODATA}|unsigned|valid(range|min|max)"  # the attributes that `marked` applies


def marked(variable: Variable, near: Sequence[Variable] = ()) -> tuple[Sliceable, float | None]:
    """The stored values with one value for all that is missing, and that value."""
    array, kind = variable.array, variable.array.dtype.kind
    if (variable.says("unsigned").lower(), kind) in (("true", "i"), ("false", "u")):
        array = OtherSign(array)

    def as_stored(values: list[float]) -> list[float]:
        if array is variable.array:
            return values
        low, span = np.iinfo(array.dtype).min, 2 ** (8 * array.dtype.itemsize)
        return [(value - low) % span + low for value in values]

    marks = sorted(named(variable.own_attributes(), NODATA), key=lambda v: v.key != "fillvalue")
    marks = marks or [v for v in named(near, NODATA) if v.numbers().size == 1][:1]
    fills = list(dict.fromkeys(as_stored([n for mark in marks for n in mark.numbers().tolist()])))
    fills = [fill for fill in fills if not math.isnan(fill)] or fills[:1]
    low, high = EVERYTHING
    for limit in named(variable.own_attributes(), "valid(range|min|max)"):
        ends = limit.numbers().tolist()
        if kind != "f" and limit.array.dtype.kind == "f" and variable.listed("scalefactor"):
            zero, one = variable.unpacked(np.arange(2))  # limits of the unpacked type are unpacked
            ends = [round((end - zero) / (one - zero), 2) for end in ends]
        else:
            ends = as_stored(ends)
        low = min(ends) if ends and limit.key != "validmax" else low
        high = max(ends) if ends and limit.key != "validmin" else high
    nodata = fills[0] if fills else None
    valid = (low, high) if low < high else EVERYTHING
    if kind in "iuf" and (len(fills) > 1 or valid != EVERYTHING):
        masked = Masked(array, nodata, fills, valid)
        return masked, masked.nodata
    return array, nodata
