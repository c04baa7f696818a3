"""Marks and outlines as colours."""

import numpy as np

from ...core.inputs.marks import BAD, KEEP
from ...core.numerics.arrays import Array

OUTLINE = 3  # after the verdicts
COLOURS = np.zeros((4, 4), np.uint8)  # RGBA by verdict; none is a colour of S
COLOURS[OUTLINE] = 255, 200, 0, 230
COLOURS[BAD], COLOURS[KEEP] = (255, 0, 200, 130), (0, 230, 120, 110)


class Tint:
    """Verdicts of (rows, columns), in cells of so many pixels that a single line still shows.

    `placement` takes a pixel's (row, column, 1) to the canvas's vertical and horizontal.
    """

    def __init__(self, verdicts: Array, cell: tuple[int, ...], placement: Array) -> None:
        sizes = verdicts.shape
        for axis, side in enumerate(cell):
            if side > 1:
                verdicts = np.maximum.reduceat(verdicts, np.arange(0, sizes[axis], side), axis)
        down, right = np.divide(sizes, verdicts.shape)
        self.colours: Array = COLOURS[verdicts]
        # From the corners of cells, where a pixel's centre has whole numbers.
        self.placement: Array = placement @ [[down, 0, -0.5], [0, right, -0.5], [0, 0, 1]]
