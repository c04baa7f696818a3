"""Products that hold 0 around their swath, and also where a count in it is 0 or was clipped."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..formats.candidate import Candidate
from ..lazy.window import Key, Window

WITNESSES = 8  # bands of each detector, which tell where it has measured


class MeasuredZeros:
    """(band, row, column), in which a 0 that was measured reads 1, and so is not no-data."""

    def __init__(self, stored: Window, detectors: Sequence[np.ndarray]) -> None:
        self.stored, self.detectors = stored, [bands for bands in detectors if len(bands) > 2]
        self.shape, self.dtype = stored.shape, stored.dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        values, wanted = np.asarray(self.stored[key]), np.arange(self.shape[0])[key[0]]
        for bands in self.detectors:
            own = [at for at in np.flatnonzero(np.isin(wanted, bands)) if not values[at].all()]
            if own and (inside := self._swath(bands, key[1], key[2])).any():
                for at in own:
                    zeros = inside & (values[at] == 0)
                    values[at] += zeros & self._delivered(wanted[at], key[1], values[at], zeros)
        return values

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        self.stored[key] = np.where(values == self[key], self.stored[key], values)

    def _swath(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        witnesses = {*bands[np.linspace(0, len(bands) - 1, WITNESSES).astype(int)]}
        return np.sum([self.stored[band, rows, columns] != 0 for band in witnesses], axis=0) >= 2

    def _delivered(self, band: int, rows: slice, part: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        """Whether each row of a band holds anything at all. One that does not is missing."""
        if (zeros.any(axis=1) & ~part.any(axis=1)).any():
            part = self.stored[band, rows, :]
        return np.asarray(part.any(axis=1, keepdims=True))


def with_measured_zeros(cube: Candidate, *detectors: np.ndarray) -> Candidate:
    """`detectors` are the bands of each, as their swaths differ at the edges."""
    stored = cube.array.transpose([cube.axes.index(letter) for letter in "brc"])
    array = Window(MeasuredZeros(stored, detectors), ["brc".index(at) for at in cube.axes])
    return dataclasses.replace(cube, array=array)
