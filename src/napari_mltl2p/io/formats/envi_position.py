"""Map positions in ENVI's terms.

ENVI names projections and datums in its own way. GDAL knows that way, so each translation goes
through a one-pixel file that it writes or reads.
"""

import dataclasses
import re
from itertools import takewhile

import numpy as np

from ..model.crs import metres_apart, wkt_of
from ..model.errors import quietly, warn
from ..model.georeference import Georeference
from .envi_header import format_header, items, parse_header, with_decimal_points
from .gdal import RPC_SCALARS, RPC_SERIES, one_pixel, opened, place_of, scratch

ENVI_FIELDS = ("map info", "projection info", "coordinate system string", "geo points", "rpc info")
ONE_PIXEL = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}
RPC_NUMBERS = 90


def from_envi(header: dict[str, str]) -> Georeference | None:
    """The map position that these header fields give."""
    fields = {name: " ".join(header[name].split()) for name in ENVI_FIELDS if name in header}
    if not fields:
        return None
    for name in fields.keys() & {"geo points", "rpc info", "projection info"}:
        fields[name] = with_decimal_points(fields[name])
    plain = dict(fields)
    tie = [1.0, 1.0]
    if "map info" in fields:
        name, *rest = _map_info(fields["map info"])
        fields["map info"] = _braced([name, *rest])
        tie = [float(number) for number in rest[:2]]
        if "coordinate system string" in fields:  # which alone knows whose feet they are
            rest = [item for item in rest if item.lower() != "units=feet"]
        # GDAL forgets to rotate about any tie point but the first.
        plain["map info"] = _braced([name, "1", "1", *rest[2:]])
    first_pixel = (0.0, 0.0)
    if len(model := items(fields.get("rpc info", ""))) >= RPC_NUMBERS + 2:
        # The model of a subset is the whole scene's, followed by the subset's place in it.
        first_pixel = (float(model[RPC_NUMBERS]), float(model[RPC_NUMBERS + 1]))
        plain["rpc info"] = _braced(model[:RPC_NUMBERS])
    with scratch() as path:
        path.write_bytes(bytes(2))  # GDAL opens nothing shorter
        path.with_suffix(".hdr").write_text(format_header(ONE_PIXEL | plain), "utf-8")
        with opened(path, "ENVI") as dataset:
            place = place_of(dataset)
    if place is None:
        return None
    place = dataclasses.replace(place, rpc=place.shifted(*first_pixel).rpc)
    if "map info" in fields and "coordinate system string" not in fields:
        _check_datum(fields["map info"], place.crs)
    if place.transform:
        moved = place.shifted(1 - tie[1], 1 - tie[0])
        place = dataclasses.replace(place, transform=moved.transform)
    if place.crs.startswith("LOCAL_CS"):
        place = dataclasses.replace(place, crs="")
    if place.control_points and not place.crs:  # ENVI's are latitudes and longitudes
        place = dataclasses.replace(place, crs=wkt_of("4326"))
    kept = ENVI_FIELDS[:3] + ("rpc info",) * any(first_pixel)
    return dataclasses.replace(place, envi={name: fields[name] for name in kept if name in fields})


def to_envi(place: Georeference) -> dict[str, str]:
    """The header fields for a map position."""
    fields = dict(place.envi)
    if place.transform and "map info" in fields:
        name, *numbers = items(fields["map info"])
        corner = [repr(float(place.transform[at])) for at in (2, 5)]
        fields["map info"] = _braced([name, "1", "1", *corner, *numbers[4:]])
    elif place.transform:
        with one_pixel(Georeference(place.transform, place.crs), "ENVI") as path:
            header = parse_header(path.with_suffix(".hdr").read_text("utf-8"))
        fields = {name: header[name] for name in ENVI_FIELDS if name in header}
        with quietly():
            again = from_envi(fields)
        kept = (again and again.transform) or 0
        if not np.allclose(kept, place.transform, rtol=1e-9, atol=1e-12):
            warn(
                "ENVI cannot describe this skewed grid, so its map position is only approximate. "
                "Save as GeoTIFF to keep it exactly."
            )
        elif again and metres_apart(place.crs, again.crs, *place.transform[2::3]) > 1:
            warn(
                "ENVI cannot describe this coordinate system or its datum, so the cube may be "
                "shown in another place. Save as GeoTIFF to keep it exactly."
            )
    if place.control_points:
        fields["geo points"] = _geo_points(place)
    if place.rpc:
        scalars = [place.rpc[name].split()[0] for name in RPC_SCALARS]
        series = [number for name in RPC_SERIES for number in place.rpc[name].split()]
        subset = ["0", "0", "0"]
        if scene := items(place.envi.get("rpc info", "")):  # a subset stays one
            subset = [f"{float(scene[at]) - float(scalars[at]):.12g}" for at in (0, 1)]
            scalars[:2], subset = scene[:2], subset + (scene[RPC_NUMBERS + 2 :] or ["0"])
        fields["rpc info"] = _braced([*scalars, *series, *subset])
    return fields


def _has_stray_numbers(info: str) -> bool:
    """Six numbers are due, and a seventh for a zone. More come from decimal commas."""
    name, *rest = items(info)
    numbers = [*takewhile(re.compile(r"(?i)[-+]?[\d.]+(e[-+]?\d+)?").fullmatch, rest)]
    due = 6 + bool(re.search("(?i)utm|state|zone", name))
    return len(numbers) > due or bool(re.search(r"(?i)rotation[ =]+[-+]?\d+,\d", info))


def _map_info(text: str) -> list[str]:
    """The items of `map info`, spelled as ENVI does."""
    if _has_stray_numbers(text) and _has_stray_numbers(text := with_decimal_points(text)):
        raise ValueError("too many numbers")
    found = [
        re.sub(r"(?i)^(units|rotation)[ =]+", lambda match: f"{match[1].lower()}=", item)
        for item in items(text)
    ]
    if np.isfinite(np.array(found[1:7], float)).sum() < 6:
        raise ValueError("map info needs a tie point and a pixel size")
    if found[0].upper() == "UTM" and re.fullmatch("[C-RT-X]", "".join(found[8:9])):
        found[8] = "South" if found[8] < "N" else "North"  # Resonon gives the latitude band
    return found


def _geo_points(place: Georeference) -> str:
    from rasterio.warp import transform

    rows, columns, x, y, _ = zip(*place.control_points, strict=True)
    if place.crs:
        x, y = transform(place.crs, "EPSG:4326", x, y)
    points = zip(np.add(columns, 1), np.add(rows, 1), y, x, strict=True)
    return "{\n" + ",\n".join(", ".join(repr(float(v)) for v in point) for point in points) + "}"


def _check_datum(info: str, crs: str) -> None:
    """GDAL puts WGS 84 for a datum that it does not know, and NAD27 where there is none."""
    words = [
        item for item in items(info)[7:] if not re.search(r"(?i)=|^([\d.]*|north|south)$", item)
    ]
    assumed = re.search(r'GEOGCS\["(.*?)"', crs)
    if assumed and not words:
        warn(f"'map info' names no datum, so {assumed[1]} is assumed. ENVI keeps it as it is.")
    elif assumed and assumed[1] == "WGS 84" and not re.search(r"(?i)wgs.*84", words[0]):
        warn(
            f"The datum {words[0]!r} is unknown, so WGS 84 is assumed, which may be hundreds of "
            "metres off. Save as ENVI to keep the datum's name."
        )


def _braced(values: list[str]) -> str:
    return "{" + ", ".join(values) + "}"
