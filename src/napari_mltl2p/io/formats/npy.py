"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ..conventions.variables import Variable
from ..lazy.sources import Blocks, RawSource, WholeSource, write_raw
from ..lazy.window import Window
from ..model.cube import Cube
from ..model.errors import FileError
from ..sidecars import stored
from ..sidecars.record import keep_beside
from .candidate import Candidate
from .container import find_among, refuse


def find(path: Path) -> list[Candidate]:
    """The cube in a .npy file."""
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        if dtype.hasobject:
            raise FileError(
                f"{path} holds pickled objects, which are never loaded because they can run code. "
                "Save a plain array of numbers."
            )
        source = RawSource(path, shape[::-1] if fortran else shape, dtype, file.tell())
        variables = [Variable("data", Window(source, range(len(shape))[:: -1 if fortran else 1]))]
        file.seek(source.end)
        if file.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX:
            file.seek(source.end)
            if (after := _header(file))[0] == () and after[2].kind == "S":
                variables.append(Variable(stored.NAME, np.array(file.read(after[2].itemsize))))
    return find_among(variables, partial(keep_beside, path)) or refuse(path, variables)


def find_in_archive(path: Path) -> list[Candidate]:
    """The cubes in a .npz file."""
    variables = []
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if archive.namelist() and not members:
            if path.suffix == ".mltl2p":
                raise FileError(f"{path} is a workspace. Open it in the window: mltl2p {path.name}")
            raise FileError(f"{path} is a zip archive. Unpack it first.")
        for member in members:
            with archive.open(member) as file:
                shape, _, dtype = _header(file)
            if not dtype.hasobject:
                source = WholeSource(path, shape, dtype, partial(_load, path, member))
                variables.append(Variable(member.removesuffix(".npy"), source))
    return find_among(variables) or refuse(path, variables)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)


def _load(path: Path, member: str) -> np.ndarray:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return npy_format.read_array(file, allow_pickle=False)


def write(path: Path, cube: Cube, blocks: Blocks) -> None:
    """Write the cube, then its metadata as a second array, which `numpy.load` passes over."""
    descr = cube.data.dtype.newbyteorder("<").str
    with path.open("wb") as file:
        header = {"descr": descr, "fortran_order": False, "shape": cube.data.shape}
        npy_format.write_array_header_1_0(file, header)
        write_raw(file, cube.data.shape[0], (0, 1, 2), blocks)
        text = np.array(stored.to_json(cube.metadata, cube.data.shape).encode())
        npy_format.write_array_header_1_0(file, npy_format.header_data_from_array_1_0(text))
        file.write(text.tobytes())
