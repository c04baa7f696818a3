"""Fibres: the lines of pixels that a stripe follows, at any angle and with no resampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .arrays import Array


@dataclass(frozen=True)
class Fibres:
    """Parallel digital lines that cover an image, each pixel on exactly one.

    `angle` is in degrees anticlockwise from vertical. `shift`, from 0 to 1, says where
    a slanted line steps sideways.
    """

    shape: tuple[int, int]
    angle: float = 0.0
    shift: float = 0.5

    @property
    def axis(self) -> int:
        """The axis that the fibres mostly run along."""
        return 0 if abs(self.angle) <= 45 else 1

    @property
    def slanted(self) -> bool:
        return self.angle % 90 != 0

    @property
    def slope(self) -> float:
        """Sideways pixels for each pixel along `axis`."""
        if not self.slanted:
            return 0.0
        tangent = float(np.tan(np.radians(self.angle)))
        return tangent if self.axis == 0 else 1 / tangent

    @cached_property
    def _drift(self) -> Array:
        drift = np.floor(self.shift - np.arange(self.shape[self.axis]) * self.slope).astype(np.intp)
        return drift - drift.min()

    @property
    def count(self) -> int:
        return self.shape[1 - self.axis] + int(self._drift.max())

    def labels(self, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """The fibre of each pixel in a window. Neighbouring fibres have consecutive numbers."""
        if self.axis == 0:
            return self._drift[rows, None] + np.arange(self.shape[1])[columns]
        return np.arange(self.shape[0])[rows, None] + self._drift[columns]

    def segments(self, rows: slice, columns: slice, count: int) -> Array:
        """Like `labels`, for fibres cut into `count` pieces: fibre × count + piece."""
        piece = np.arange(self.shape[self.axis]) * count // self.shape[self.axis]
        pieces = piece[rows, None] if self.axis == 0 else piece[columns]
        return self.labels(rows, columns) * count + pieces


class Sums:
    """Adds up the spectra of a window by label."""

    def __init__(self, labels: Array) -> None:
        low = labels.min()
        used = np.bincount(labels.ravel() - low) > 0
        self.present = low + np.flatnonzero(used)
        local = (np.cumsum(used) - 1)[labels.ravel() - low]
        self._matrix = sparse.csc_array(
            (np.ones(local.size, np.float32), local, np.arange(local.size + 1)),
            (len(self.present), local.size),
        )

    def __call__(self, values: Array) -> Array:
        """One row for each label in `present`."""
        return self._matrix @ values.reshape(self._matrix.shape[1], -1)
