"""Map positions in ENVI's and GeoTIFF's terms.

The two name projections and datums in quite different ways. GDAL knows both, so each translation
goes through a one-pixel file that it writes or reads.
"""

import dataclasses
import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .envi_header import format_header, items, parse_header
from .georeference import Georeference

ENVI_FIELDS = ("map info", "projection info", "coordinate system string", "geo points", "rpc info")
TIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
ONE_PIXEL = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}
RPC_SCALARS = [
    f"{name}_{kind}"
    for kind in ("OFF", "SCALE")
    for name in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
]
RPC_SERIES = [f"{name}_{kind}_COEFF" for name in ("LINE", "SAMP") for kind in ("NUM", "DEN")]


@contextmanager
def opened(path: Path, driver: str, mode: str = "r", **profile: Any) -> Iterator[Any]:
    """A rasterio data set that keeps quiet about having no map position."""
    import rasterio  # slow to import, and many cubes never need it

    logging.getLogger("rasterio").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.absolute(), mode, driver=driver, **profile) as dataset:
            yield dataset


def place_of(dataset: Any) -> Georeference | None:
    """The map position of a rasterio data set."""
    points, points_crs = dataset.gcps
    crs = dataset.crs or points_crs
    place = Georeference(
        transform=None if dataset.transform.is_identity else tuple(dataset.transform[:6]),
        crs=crs.to_wkt() if crs else "",
        control_points=tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points),
        rpc={k: v for k, v in dataset.tags(ns="RPC").items() if k in RPC_SCALARS + RPC_SERIES},
    )
    return place if place.transform or place.control_points or place.rpc else None


def wkt_of(text: str) -> str:
    """A coordinate system as WKT, from WKT or an EPSG code; empty if it is neither."""
    from rasterio import Env
    from rasterio.crs import CRS

    try:
        with Env():
            code = re.fullmatch(r"(?:EPSG:)?(\d+)(?:\.0)?", text.strip(), re.IGNORECASE)
            return (CRS.from_epsg(int(code[1])) if code else CRS.from_wkt(text)).to_wkt()
    except ValueError:
        return ""


def from_envi(header: dict[str, str]) -> Georeference | None:
    """The map position that these header fields give."""
    fields = {name: " ".join(header[name].split()) for name in ENVI_FIELDS if name in header}
    if not fields:
        return None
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
    with _scratch("pixel.img") as path:
        path.write_bytes(bytes(2))  # GDAL opens nothing shorter
        path.with_suffix(".hdr").write_text(format_header(ONE_PIXEL | plain), "utf-8")
        with opened(path, "ENVI") as dataset:
            place = place_of(dataset)
    if place is None:
        return None
    if place.transform:
        moved = place.shifted(1 - tie[1], 1 - tie[0])
        place = dataclasses.replace(place, transform=moved.transform)
    if place.crs.startswith("LOCAL_CS"):
        place = dataclasses.replace(place, crs="")
    if place.control_points and not place.crs:  # ENVI's are latitudes and longitudes
        place = dataclasses.replace(place, crs=wkt_of("4326"))
    return dataclasses.replace(place, envi={k: fields[k] for k in ENVI_FIELDS[:3] if k in fields})


def to_envi(place: Georeference) -> dict[str, str]:
    """The header fields for a map position."""
    fields = dict(place.envi)
    if place.transform and "map info" in fields:
        name, *numbers = items(fields["map info"])
        corner = [repr(float(place.transform[at])) for at in (2, 5)]
        fields["map info"] = _braced([name, "1", "1", *corner, *numbers[4:]])
    elif place.transform:
        with _pixel(Georeference(place.transform, place.crs), "ENVI") as path:
            header = parse_header(path.with_suffix(".hdr").read_text("utf-8"))
        fields = {name: header[name] for name in ENVI_FIELDS if name in header}
        again = from_envi(fields)
        kept = (again and again.transform) or 0
        if not np.allclose(kept, place.transform, rtol=1e-9, atol=1e-12):
            warnings.warn(
                "ENVI cannot describe this skewed grid, so its map position is only approximate. "
                "Save as GeoTIFF to keep it exactly.",
                stacklevel=2,
            )
    if place.control_points:
        fields["geo points"] = _geo_points(place)
    if place.rpc:
        scalars = [place.rpc[name].split()[0] for name in RPC_SCALARS]
        series = [number for name in RPC_SERIES for number in place.rpc[name].split()]
        fields["rpc info"] = _braced([*scalars, *series, "0", "0", "0"])
    return fields


def to_tiff(place: Georeference) -> list[tuple[Any, ...]]:
    """The GeoTIFF tags for a map position, as tifffile takes them."""
    with _pixel(place, "GTiff") as path, tifffile.TiffFile(path) as file:
        tags = [file.pages.first.tags.get(code) for code in TIFF_TAGS]
        return [tag.astuple() for tag in tags if tag]


def _map_info(text: str) -> list[str]:
    """The items of `map info`, spelled as ENVI does."""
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


@contextmanager
def _pixel(place: Georeference, driver: str) -> Iterator[Path]:
    from rasterio import Affine
    from rasterio.control import GroundControlPoint
    from rasterio.crs import CRS

    crs = CRS.from_wkt(place.crs) if place.crs else CRS()
    # ENVI's WKT has no codes, and without one QGIS shows a well-known system as a custom one.
    if crs and (code := crs.to_epsg()):
        crs = CRS.from_epsg(code)
    profile: dict[str, Any] = {"crs": crs, "rpcs": place.rpc or None}
    if place.transform:
        profile["transform"] = Affine(*place.transform)
    elif place.control_points:
        profile["gcps"] = [GroundControlPoint(*point) for point in place.control_points]
    with _scratch("pixel.img") as path:
        with opened(path, driver, "w", width=1, height=1, count=1, dtype="uint8", **profile):
            pass
        yield path


@contextmanager
def _scratch(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / name


def _braced(values: list[str]) -> str:
    return "{" + ", ".join(values) + "}"
