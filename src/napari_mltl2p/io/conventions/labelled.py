"""To and from xarray, which is slow to import."""

from typing import TYPE_CHECKING

import numpy as np

from .. import stored
from ..axes import Certainty
from ..window import Sliceable, Window, row_blocks, transposed
from .bands import describe_bands
from .dimensions import roles, stored_order
from .layout import cf_variables
from .missing import marked
from .position import describe_position
from .variables import Variable, nearest_first

if TYPE_CHECKING:
    import xarray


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
    if not hasattr(array, "dims") or hasattr(array, "data_vars"):
        raise ValueError("Give one xarray.DataArray, such as dataset['reflectance'].")
    array = array.squeeze() if array.ndim > 3 else array
    names = tuple(map(str, array.dims))
    mapping = {"grid_mapping": array.encoding.get("grid_mapping", "")}
    cube = Variable(str(array.name), array.data, mapping | _attributes(array), names)
    coordinates = [
        Variable(str(name), np.asarray(v), v.attrs, tuple(map(str, v.dims)))
        for name, v in array.coords.items()
    ]
    near = nearest_first(coordinates, cube)
    letters = roles(cube, near)
    axes, certainty = stored_order(array.shape, letters, near) if array.ndim == 3 else ("", None)
    if letters == "???" and certainty is not Certainty.KNOWN:  # as good as a plain array
        axes, certainty = "rcb", Certainty.KNOWN
    if certainty is not Certainty.KNOWN or letters[axes.index("b")] == "t":
        raise ValueError(
            f"The dimensions are {', '.join(names)}; a cube has three, such as y, x and band. "
            "Pick one time or depth with isel(), or rename() the bands' dimension to band."
        )
    data, nodata = marked(cube)
    data = transposed(data, [axes.index(letter) for letter in "rcb"])
    known = describe_bands(cube, near, data.shape[2]) | describe_position(cube, near, axes)
    kept = stored.from_json(text) if (text := cube.says(stored.NAME)) else {}
    return data, kept, known | {"nodata": nodata}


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
