"""ERDAS Imagine. GDAL decodes it, but gives zeros for blocks that a truncated file lacks."""

import struct
from pathlib import Path

import numpy as np

from ..model.errors import require_size
from . import gdal
from .candidate import Candidate

NODE = struct.Struct("<6I64s32s")  # next, previous, parent, child, data, its size, name, type
BLOCK = np.dtype([("file", "<u2"), ("start", "<u4"), ("size", "<u4"), ("flags", "<u4")])


def find(path: Path) -> list[Candidate]:
    """The cube, if the file holds all that its tree of nodes points to."""
    with path.open("rb") as file:

        def read(start: int, size: int) -> bytes:
            require_size(path, start + size)
            file.seek(start)
            return file.read(size)

        (header,) = struct.unpack("<I", read(16, 4))
        waiting, seen = {*struct.unpack("<I", read(header + 8, 4))}, {0}
        while waiting := waiting - seen:
            seen.add(node := waiting.pop())
            following, _, _, child, data, size, _, kind = NODE.unpack(read(node, NODE.size))
            waiting |= {following, child}
            if kind.startswith(b"Edms_State"):
                table = read(data, size)
                blocks = np.frombuffer(table, BLOCK, int.from_bytes(table[14:18], "little"), 22)
                require_size(path, int((blocks["start"].astype(int) + blocks["size"]).max()))
    (cube,) = gdal.find(path, "HFA")
    for spill in (file for file in cube.files if file.suffix.lower() == ".ige"):
        require_size(spill, cube.array.nbytes, path.name)
    return [cube]
