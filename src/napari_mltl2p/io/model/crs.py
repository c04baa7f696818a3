"""Coordinate systems as WKT. PROJ is slow to import, and many cubes never need it."""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress

EARTH_RADIUS = 6.4e6


def wkt_of(text: str) -> str:
    """A coordinate system from WKT, a PROJ string or an EPSG code; empty if it is none of them."""
    from rasterio import Env
    from rasterio.crs import CRS

    try:
        with Env():
            if code := re.fullmatch(r"(?:EPSG:)?(\d+)(?:\.0)?", text.strip(), re.IGNORECASE):
                return CRS.from_epsg(int(code[1])).to_wkt()
            return (CRS.from_proj4 if text.startswith("+") else CRS.from_wkt)(text).to_wkt()
    except ValueError:
        return ""


def with_code(wkt: str) -> str:
    """The system under its EPSG code, if it is that very system and not just one like it."""
    from pyproj import CRS
    from rasterio.crs import CRS as GdalCRS

    if not wkt or wkt.endswith('"]]'):  # it ends in its code
        return wkt
    own, code = CRS.from_wkt(wkt), GdalCRS.from_wkt(wkt).to_epsg()
    if not code or own.is_bound:  # a datum shift of its own makes it another system
        return wkt
    same = own.equals(CRS.from_epsg(code), ignore_axis_order=True) or own.to_epsg(90) == code
    return wkt_of(str(code)) if same else wkt


def metres_in_unit(wkt: str) -> float:
    """The length of the system's unit on the ground; roughly, for an angle."""
    from pyproj import CRS

    system = CRS.from_wkt(wkt)
    factor = system.axis_info[0].unit_conversion_factor
    return factor * EARTH_RADIUS if system.is_geographic else factor


def metres_apart(one: str, other: str, x: float, y: float) -> float:
    """How far a point moves if its coordinates are taken to be in another system."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    def degrees(wkt: str, datum: str) -> tuple[float, float]:
        return Transformer.from_crs(wkt, datum, always_xy=True).transform(x, y)

    if one == other or not (one and other):
        return 0 if one == other else math.inf
    for datum in ("EPSG:4326", _geodetic(one)):  # another planet has no way to WGS 84
        try:
            (east, north), (east2, north2) = degrees(one, datum), degrees(other, datum)
        except ProjError:
            continue
        across = (east - east2) * math.cos(math.radians(north)) if math.isfinite(north) else 0
        return math.radians(math.hypot(across, north - north2)) * EARTH_RADIUS
    return 0


def _geodetic(wkt: str) -> str:
    from pyproj import CRS

    system = CRS.from_wkt(wkt).geodetic_crs
    return system.to_wkt() if system else wkt


def from_cf(mapping: Mapping[str, object]) -> str:
    """The system that a CF grid mapping's parameters give; empty if they give none."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return with_code(wkt_of(CRS.from_cf(dict(mapping)).to_wkt()))
    except (CRSError, KeyError, ValueError):
        return ""


def to_cf(wkt: str) -> tuple[dict[str, object], dict[str, dict[str, object]]]:
    """The attributes of a CF grid mapping, and those of its X and Y coordinates."""
    from pyproj import CRS

    system = CRS.from_wkt(wkt)
    mapping: dict[str, object] = {"crs_wkt": system.to_wkt(), "spatial_ref": wkt}
    # What CF's parameters cannot say, the WKT still does.
    with warnings.catch_warnings(action="ignore"), suppress(KeyError):
        mapping |= system.to_cf()
    plane = system.source_crs if system.is_bound and system.source_crs else system
    return mapping, {axis["axis"]: axis for axis in plane.cs_to_cf()}
