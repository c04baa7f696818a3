"""A cube's metadata as versioned JSON, for formats that have no fields of their own for it."""

import dataclasses
import json
import warnings
from typing import Any

import numpy as np

from .cube import Cube
from .georeference import Georeference

NAME = "mltl2p"
VERSION = 1


def to_json(cube: Cube) -> str:
    """All the metadata, and the shape that it belongs to."""
    known = cube.metadata | {"shape": cube.data.shape}
    del known["source"], known["source_dtype"]  # those are the new file's
    if cube.georeference:
        known["georeference"] = dataclasses.asdict(cube.georeference)
    return json.dumps({"version": VERSION} | known, default=lambda array: array.tolist())


def from_json(text: str) -> dict[str, Any]:
    """Undo `to_json`."""
    known = json.loads(text)
    if known.pop("version") > VERSION:
        warnings.warn(
            "This file's metadata is from a newer napari-mltl2p; upgrade to read it all.",
            stacklevel=2,
        )
        return {}
    if known["georeference"]:
        known["georeference"] = Georeference.from_json(known["georeference"])
    return known | {
        name: known[name] and tuple(known[name]) for name in ("default_bands", "origin")
    }


def plain_values(cube: Cube) -> dict[str, Any]:
    """What other programs need, as numbers and strings under plain names."""
    names = ("wavelengths", "wavelength_units", "fwhm", "good_bands", "nodata", "scale", "offset")
    values = {name: getattr(cube, name) for name in names}
    if (place := cube.georeference) and place.transform:
        a, b, c, d, e, f = place.transform
        values |= {"geotransform": np.array([c, a, b, f, d, e]), "crs": place.crs or None}
    return {
        name: value if isinstance(value, str) else np.asarray(value, float)
        for name, value in values.items()
        if value is not None
    }
