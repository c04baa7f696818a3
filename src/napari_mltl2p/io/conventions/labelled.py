"""To and from xarray, which is slow to import."""

import re
from typing import TYPE_CHECKING

import numpy as np

from ..lazy.window import Sliceable, Window, row_blocks
from ..model.axes import Certainty, with_bands_at
from ..sidecars import stored
from .bands import describe_bands
from .dimensions import roles, stored_order
from .layout import cf_variables
from .missing import MARKS, marked
from .position import describe_position
from .variables import Variable, key_of, nearest_first

if TYPE_CHECKING:
    import xarray

RIOXARRAY_LISTS = {"long_name", "scales", "offsets", "bbl", "wavelength", "fwhm"}


def to_xarray(data: Sliceable, metadata: stored.Metadata) -> "xarray.DataArray":
    """A cube as (y, x, band). Values that are still in a file become a dask array."""
    import xarray

    cube, *coordinates = cf_variables(data, metadata)
    if not hasattr(data, "__array_function__"):
        import dask.array

        chunks = (next(row_blocks(data)).stop, -1, -1)
        empty = np.empty((0, 0, 0), data.dtype)
        data = dask.array.from_array(Window(data), chunks, name=False, fancy=False, meta=empty)
    return xarray.DataArray(
        data,
        {v.name: (v.dimensions, v.array, dict(v.attributes)) for v in coordinates},
        ("y", "x", "band"),
        cube.name,
        {name: value for name, value in cube.attributes.items() if name != "coordinates"},
    )


def from_xarray(array: "xarray.DataArray") -> tuple[Sliceable, stored.Metadata, stored.Metadata]:
    """The values as (rows, columns, bands), the metadata that we had kept, and what CF says."""
    cube, near = _variables(_with_lists_in_step(by_name(array)))
    data, nodata = measured(array)
    known = describe_bands(cube, near, "rcb") | describe_position(cube, near, "rcb")
    kept = stored.from_json(text) if (text := cube.says(stored.NAME)) else {}
    return data, kept, known | {"nodata": nodata}


def by_name(array: "xarray.DataArray") -> "xarray.DataArray":
    """As (rows, columns, bands), without any further axis of one element."""
    if not hasattr(array, "dims") or hasattr(array, "data_vars"):
        raise ValueError("Give one xarray.DataArray, such as dataset['reflectance'].")
    array = array.squeeze() if array.ndim > 3 else array
    cube, near = _variables(array)
    letters = roles(cube, near)
    axes, certainty = stored_order(array.shape, letters, near) if array.ndim == 3 else ("", None)
    if certainty not in (None, Certainty.KNOWN) and "t" not in letters and "?" in letters:
        axes, certainty = with_bands_at(letters.rindex("?")), Certainty.KNOWN  # as in a plain array
    if certainty is not Certainty.KNOWN or letters[axes.index("b")] == "t":
        raise ValueError(
            f"The dimensions are {', '.join(cube.dimensions)}; a cube has three, such as y, x and "
            "band. Pick one time or depth with isel(), or rename() the bands' dimension to band."
        )
    rows, columns, bands = map(axes.index, "rcb")
    if letters[rows] == "c" or letters[columns] == "r":  # one name tells both
        rows, columns = columns, rows
    return array.transpose(*(array.dims[axis] for axis in (rows, columns, bands)))


def measured(array: "xarray.DataArray") -> tuple[Sliceable, float | None]:
    """The values as (rows, columns, bands) with one value for all that is missing, and that."""
    cube, _ = _variables(by_name(array))
    data, nodata = marked(cube)
    return data if data is cube.array else Window(data), nodata


def like(array: "xarray.DataArray", values: np.ndarray, nodata: float | None) -> "xarray.DataArray":
    """New values, as `measured` gives them, with the array's dimensions and coordinates.

    The old marks and packing go: they would hide or clip what is restored.
    """
    new = by_name(array).copy(data=values).drop_encoding()
    new.attrs = {k: v for k, v in new.attrs.items() if not re.fullmatch(MARKS, key_of(str(k)))}
    if nodata is not None:
        new.attrs["_FillValue"] = values.dtype.type(nodata)
    return new.expand_dims([dim for dim in array.dims if dim not in new.dims]).transpose(
        *array.dims
    )


def _with_lists_in_step(array: "xarray.DataArray") -> "xarray.DataArray":
    """rioxarray's attributes list all of a file's bands, whichever have since been picked or
    sorted. Its coordinate `band` says which, counting from 1."""
    if not ({"band", "spatial_ref"} <= array.coords.keys() and array["band"].dtype.kind in "iu"):
        return array
    numbers, lists = np.atleast_1d(array["band"]), {}
    for name in array.attrs.keys() & RIOXARRAY_LISTS:
        listed = array.attrs[name]
        listed = np.atleast_1d(listed.strip("{}").split(",") if isinstance(listed, str) else listed)
        if numbers.min() >= 1 and numbers.max() <= len(listed):
            lists[name] = listed[numbers - 1]
    return array.assign_attrs(lists)


def _variables(array: "xarray.DataArray") -> tuple[Variable, list[Variable]]:
    """The array, and all that may describe it."""
    mapping = {"grid_mapping": array.encoding.get("grid_mapping", "")}
    names = tuple(map(str, array.dims))
    cube = Variable(str(array.name), array.data, mapping | _attributes(array), names)
    coordinates = [
        Variable(str(name), v.data if v.ndim > 1 else v.values, v.attrs, tuple(map(str, v.dims)))
        for name, v in array.coords.items()
    ]
    return cube, nearest_first(coordinates, cube)


def _attributes(array: "xarray.DataArray") -> dict[str, object]:
    """xarray unpacks the values, but leaves their valid range packed."""
    attributes, packing = dict(array.attrs), array.encoding
    if packing.keys() & {"scale_factor", "add_offset"}:
        for name, slack in {
            "valid_min": -0.5,
            "valid_max": 0.5,
            "valid_range": (-0.5, 0.5),
        }.items():
            if np.asarray(attributes.get(name)).dtype.kind in "iu":
                limits = np.add(attributes[name], np.array(slack)) * packing.get("scale_factor", 1)
                attributes[name] = limits + packing.get("add_offset", 0)
    return attributes
