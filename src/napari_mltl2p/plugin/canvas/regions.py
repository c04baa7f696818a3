"""The shape last drawn or selected, in any shapes layer, as pixels of the cube."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer, Shapes
from napari.utils.events import Event
from napari.utils.triangulation_backend import TriangulationBackend, set_backend
from qtpy.QtCore import QObject, Signal
from skimage import draw

from ...core.numerics.arrays import Array, Window
from ...lab.cubes import central
from ..work.jobs import Checkpoint, Worker
from ..work.messages import Messages
from ..work.model import Model, alarm
from .cube_layer import CubeLayer
from .events import ViewerEvents

FIRST_PIXELS = 64 * 64


@dataclass(frozen=True, eq=False)
class Region:
    """A shape's bounding window, cut to the cube, and its (row, column) outline in the window."""

    window: Window
    outline: Array
    is_closed: bool

    @staticmethod
    def pixel(row: int, column: int) -> "Region":
        return Region((slice(row, row + 1), slice(column, column + 1)), np.zeros((2, 2)), False)

    @property
    def size(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.window)

    def lies_in(self, window: Window) -> bool:
        spans = zip(self.window, window, strict=True)
        return all(outer.start <= own.start and own.stop <= outer.stop for own, outer in spans)

    def mask(self) -> Array:
        """Which pixels of the window the shape covers."""
        if self.is_closed:
            return draw.polygon2mask(self.size, self.outline)
        mask = np.zeros(self.size, bool)
        for start, stop in zip(self.outline, self.outline[1:], strict=False):
            pixels = np.transpose(draw.line_nd(start, stop, endpoint=True))
            mask[*pixels[((pixels >= 0) & (pixels < self.size)).all(axis=1)].T] = True
        return mask


class Regions(Model):
    """Follows every shapes layer, and can add one of its own, which holds a single shape."""

    changed = Signal()

    def __init__(
        self, viewer: Viewer, events: ViewerEvents, messages: Messages, parent: QObject
    ) -> None:
        super().__init__(parent)
        self.layer: Shapes | None = None  # where the last shape was drawn
        self._own: Shapes | None = None
        self._viewer = viewer
        self._users_backend: TriangulationBackend | None = None  # while ours is in its place
        self.worker = Worker(messages, self)
        # napari reports a drag many times, and a layer must not be changed from its own event.
        self._settled = alarm(self, self._report, 50)
        events.added.connect(self._watch)
        events.removed.connect(self._forget)
        for layer in viewer.layers:
            self._watch(layer)

    def offer(self, cube: CubeLayer) -> None:
        """Let the user draw a rectangle, and put one in the centre if there is no shape yet."""
        if self.current(cube) is None:
            if self._own is None:
                # Or napari would compile for many seconds, all for one rectangle.
                earlier = set_backend(TriangulationBackend.pure_python)
                self._users_backend = self._users_backend or earlier
                work = partial(_new_layer, cube.placement(ndim=2), max(cube.source.shape[:2]))
                self.worker.start("shapes", work, partial(self._adopt, cube))
                return
            rows, columns = central(cube.source.shape, FIRST_PIXELS)
            corners = [[rows.start, columns.start], [rows.stop, columns.stop]]
            self._own.add_rectangles(np.array(corners) - 0.5)
            self.layer = self._own
        assert self.layer is not None
        self.layer.visible = True
        layers = self._viewer.layers
        layers.move(layers.index(self.layer), len(layers))  # a later cube would cover it
        layers.selection.active = self.layer
        self.layer.mode = "add_rectangle"

    def withdraw(self) -> None:
        """Remove the layer that `offer` added."""
        self.worker.cancel()
        if self._own is not None and self._own in self._viewer.layers:
            self._viewer.layers.remove(self._own)
        if self._users_backend:
            set_backend(self._users_backend)
            self._users_backend = None

    def current(self, cube: CubeLayer) -> Region | None:
        """The shape in the pixels of this cube; None if there is none, or it lies outside."""
        layer = self.layer
        if layer is None or not layer.nshapes:
            return None
        index = max(layer.selected_data, default=layer.nshapes - 1)
        outline = np.array([cube.pixel(layer.data_to_world(v)) for v in layer.data[index]])
        if layer.shape_type[index] == "ellipse":
            turn = np.linspace(0, 2 * np.pi, 64)[:, None]
            first, second = (outline[[1, 3]] - outline[0]) / 2
            outline = outline.mean(axis=0) + np.cos(turn) * first + np.sin(turn) * second
        is_closed = layer.shape_type[index] not in ("line", "path")
        low, high = outline.min(axis=0), outline.max(axis=0)
        low, high = (np.ceil(low), np.floor(high)) if is_closed else (low.round(), high.round())
        start, stop = np.clip([low, high + 1], 0, cube.source.shape[:2]).astype(int).tolist()
        if start[0] >= stop[0] or start[1] >= stop[1]:
            return None
        window = (slice(start[0], stop[0]), slice(start[1], stop[1]))
        return Region(window, outline - start, is_closed)

    def _watch(self, layer: Layer) -> None:
        if isinstance(layer, Shapes):
            layer.events.data.connect(self._drawn)
            if layer.nshapes:
                self.layer = layer
                self._settled.start()

    def _forget(self, layer: Layer) -> None:
        if layer is self._own:
            self._own = None
        if layer is self.layer:
            self.layer = None
            self._settled.start()

    def _adopt(self, cube: CubeLayer, layer: Shapes) -> None:
        self._own = self._viewer.add_layer(layer)
        self.offer(cube)

    def _drawn(self, event: Event) -> None:
        if str(event.action) in ("added", "changed", "removed"):
            self.layer = event.source
            self._settled.start()

    def _report(self) -> None:
        own = self._own
        if own is not None and own.nshapes > 1:
            own.remove(list(range(own.nshapes - 1)))
            self._settled.stop()
        self.changed.emit()


def _new_layer(placement: dict[str, Any], side: int, checkpoint: Checkpoint) -> Iterator[Shapes]:
    width = 1 if side < 400 else 2  # in pixels of the cube: any more would hide a small preview
    look = {"edge_color": "orange", "face_color": "transparent", "edge_width": width}
    yield Shapes(ndim=2, name="Region", **look, **placement)
