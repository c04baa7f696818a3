"""A cube as CF variables: the one layout of NetCDF, Zarr and xarray."""

import numpy as np

from ..lazy.views import holds
from ..lazy.window import Sliceable, Window
from ..model import crs
from ..model.georeference import Georeference
from ..model.text import UNIT_NAMES
from ..sidecars import stored
from .variables import Variable

DATA, MAPPING = "data", "spatial_ref"
CONVENTIONS = {"Conventions": "CF-1.9"}
PACKING = {"scale": "scale_factor", "offset": "add_offset"}
LISTS = {
    "wavelengths": "wavelength",
    "fwhm": "fwhm",
    "good_bands": "good_bands",
    "band_names": "band_name",
}
# What CF has no words for goes into JSON. Nothing is in both, as other tools would edit only one.
IN_JSON = ("description", "header", "default_bands", "record", "origin", "georeference")


def cf_variables(data: Sliceable, metadata: stored.Metadata) -> list[Variable]:
    """The cube as (band, y, x), and then its coordinates."""
    place: Georeference | None = metadata["georeference"]
    rest = {name: metadata[name] for name in IN_JSON}
    rest["header"] = header = dict(metadata["header"])
    unit = header.pop(stored.DATA_UNITS, "")
    attributes: dict[str, object] = {"units": unit} if unit else {}
    coordinates = []
    for name, label in LISTS.items():
        if (values := metadata[name]) is not None:
            units = metadata["wavelength_units"] if values.dtype.kind == "f" else None
            is_wavelength = name == "wavelengths" and units in (None, *UNIT_NAMES)
            about = {"standard_name": "radiation_wavelength"} if is_wavelength else {}
            about |= {"units": units.replace("µ", "u").replace("Å", "angstrom")} if units else {}
            values = values.astype("int8") if values.dtype.kind == "b" else values
            coordinates.append(Variable(label, values, about, ("band",)))
    for name, label in PACKING.items():
        if metadata[name] is not None and is_packed_by_band(metadata):
            coordinates.append(Variable(name, metadata[name], {}, ("band",)))
        elif metadata[name] is not None:
            attributes[label] = metadata[name][0]
    degrees = {"latitude": "degrees_north", "longitude": "degrees_east"}
    for name, values in zip(degrees, metadata["geolocation"] or (), strict=False):
        about = {"standard_name": name, "units": degrees[name]}
        coordinates.append(Variable(name, np.asarray(values), about, ("y", "x")))
    if coordinates:
        attributes["coordinates"] = " ".join(variable.name for variable in coordinates)
    if place and place.is_upright:
        coordinates += _grid(place, *data.shape[:2])
        attributes["grid_mapping"] = MAPPING
        attributes["coordinates"] = f"{attributes.get('coordinates', '')} {MAPPING}".strip()
        rest["georeference"] = None
    if metadata["nodata"] is not None and holds(data.dtype, metadata["nodata"]):
        attributes["_FillValue"] = data.dtype.type(metadata["nodata"])
    attributes |= stored.flag_attributes(metadata, data.dtype)
    attributes[stored.NAME] = stored.to_json(rest, data.shape)
    return [Variable(DATA, Window(data, (2, 0, 1)), attributes, ("band", "y", "x")), *coordinates]


def is_packed_by_band(metadata: stored.Metadata) -> bool:
    """Whether the scale or the offset differs between bands, which CF's attributes cannot say."""
    return any(metadata[name] is not None and np.ptp(metadata[name]) for name in PACKING)


def _grid(place: Georeference, rows: int, columns: int) -> list[Variable]:
    a, b, c, d, e, f = map(float, place.transform or ())
    mapping, axes = crs.to_cf(place.crs) if place.crs else ({}, {})
    mapping["GeoTransform"] = " ".join(map(repr, (c, a, b, f, d, e)))
    return [
        Variable("y", f + e * (np.arange(rows) + 0.5), axes.get("Y", {"axis": "Y"}), ("y",)),
        Variable("x", c + a * (np.arange(columns) + 0.5), axes.get("X", {"axis": "X"}), ("x",)),
        Variable(MAPPING, np.zeros((), "int32"), mapping),
    ]
