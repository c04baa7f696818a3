"""The canvas as a grid of panes that suits the cube's shape, with room for their captions."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import pairwise, product

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Array
from ..work.model import Model, alarm
from .workarounds import drop_old_grids

FONT_SIZE = 8
# In pixels of the screen: between panes, around a caption, and the room that a caption and a
# colour bar take from each pane.
SPACING, PADDING, CAPTION, COLOUR_BAR = 4, 3, 23, 72
LETTER, TAG_LETTERS = 8, 11  # the width of one, and those in " [outdated]"
BAR_SIZE = (9, 96)


def best_grid(count: int, canvas: Array, picture: Array, margins: Array) -> tuple[int, int]:
    """The rows and columns of panes in which a picture of this height and width is largest."""
    grids = [(rows, -(-count // rows)) for rows in range(1, count + 1)]
    full = [(rows, columns) for rows, columns in grids if (rows - 1) * columns < count]
    return max(full, key=lambda grid: _zoom(grid, canvas, picture, margins))


def _zoom(grid: Sequence[int], canvas: Array, picture: Array, margins: Array) -> float:
    pane = (canvas - SPACING * np.subtract(grid, 1)) / grid
    return float(np.min(np.maximum(pane - margins, pane / 3) / picture))


def add_colour_bar(layer: Image) -> None:
    """napari takes long to build one, so a hidden layer gets its own when it is shown."""
    look = {"position": "middle_right", "size": BAR_SIZE, "font_size": FONT_SIZE - 1}
    layer.colorbar.update(look | {"tick_length": 3, "visible": layer.visible})
    layer.events.visible.connect(_show_colour_bar)


def _show_colour_bar(event: Event) -> None:
    if event.source.visible:
        event.source.colorbar.visible = True


class Panes(Model):
    """Keeps a whole picture whole, and a close-up as it is, when the panes or the canvas change."""

    moved = Signal()  # the camera

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        super().__init__(parent)
        self.layers: list[Image] = []  # one in each pane; none for a single picture
        self._viewer = viewer
        self._subject: Image | None = None
        self._whole_zoom = np.inf  # at which the subject was last seen to fit
        self._is_fitting = False
        self._has_footer = False  # for a caption that has no room beside the panes' names
        self._resized = alarm(self, self.fit)
        viewer.canvas.events.size.connect(self._follow_canvas)
        viewer.scene.camera.events.connect(self._notice_move)
        viewer.events.reset_view.connect(self._go_home)

    def at_once(self) -> AbstractContextManager[None]:
        """Or napari would build its panes anew for each layer that is shown, hidden or moved."""
        return self._viewer.layers.batched_update() if self.layers else nullcontext()

    @contextmanager
    def rearranging(self, layers: list[Image], subject: Image | None) -> Iterator[None]:
        """Give these layers a pane each, once the block has made them the visible ones."""
        is_same = (layers, subject) == (self.layers, self._subject)
        camera = self._viewer.scene.camera
        view, was_whole = {"zoom": camera.zoom, "center": camera.center}, self.is_whole
        self._subject = None  # napari goes home whenever its grid changes
        with self.at_once() if layers != self.layers else nullcontext():
            yield
            if layers != self.layers:
                self._lay_out(layers)
        self._subject = subject
        if not is_same:
            self.fit()
            if not was_whole:
                camera.update(view)
        drop_old_grids(self._viewer)

    def fit(self) -> None:
        """Show all of the subject, clear of the captions. napari would count hidden layers too."""
        viewer, subject = self._viewer, self._subject
        if subject is None or subject not in viewer.layers:
            return
        self._is_fitting = True
        try:
            self._fit(subject)
        finally:
            self._is_fitting = False
        self._whole_zoom = viewer.scene.camera.zoom

    def _fit(self, subject: Image) -> None:
        viewer = self._viewer
        axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
        if viewer.dims.ndisplay != 2 or min(axes) < -subject.ndim:
            viewer.fit_to_view(layers=[subject] if subject.ndim == viewer.dims.ndim else None)
            return
        extent = subject.extent
        self._frame(
            (np.ptp(extent.world, axis=0) + extent.step)[axes], extent.world.mean(axis=0)[axes]
        )

    def close_in(self, zoom: float, centre: Sequence[float]) -> None:
        self._resized.stop()
        self._viewer.scene.camera.update({"zoom": zoom, "center": (0, *centre)})

    def look_at(self, corners: Array) -> None:
        """Show all that lies between two points of the world's last two axes."""
        if axes := self.axes:
            self._resized.stop()
            self._frame(np.ptp(corners, axis=0)[axes], corners.mean(axis=0)[axes], regrid=False)

    def _frame(self, picture: Array, middle: Array, regrid: bool = True) -> None:
        viewer, camera = self._viewer, self._viewer.scene.camera
        before = np.array([CAPTION, PADDING])
        after = np.array(
            [CAPTION if self._has_footer else PADDING, COLOUR_BAR if self.layers else PADDING]
        )
        sizes = np.array(viewer.canvas.size), picture, before + after
        if self.layers and regrid:
            viewer.canvas.grid.shape = best_grid(len(self.layers), *sizes)
            self._place_caption()
        camera.zoom = zoom = _zoom(viewer.canvas.grid.actual_shape(viewer.layers), *sizes)
        down, right = (str(way) in ("down", "right") for way in camera.orientation2d)
        shift = (after - before) / (2 * zoom) * np.where([down, right], 1, -1)
        camera.center = (0, *(middle + shift))

    @property
    def axes(self) -> list[int] | None:
        """Those of the world that run down and across; None unless they are rows and columns."""
        axes = [axis - self._viewer.dims.ndim for axis in self._viewer.dims.displayed]
        return axes if sorted(axes) == [-2, -1] else None

    def corners(self) -> Array | None:
        """The points of the world at the corners of a pane, if it shows rows and columns."""
        viewer, camera = self._viewer, self._viewer.scene.camera
        if (axes := self.axes) is None:
            return None
        grid = viewer.canvas.grid.actual_shape(viewer.layers)
        half = np.divide(viewer.canvas.size, grid) / (2 * camera.zoom)
        points = np.tile(np.array(viewer.dims.point, float), (4, 1))
        points[:, axes] = camera.center[-2:] + half * list(product((-1, 1), repeat=2))
        return points

    def caption(self, text: str) -> None:
        """Write outside the picture, or nothing if the text is empty."""
        canvas = self._viewer.canvas
        if text:
            canvas.overlay_tiling.padding = (PADDING, PADDING)
            look = {"box": True, "font_size": FONT_SIZE}
            canvas.overlays.text.update(look | {"text": text})
        canvas.overlays.text.visible = bool(text)
        self._place_caption()

    def _place_caption(self) -> None:
        canvas = self._viewer.canvas
        columns = canvas.grid.actual_shape(self._viewer.layers)[1]
        names = [layer.name.partition(" [")[0] for layer in self.layers[columns - 1 : columns]]
        letters = sum(len(name) + TAG_LETTERS for name in names) + len(canvas.overlays.text.text)
        has_footer = bool(names) and letters * LETTER > canvas.size[1] / columns
        canvas.overlays.text.position = "bottom_left" if has_footer else "top_right"
        if has_footer != self._has_footer:
            self._has_footer = has_footer
            self._follow_canvas()

    @property
    def is_whole(self) -> bool:
        return bool(self._viewer.scene.camera.zoom <= 1.03 * self._whole_zoom)

    def _lay_out(self, panes: list[Image]) -> None:
        for layer in {*self.layers, *panes}:
            look = {"visible": layer in panes, "box": True, "font_size": FONT_SIZE}
            layer.name_overlay.update(look)
        self.layers = panes
        layers, grid = self._viewer.layers, self._viewer.canvas.grid
        for earlier, later in pairwise(panes):
            if layers.index(later) < layers.index(earlier):
                layers.move(layers.index(later), layers.index(earlier) + 1)
        if panes:
            grid.update({"stride": 1, "spacing": SPACING})
        grid.enabled = bool(panes)

    def _follow_canvas(self) -> None:
        if self.is_whole:
            self._resized.start()

    def _notice_move(self) -> None:
        self.moved.emit()

    def _go_home(self) -> None:
        if not self._is_fitting:
            self.fit()
