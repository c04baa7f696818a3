"""MATLAB: version 5 (also saved as -v6 and -v7), and version 7.3, which is HDF5."""

import dataclasses
import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from ..conventions.variables import Variable, as_variables, named, nearest_first
from ..lazy.sources import Blocks, WholeSource
from ..lazy.window import Window
from ..model.axes import Certainty
from ..model.cube import Cube
from ..model.errors import FileError, require_size
from ..sidecars import stored
from ..sidecars.record import ATTRIBUTE
from .candidate import Candidate, Sign
from .container import candidate, find_among, refuse
from .hdf5 import DatasetSource, creating, signer

CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
HEADER_BYTES = 128
V5_LIMIT = 2**31 - 2**10
V73_HEADER = b"MATLAB 7.3 MAT-file, Created by: napari-mltl2p, HDF5 schema 1.00 .".ljust(116)
LARGEST_CELL = 1024
SMALL = 2**12
BANDS_A_MATERIAL = 3  # at the least
ROW_COUNT, COLUMN_COUNT = "n?(rows?|lines?)|nl|nr|height", "n?(col(umn)?s?|samples)|nc|width"

UNFOLDING = "Save a 3-D array; or, for bands × pixels in MATLAB's order, nRow and nCol beside it."


def find(path: Path) -> list[Candidate]:
    """The cubes among the variables, in structs and cells too."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            tops = [name for name in file if not name.startswith("#")]
            variables = [v for name in tops for v in _v73_variables(path, name, file[name])]
            variables += as_variables(file.attrs)
        signs = dict.fromkeys((v.name for v in variables), signer(path, variables))
    else:
        variables = list(_v5_variables(path))
        signs = _v5_signers(path, variables)
    found = [
        dataclasses.replace(
            cube,
            # In MATLAB the bands come last unless the shape speaks against it.
            certainty=Certainty.KNOWN if cube.certainty is Certainty.ASSUMED else cube.certainty,
            sign=signs.get(cube.name),
        )
        for cube in find_among(variables)
    ]
    sizes = list(named(variables, f"{ROW_COUNT}|{COLUMN_COUNT}"))
    unfolded = []
    for matrix in variables:
        if folding := _folded(path, matrix, sizes, found):
            cube = candidate(Variable(matrix.name, folding[0]), variables, "rcb")
            sign = signs.get(matrix.name)
            sign = sign and partial(_sign_folded, *folding, sign)
            unfolded += [dataclasses.replace(cube, sign=sign)] if cube else []
    # Files for unmixing also hold the abundances of a few materials, as a matrix or as maps.
    fewest = max((cube.bands for cube in unfolded), default=0) / BANDS_A_MATERIAL
    found = [dataclasses.replace(c, minor=c.minor or c.bands <= fewest) for c in found]
    has_cube = not all(cube.minor for cube in found)
    found += [dataclasses.replace(c, minor=has_cube or c.bands <= fewest) for c in unfolded]
    return found or refuse(path, variables, UNFOLDING)


def _v5_variables(path: Path) -> Iterator[Variable]:
    for element in _elements(path):
        require_size(path, element.stop, "a variable")
    try:
        listed = scipy.io.whosmat(path, appendmat=False)
    except TypeError:  # it trips over strings, tables and dates, which loadmat passes by
        for name, value in scipy.io.loadmat(path, appendmat=False).items():
            yield from () if name.startswith("__") else _unpacked(name, value)
        return
    for name, shape, kind in listed:
        if kind in CLASSES and math.prod(shape) > SMALL:
            load = partial(_load_real, path, name)
            yield Variable(name, WholeSource(path, shape, CLASSES[kind], load))
        elif kind in (*CLASSES, "struct", "cell", "char"):
            value = _load(path, name)
            is_real = kind in CLASSES and value.dtype.kind != "c"
            yield from _unpacked(name, value.astype(CLASSES[kind]) if is_real else value)


def _elements(path: Path) -> Iterator[range]:
    """The bytes of each top-level element, which gives its own length."""
    with path.open("rb") as file:
        order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            start, end = file.tell() - 8, file.seek(struct.unpack(order + "II", tag)[1], 1)
            yield range(start, end)


def _v5_signers(path: Path, variables: list[Variable]) -> dict[str, Sign | None]:
    with path.open("rb") as file:  # objects are found by an offset, which a new length would move
        is_plain = file.read(HEADER_BYTES)[-12:].lstrip(b" \0") == b"\x01IM"
    return {v.name: partial(_sign_v5, path, v) for v in variables if is_plain and "/" not in v.name}


def _sign_v5(path: Path, changed: Variable, record: str) -> None:
    """Write one variable anew, and the record. The others are kept byte for byte."""
    new = {changed.name: np.asarray(Window(changed.array)), ATTRIBUTE: record}
    whole, names = path.read_bytes(), [name for name, *_ in scipy.io.whosmat(path, appendmat=False)]
    kept = [span for name, span in zip(names, _elements(path), strict=True) if name not in new]
    with path.open("wb") as file:
        file.writelines(whole[span.start : span.stop] for span in (range(HEADER_BYTES), *kept))
        scipy.io.savemat(file, new, do_compression=True)


def _sign_folded(cube: Window, matrix: Window, sign: Sign, record: str) -> None:
    matrix[:, :] = np.asarray(cube).reshape(matrix.shape, order="F")
    sign(record)


def _load(path: Path, name: str) -> np.ndarray:
    return scipy.io.loadmat(path, variable_names=[name], appendmat=False)[name]


def _load_real(path: Path, name: str) -> np.ndarray:
    if (values := _load(path, name)).dtype.kind == "c":  # not known until it is read
        raise FileError(f"{path}: {name} holds complex values; a cube needs real numbers.")
    return values


def _unpacked(name: str, value: object) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield Variable(name, value)
    elif value.size <= LARGEST_CELL:
        for index, item in enumerate(value.ravel("F")):
            inner = f"{name}/{index + 1}" if value.size > 1 else name
            for field in value.dtype.names or ():
                yield from _unpacked(f"{inner}/{field}", item[field])
            yield from _unpacked(inner, item)


def _v73_variables(path: Path, name: str, node: h5py.HLObject) -> Iterator[Variable]:
    kind = np.asarray(node.attrs.get("MATLAB_class", b""), "S").item().decode()
    if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs:
        return
    if isinstance(node, h5py.Group):
        for field in node:
            yield from _v73_variables(path, f"{name}/{field}", node[field])
    elif h5py.check_ref_dtype(node.dtype):
        for index, item in enumerate(np.ravel(node) if node.size <= LARGEST_CELL else ()):
            yield from _v73_variables(path, f"{name}/{index + 1}", node.file[item])
    elif kind == "char":
        text = np.asarray(node, "<u2").tobytes().decode("utf-16-le", "replace")
        yield Variable(name, np.array(text))
    elif kind in CLASSES or not kind:
        yield Variable(name, Window(DatasetSource(path, node), range(node.ndim)[::-1]))


def _folded(
    path: Path, matrix: Variable, sizes: list[Variable], maps: list[Candidate]
) -> tuple[Window, Window] | None:
    """A matrix beside its image's size, or a map of it, as a cube and as pixels × bands."""
    shape = matrix.array.shape
    if len(shape) != 2 or min(shape) < 2 or matrix.array.dtype.kind not in "iufc":
        return None
    near = nearest_first(sizes, matrix)
    rows, columns = (
        next((int(v.numbers()[0]) for v in named(near, names) if v.numbers().size == 1), 0)
        for names in (ROW_COUNT, COLUMN_COUNT)
    )
    if not (rows and columns):
        grids = (
            cube.array.shape[:2] for cube in maps if cube.bands * BANDS_A_MATERIAL <= min(shape)
        )
        rows, columns = next((grid for grid in grids if math.prod(grid) == max(shape)), (0, 0))
    if min(rows, columns) < 1 or rows * columns not in shape:
        return None
    pixels_first = Window(matrix.array, (1, 0) if shape[1] == rows * columns else (0, 1))
    folded = (rows, columns, pixels_first.shape[1])
    fold = partial(np.reshape, pixels_first, folded, order="F")  # MATLAB counts down the columns
    return Window(WholeSource(path, folded, pixels_first.dtype, fold)), pixels_first


def write(path: Path, cube: Cube, blocks: Blocks, memory: int, height: int) -> None:
    """Write version 5, which is built in memory twice over; or 7.3, where that is too large."""
    variables = stored.plain_values(cube.metadata)
    variables[stored.NAME] = stored.to_json(cube.metadata, cube.data.shape)
    if math.prod(cube.data.shape) * cube.data.dtype.itemsize > min(V5_LIMIT, memory // 3):
        _write_v73(path, cube, blocks, variables, height)
        return
    data = np.empty(cube.data.shape, cube.data.dtype, order="F")
    for rows, block in blocks:
        data[rows] = block
    with path.open("wb") as file:
        scipy.io.savemat(file, {"data": data} | variables)


def _write_v73(
    path: Path, cube: Cube, blocks: Blocks, variables: dict[str, str | np.ndarray], height: int
) -> None:
    with creating(path, blocks) as (raw, blocks), h5py.File(raw, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, str):
                file[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
                file[name].attrs["MATLAB_int_decode"] = np.int32(2)
            else:
                file[name] = value.reshape(-1, 1)
            kind = "char" if isinstance(value, str) else "double"
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        chunks = (1, cube.data.shape[1], height)
        data = file.create_dataset("data", cube.data.shape[::-1], cube.data.dtype, chunks=chunks)
        kind = next(kind for kind, dtype in CLASSES.items() if cube.data.dtype == dtype)
        data.attrs["MATLAB_class"] = np.bytes_(kind)
        for rows, block in blocks:
            data[:, :, rows] = block.T
    with path.open("r+b") as start:
        start.write(V73_HEADER + bytes(8) + b"\x00\x02IM")
