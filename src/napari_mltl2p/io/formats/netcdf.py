"""NetCDF. Version 3 is read here and version 4 as HDF5; version 4 is written."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from ..conventions.layout import CONVENTIONS, cf_variables
from ..conventions.variables import Variable, as_variables
from ..lazy.sources import Blocks, RawSource
from ..model.cube import Cube
from ..model.errors import FileError
from ..sidecars.record import ATTRIBUTE
from .candidate import Candidate
from .container import find_among, refuse
from .hdf5 import creating

# What values that were never written hold, by type, unless _FillValue says otherwise.
DEFAULT_FILLS = {"h": -32767, "i": -2147483647, "f": 15 * 2.0**119, "d": 15 * 2.0**119}


def find(path: Path) -> list[Candidate]:
    """The cubes among the variables."""
    with path.open("rb") as raw:
        try:
            file = netcdf_file(raw, mmap=True)
        except (ValueError, IndexError) as error:
            raise FileError(
                f"{path} is truncated or damaged: its {path.stat().st_size} bytes do not hold "
                "what its header lists. Copy it again."
            ) from error
        with file:
            variables = [_variable(path, file, name) for name in file.variables]
            variables += as_variables(file._attributes)
    return find_among(variables, partial(_sign, path)) or refuse(path, variables)


def _variable(path: Path, file: netcdf_file, name: str) -> Variable:
    variable = file.variables[name]
    attributes = dict(variable._attributes)
    if variable.typecode() in DEFAULT_FILLS and not attributes.keys() & {"_Unsigned", "_FillValue"}:
        marks = "missing_value" if "missing_value" in attributes else "_FillValue"
        attributes[marks] = np.append(attributes.get(marks, []), DEFAULT_FILLS[variable.typecode()])
    data = variable.data  # a view of the mapped file, so its address tells where it starts
    start = data.ctypes.data - file._mm_buf.ctypes.data
    array = (
        RawSource(path, data.shape, data.dtype, start, data.strides)
        if data.size > 1
        else data.copy()
    )
    return Variable(name, array, attributes, variable.dimensions)


def _sign(path: Path, record: str) -> None:
    import netCDF4  # SciPy would rewrite the whole file, from memory

    with netCDF4.Dataset(path, "r+") as file:
        file.setncattr(ATTRIBUTE, record)


def write(path: Path, cube: Cube, blocks: Blocks) -> None:
    """Write NetCDF-4 by the CF conventions."""
    import h5netcdf
    import h5py

    data, *coordinates = cf_variables(cube.data, cube.metadata)
    if "grid_mapping" not in data.attributes:  # with no y, GDAL takes the first row for the lowest
        y, x = (np.arange(size, dtype=float) for size in cube.data.shape[:2])
        coordinates.append(Variable("y", y[::-1], {"axis": "Y"}, ("y",)))
        coordinates.append(Variable("x", x, {"axis": "X"}, ("x",)))
    with creating(path, blocks) as (raw, blocks), h5netcdf.File(raw, "w") as file:
        file.attrs.update({name: np.bytes_(text) for name, text in CONVENTIONS.items()})
        file.dimensions = dict(zip(data.dimensions, data.array.shape, strict=True))
        for variable in (*coordinates, data):
            attributes, is_text = dict(variable.attributes), variable.array.dtype.kind == "U"
            dtype = h5py.string_dtype() if is_text else variable.array.dtype
            fill = attributes.pop("_FillValue", None)
            new = file.create_variable(variable.name, variable.dimensions, dtype, fillvalue=fill)
            for name, value in attributes.items():  # as characters, which older programs need
                new.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
            if variable is not data:
                new[...] = np.asarray(variable.array, dtype)
        for rows, block in blocks:
            new[:, rows] = block.transpose(2, 0, 1)
