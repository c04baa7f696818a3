"""NetCDF-3, classic and with 64-bit offsets."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from .candidate import Candidate
from .errors import FileError
from .sources import Key, Source
from .variables import Variable, find_among


class VariableSource(Source):
    """One variable."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(path, shape, dtype)
        self.name = name

    def read(self, key: Key) -> np.ndarray:
        with _opened(self.path) as file:
            return np.array(file.variables[self.name].data[key]).view(self.dtype)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as raw:
        try:
            file = netcdf_file(raw, mmap=True)
        except (ValueError, IndexError) as error:
            raise FileError(
                f"{path} is truncated or damaged: its {path.stat().st_size} bytes do not hold "
                "what its header lists. Copy it again."
            ) from error
        with file:
            yield file


def find(path: Path) -> list[Candidate]:
    """The cubes among the variables."""
    with _opened(path) as file:
        variables = [_variable(path, name, file.variables[name]) for name in file.variables]
        variables += [Variable(name, np.array(value)) for name, value in file._attributes.items()]
    return find_among(variables)


def _variable(path: Path, name: str, variable: Any) -> Variable:
    attributes, dtype = dict(variable._attributes), variable.data.dtype
    if attributes.get("_Unsigned") == b"true" and dtype.kind == "i":  # the format has no such type
        dtype = np.dtype(dtype.str.replace("i", "u"))
        for key in attributes.keys() & {"_FillValue", "missing_value"}:
            attributes[key] = np.asarray(attributes[key]).astype(dtype)
    source = VariableSource(path, name, variable.shape, dtype)
    return Variable(name, source, attributes, variable.dimensions)
