"""The spectra of a pixel or a shape, in several cubes."""

from typing import NamedTuple

import numpy as np

from ...core.numerics.arrays import Array, Window, relative
from ...io import Cube
from .jobs import Checkpoint
from .source import row_blocks, valid_values


class Part(NamedTuple):
    """A cube that covers a window of the input."""

    cube: Cube
    window: Window

    def mean(self, window: Window, mask: Array, checkpoint: Checkpoint) -> Array:
        """The mean of the stored values, over the pixels of a window that the mask picks."""
        (rows, columns), data = window, self.cube.data
        total, count = np.zeros((2, data.shape[2]))
        for block in row_blocks(rows, mask.shape[1] * data.shape[2]):
            checkpoint()
            inside = mask[block.start - rows.start : block.stop - rows.start]
            stored = data[*map(relative, (block, columns), self.window)]
            values = valid_values(stored, self.cube.nodata)[inside]
            total += np.nansum(values, axis=0)
            count += np.isfinite(values).sum(axis=0)
        mean: Array = total / np.where(count, count, np.nan)
        return mean
