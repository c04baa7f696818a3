"""What a cube is, in a few lines for people to read."""

import re

import numpy as np

from ..sidecars.record import given_facts
from .cube import Cube
from .text import shape_text, size_text

NAMELESS = ("unnamed", "unknown", "undefined")


def summary(cube: Cube) -> dict[str, str]:
    """Facts about a cube by label. No value is read."""
    data = cube.data
    facts = {"Product": cube.product} if cube.product else {}
    facts |= {
        "Shape": f"{shape_text(data.shape)} (rows × columns × bands)",
        "Type": str(data.dtype),
        "Memory": size_text(data.nbytes),
        "Wavelengths": "none",
    }
    if cube.wavelengths is not None:
        known = cube.wavelengths[cube.wavelengths != 0] if cube.wavelengths.any() else np.zeros(1)
        facts["Wavelengths"] = f"{_range(known)} {cube.wavelength_units or ''}".strip()
    if cube.good_bands is not None and not cube.good_bands.all():
        facts["Bad bands"] = str(np.count_nonzero(~cube.good_bands))
    if cube.nodata is not None:
        facts["No-data"] = f"{cube.nodata:.10g}"
    for label, values in (("Scale", cube.scale), ("Offset", cube.offset)):
        if values is not None:
            facts[label] = _range(values)
    if place := cube.georeference:
        name = re.search(r'"(.*?)"', place.crs)
        system = name[1].replace("_", " ") if name and name[1] not in NAMELESS else ""
        system = system or place.envi.get("map info", "").strip("{").split(",")[0]
        if place.transform:
            where = f"corner at {place.transform[2]:.10g}, {place.transform[5]:.10g}"
        else:
            where = "control points" if place.control_points else "sensor model (RPC)"
        facts["Map"] = f"{system}, {where}".lstrip(", ")
    elif cube.geolocation:
        facts["Map"] = "a latitude and longitude for each pixel"
    if cube.glt is not None:
        facts["Look-up table"] = cube.glt_source or "given"
    if cube.defects is not None:
        facts["Quality mask"] = cube.defects_source or "given"
    if isinstance(record := cube.record, dict):
        source = f" of {record['source']}" if record.get("source") else ""
        facts["Holds"] = f"{record.get('part', 'a result')}{source}, by {record.get('made_by')}"
        facts |= given_facts(record)
    return facts


def _range(values: np.ndarray) -> str:
    low, high = values.min(), values.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
