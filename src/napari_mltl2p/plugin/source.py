"""The layer being restored: its cube, its cached estimates, and where its pixels lie."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

from ..core.restorer import Restorer
from .layers import cube_of

BLOCK_VALUES = 2**21


class Source:
    """Raises a ValueError, fit to show, if the layer holds no cube."""

    def __init__(self, layer: Image) -> None:
        self.layer = layer
        self.cube = cube_of(layer)
        self.shape: tuple[int, int, int] = tuple(self.cube.data.shape)
        self.restorer = Restorer(self.cube.data, nodata=self.cube.nodata)

    def is_like(self, other: "Source") -> bool:
        """Whether both are of one layer at one size, if not with the same values."""
        return self.layer is other.layer and self.shape == other.shape

    def index(self, world: Sequence[float]) -> np.ndarray:
        """The (band, row, column) at a point of the viewer, neither rounded nor clipped."""
        padded = np.concatenate([np.zeros(self.layer.ndim), world])[-self.layer.ndim :]
        return np.asarray(self.layer.world_to_data(padded))[-3:]

    def band_position(self, band: int) -> float:
        """Where the band slider shows a band."""
        return self.layer.data_to_world((*[0] * (self.layer.ndim - 3), band, 0, 0))[-3]

    def placement(self, row: int = 0, column: int = 0, ndim: int = 3) -> dict[str, Any]:
        """Layer arguments that lay an array over this one, starting at the given pixel."""
        axes = range(self.layer.ndim - ndim, self.layer.ndim)
        own = {name: getattr(self.layer, name) for name in ("scale", "rotate", "shear")}
        placed = CompositeAffine(translate=self.layer.translate, **own).set_slice(axes)
        return {name: getattr(placed, name) for name in own} | {
            "translate": placed((0, row, column)[-ndim:]),
            "affine": self.layer.affine.set_slice(axes).affine_matrix,
            "units": self.layer.units[-ndim:],
        }

    def band_label(self, band: int) -> str:
        if self.cube.wavelengths is None:
            return f"Band {band}"
        return f"Band {band}, {self.cube.wavelengths[band]:.5g} {self.cube.wavelength_units or ''}"

    def read(self, view: Any, key: Any) -> np.ndarray:
        """Part of this cube or of a result, as floats with NaN for no-data."""
        return valid_values(view[key], self.cube.nodata)


def row_blocks(rows: slice, values_in_a_row: int) -> Iterator[slice]:
    """Runs of rows that are small enough to hold at once."""
    stride = max(BLOCK_VALUES // values_in_a_row, 1)
    return (slice(at, min(at + stride, rows.stop)) for at in range(rows.start, rows.stop, stride))


def valid_values(values: Any, nodata: float | None) -> np.ndarray:
    """A float copy, with NaN for no-data."""
    stored = np.asarray(values)
    valid = np.isfinite(stored) if nodata is None else np.isfinite(stored) & (stored != nodata)
    return np.where(valid, stored.astype(np.result_type(stored, np.float32)), np.nan)
