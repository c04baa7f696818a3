"""A product's own mask of defective values, as marks."""

from dataclasses import replace
from math import prod

import numpy as np

from ..core.inputs.marks import ALL, Marks
from ..io import Cube
from ..io.lazy.window import row_blocks
from ..io.model.errors import warn

MOST = 0.5  # of the values: a mask that flags more leaves too little to fill them from


def with_defects(cube: Cube, marks: Marks | None) -> tuple[Marks | None, list[str]]:
    """Marks that call the cube's `defects` bad, and the finding that says so.

    They lie under the user's `marks`, which overrule them. The mask is read a block at a time,
    and kept at one bit a value.
    """
    if cube.defects is None:
        return marks, []
    own, count = Marks(cube.data.shape, marks.origin if marks else cube.origin), 0
    for rows in row_blocks(cube.data):
        flagged = np.asarray(cube.defects[rows, :, :])
        own, count = own.with_bad(flagged, (rows, ALL, ALL)), count + int(flagged.sum())
    whose = f"The product's quality mask {cube.defects_source}".strip()
    if (share := count / prod(own.shape)) > MOST:
        warn(f"{whose} calls {share:.0%} of the values defective, and is not used.")
        return marks, []
    if not count:
        return marks, []
    marks = marks or replace(own, parts=(), name=cube.defects_source)
    finding = f"{whose} calls {count:,} of the values defective, so they are marked as bad."
    return replace(marks, parts=own.parts + marks.parts), [finding]
