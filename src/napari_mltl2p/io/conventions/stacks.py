"""Numbered images of one size, such as GDAL's Band1, Band2..., or those in a MATLAB cell."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..lazy.views import stacked
from ..model.axes import PICTURE_BANDS
from ..model.text import are_wavelengths, wavelengths_in
from .missing import MARKS, marked
from .variables import Variable, key_of

NUMBERED = r"(?P<prefix>.*?)(?P<number>[0-9]+(\.[0-9]+)?)([aA]|_?[nu]m)?"  # B8A, Rrs_443nm
# Attributes that each band's variable has its own value of, and what stands for an absent one.
BAND_ATTRIBUTES = {"wavelength": [], "fwhm": [], "bbl": [], "scale_factor": [1], "add_offset": [0]}


def stacks(variables: Sequence[Variable]) -> Iterator[tuple[Variable, list[str]]]:
    """Each as (bands, rows, columns), and the names of images like them that do not fit in."""
    series = defaultdict(list)
    for variable in variables:
        array, match = variable.array, re.fullmatch(NUMBERED, variable.name)
        if match and len(array.shape) == 2 and min(array.shape) > 1 and array.dtype.kind in "iuf":
            series[match["prefix"]].append((float(match["number"]), variable))
    for prefix, numbered in series.items():
        kinds = defaultdict(list)
        for number, band in sorted(numbered, key=lambda pair: (pair[0], pair[1].name)):
            dtype = band.array.dtype
            kinds[band.array.shape, "f" if dtype.kind == "f" else dtype].append((number, band))
        for alike in (alike for alike in kinds.values() if len(alike) > PICTURE_BANDS):
            numbers, bands = zip(*alike, strict=True)
            others = [band.name for kind in kinds.values() if kind is not alike for _, band in kind]
            yield _stack(f"{prefix}*", bands, numbers), others


def _stack(name: str, bands: Sequence[Variable], numbers: Sequence[float]) -> Variable:
    stack, nodata = stacked([marked(band) for band in bands])
    own = {k: v for k, v in bands[0].attributes.items() if not re.fullmatch(MARKS, key_of(k))}
    if (np.diff(numbers) != 1).any():  # then the names say more than the order does
        own["band_names"] = names = [band.name.rpartition("/")[2] for band in bands]
        if wavelengths_in(names)[0] is None and are_wavelengths(numbers):
            own["wavelength"] = numbers
    for attribute, absent in BAND_ATTRIBUTES.items():
        if any(lists := [band.listed(key_of(attribute)) for band in bands]):
            own[attribute] = [number for listed in lists for number in listed or absent]
    own |= {} if nodata is None else {"_FillValue": nodata}
    return Variable(name, stack, own, ("band", *bands[0].dimensions) if bands[0].dimensions else ())
