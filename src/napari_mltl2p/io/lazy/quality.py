"""Which values a product's own quality mask calls defective."""

from collections.abc import Sequence

import numpy as np

from .window import Key, Sliceable

BOOL = np.dtype(bool)


class Flagged:
    """True where a mask holds one of these codes."""

    def __init__(self, mask: Sliceable, codes: Sequence[int]) -> None:
        self.mask, self.codes, self.shape, self.dtype = mask, codes, mask.shape, BOOL

    def __getitem__(self, key: Key) -> np.ndarray:
        return np.isin(self.mask[key], self.codes)

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        raise TypeError("A product's quality mask cannot be changed.")


class Defects:
    """True where any of the masks is, and the cube has a value: what is missing stays so."""

    def __init__(self, masks: Sequence[Sliceable], data: Sliceable, nodata: float | None) -> None:
        self.masks, self.data, self.nodata = masks, data, nodata
        self.shape, self.dtype = data.shape, BOOL

    def __getitem__(self, key: Key) -> np.ndarray:
        flagged = np.any([mask[key] for mask in self.masks], axis=0)
        if self.nodata is None or not flagged.any():
            return np.asarray(flagged)
        values = self.data[key]
        return flagged & (values != self.nodata) & ~np.isnan(values)

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        raise TypeError("A product's quality mask cannot be changed.")
