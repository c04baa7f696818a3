"""A cube's metadata as versioned JSON, for formats that have no fields of their own for it."""

import dataclasses
import json
from typing import Any

import numpy as np

from ..model.errors import warn
from ..model.georeference import Georeference

NAME = "mltl2p"
VERSION = 1
DATA_UNITS = "data units"  # the field of a cube's `header` that holds its physical unit
Metadata = dict[str, Any]  # a cube's fields by name
# What is true only of the file that a cube was read from.
UNSTORED = (
    *("source", "source_dtype", "product", "provenance", "references"),
    *("geolocation", "left_behind", "undecoded"),
    *("glt", "glt_source", "defects", "defects_source"),
)


def given(metadata: Metadata) -> Metadata:
    """Without what is not known, so that it can be laid over other metadata."""
    return {name: value for name, value in metadata.items() if value is not None}


def to_json(metadata: Metadata, shape: tuple[int, ...]) -> str:
    """The metadata, and the shape that it belongs to."""
    known = {k: v for k, v in metadata.items() if k not in UNSTORED}
    known["shape"] = shape
    if known["georeference"]:
        known["georeference"] = dataclasses.asdict(known["georeference"])
    return json.dumps({"version": VERSION} | known, default=lambda array: array.tolist())


def from_json(text: str) -> Metadata:
    """Undo `to_json`."""
    known = json.loads(text)
    if known.pop("version") > VERSION:
        warn("This file's metadata is from a newer napari-mltl2p; upgrade to read it all.")
        return {}
    if known["georeference"]:
        known["georeference"] = Georeference.from_json(known["georeference"])
    return known | {
        name: known[name] and tuple(known[name]) for name in ("default_bands", "origin")
    }


def plain_values(metadata: Metadata) -> dict[str, str | np.ndarray]:
    """What other programs need, as numbers and strings under plain names."""
    names = ("wavelengths", "wavelength_units", "fwhm", "good_bands", "nodata", "scale", "offset")
    values = {name: metadata[name] for name in names}
    if (place := metadata["georeference"]) and place.transform:
        a, b, c, d, e, f = place.transform
        values |= {"geotransform": np.array([c, a, b, f, d, e]), "crs": place.crs or None}
    return {
        name: value if isinstance(value, str) else np.asarray(value, float)
        for name, value in given(values).items()
    } | flag_attributes(metadata, np.dtype(float))


def flag_attributes(metadata: Metadata, dtype: np.dtype) -> dict[str, str | np.ndarray]:
    """CF's `flag_masks` and `flag_meanings`, if these are a run's flags."""
    record = metadata["record"]
    if not (isinstance(record, dict) and {"flag_masks", "flag_meanings"} <= record.keys()):
        return {}
    masks = np.asarray(record["flag_masks"], dtype)
    return {"flag_masks": masks, "flag_meanings": str(record["flag_meanings"])}
