"""AVIRIS: the classic instrument's counts, with their gains in a file, and the later NetCDF."""

import re
from pathlib import Path

from ..formats.candidate import Candidate
from ..model.errors import warn
from .common import holds, supplied, table, titled

CLASSIC_RADIANCE = re.compile(r"(f\d{6}t\d\dp\d\dr\d\d_?rdn).*?(_ort)?_img")
ORTHO_FILL = -50.0


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    if holds(path, "geolocation_lookup_table/sample"):
        swaths = (titled(cube, f"AVIRIS {cube.name.rpartition('/')[2]}") for cube in found)
        return [cube.amended(left_behind=("geometric look-up table",)) for cube in swaths]
    match = CLASSIC_RADIANCE.match(path.name)
    if not match or len(found) != 1 or found[0].array.dtype != "int16":
        return []
    cube = supplied(titled(found[0], "AVIRIS radiance"), nodata=ORTHO_FILL if match[2] else None)
    gains, bands = (min(path.parent.glob(f"{match[1]}*{e}"), default=None) for e in ("gain", "spc"))
    if bands:
        centres, widths = table(bands)
        cube = supplied(cube, bands, wavelengths=centres, fwhm=widths, wavelength_units="nm")
    if gains:
        return [supplied(cube, gains, scale=1 / table(gains, [0])[0])]
    if cube.describe(cube.axes).get("scale") is None:
        warn(f"{path} has no .gain file beside it: the scale of each band is in there.")
    return [cube]
