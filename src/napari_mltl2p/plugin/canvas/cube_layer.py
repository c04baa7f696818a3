"""A layer as a cube: its values at one time point, and where its pixels lie in the viewer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

from ...core.numerics.arrays import Array, Window, length
from ..work.run import Run
from ..work.source import Source
from .axes import plain_axes
from .layers import cube_of


def time_point(layer: Image, world: Sequence[float]) -> tuple[int, ...]:
    """Where a point of the viewer lies on the axes that a layer has beyond those of a cube."""
    further = max(layer.ndim - (2 if layer.rgb else 3), 0)
    indices = _index(layer, world)[:further].round().astype(int)
    return tuple(np.clip(indices, 0, np.subtract(layer.level_shapes[0][:further], 1)).tolist())


def _index(layer: Image, world: Sequence[float]) -> Array:
    padded = np.concatenate([np.zeros(layer.ndim), world])[-layer.ndim :]
    return np.asarray(layer.world_to_data(padded))


class CubeLayer:
    """Takes a standardised layer. Raises a ValueError, fit to show, if that holds no cube."""

    def __init__(self, layer: Image, point: tuple[int, ...] = ()) -> None:
        self.layer, self.point = layer, point
        self.source = Source(cube_of(layer, point))
        self.ndim = layer.ndim - len(point)  # of its results' layers: 3 if bands have a slider
        self.axes = plain_axes(self.ndim + layer.rgb, layer.rgb)
        self.reference: Image | None = None  # the layer that the source's reference came from
        self.run: Run | None = None  # whose result is shown with it
        self.is_stale = False  # the layer's data have been replaced since

    @property
    def time_label(self) -> str:
        return f"time point {', '.join(map(str, self.point))}" if self.point else ""

    @property
    def name(self) -> str:
        return f"{self.layer.name} at {self.time_label}" if self.point else self.layer.name

    def is_like(self, other: "CubeLayer") -> bool:
        """Whether both are of one layer at one size, if not with the same values."""
        return self.layer is other.layer and self.source.shape == other.source.shape

    def lies_as(self, other: "CubeLayer") -> bool:
        """Whether the results of both have the same size and place."""
        is_alike = (self.axes, self.source.shape) == (other.axes, other.source.shape)
        places = zip(self.placement().values(), other.placement().values(), strict=True)
        return is_alike and all(np.array_equal(own, others) for own, others in places)

    def pixel(self, world: Sequence[float]) -> Array:
        """The row and column at a point of the viewer, neither rounded nor clipped."""
        return _index(self.layer, world)[-2:]

    def pixel_to_world(self) -> Array:
        """The matrix that takes a pixel's (row, column, 1) to the viewer's last two axes."""
        before = (0,) * (self.layer.ndim - 2)
        pixels = ((1, 0), (0, 1), (0, 0))
        down, right, first = np.array([self.layer.data_to_world(before + p)[-2:] for p in pixels])
        return np.column_stack([down - first, right - first, first])

    def window(self, points: Array | None) -> Window:
        """The pixels among these points of the viewer; all of them if there are none."""
        if points is None:
            return self.source.whole
        pixels = np.array([self.pixel(point) for point in points]).round()
        ends = np.clip([pixels.min(axis=0), pixels.max(axis=0) + 1], 0, self.source.shape[:2])
        rows, columns = (slice(*span) for span in ends.astype(int).T.tolist())
        return (rows, columns) if length(rows) and length(columns) else self.source.whole

    def band(self, world: Sequence[float]) -> float:
        """The band at a point of the viewer, likewise."""
        return float(_index(self.layer, world)[-3])

    def band_position(self, band: int) -> float:
        """Where the band slider shows a band."""
        return self.layer.data_to_world((*self.point, band, 0, 0))[-3]

    def placement(self, row: int = 0, column: int = 0, ndim: int | None = None) -> dict[str, Any]:
        """Layer arguments that lay an array over this one, starting at the given pixel."""
        ndim = ndim or self.ndim
        axes = range(self.layer.ndim - ndim, self.layer.ndim)
        own = {name: getattr(self.layer, name) for name in ("scale", "rotate", "shear")}
        placed = CompositeAffine(translate=self.layer.translate, **own).set_slice(axes)
        return {name: getattr(placed, name) for name in own} | {
            "translate": placed((0, row, column)[-ndim:]),
            "affine": self.layer.affine.set_slice(axes).affine_matrix,
            "units": self.layer.units[-ndim:],
        }
