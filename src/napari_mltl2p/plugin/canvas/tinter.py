"""Lays colours over the input's pixels, in every pane."""

from typing import TYPE_CHECKING

import numpy as np
from napari import Viewer
from qtpy.QtCore import QObject

from ...core.numerics.arrays import Array
from ..work.messages import Messages
from ..work.model import Model, alarm
from .cube_layer import CubeLayer
from .display import Display
from .tint import Tint

if TYPE_CHECKING:
    from .overlay import TintOverlay

LONGEST_SIDE = 4096  # of a texture that any graphics card takes


class Tinter(Model):
    """`name` is what it draws, such as "marks"."""

    def __init__(
        self, name: str, viewer: Viewer, display: Display, messages: Messages, parent: QObject
    ) -> None:
        super().__init__(parent)
        self.overlay: TintOverlay | None = None
        self._name, self._viewer, self._display, self._messages = name, viewer, display, messages
        self._wanted: tuple[CubeLayer, Array] | None = None
        self._drawn: tuple[object, Tint] | None = None  # with the cells and place that it has
        self._redrawn = alarm(self, self._draw)
        dims = viewer.dims.events
        for event in (viewer.scene.camera.events.zoom, dims.order, dims.ndisplay):
            event.connect(self._redraw)
        viewer.canvas.grid.events.connect(self._regrid)
        self._is_in_old_panes = False

    def tint(self, cube: CubeLayer | None, colours: Array | None) -> None:
        """Give each pixel one of `COLOURS`, by its number; or none of them any."""
        self._wanted = (cube, colours) if cube and colours is not None else None
        self._drawn = None
        self._draw()

    def _redraw(self) -> None:
        if self._wanted:
            self._redrawn.start()

    def _regrid(self) -> None:
        self._is_in_old_panes = True
        self._redraw()

    def _draw(self) -> None:
        tint = self._tint()
        if tint and self.overlay is not None and self._is_in_old_panes:
            # napari would go on cutting it to the shape of the panes that it was made in.
            del self._viewer.scene.overlays[f"mltl2p_{self._name}"]
            self.overlay = None
        if tint and self.overlay is None:
            self._add_overlay()
        if self.overlay is not None:
            self.overlay.tint, self.overlay.visible = tint, tint is not None

    def _tint(self) -> Tint | None:
        if not (self._wanted and (axes := self._display.panes.axes)):
            return None
        cube, colours = self._wanted
        placement = cube.pixel_to_world()[axes]
        on_screen = self._viewer.scene.camera.zoom * np.linalg.norm(placement[:, :2], axis=0)
        cell = np.maximum(1 / on_screen, np.divide(colours.shape, LONGEST_SIDE))
        sides = tuple(np.ceil(cell).astype(int).tolist())
        if not (self._drawn and self._drawn[0] == (sides, placement.tolist())):
            self._drawn = (sides, placement.tolist()), Tint(colours, sides, placement)
        return self._drawn[1]

    def _add_overlay(self) -> None:
        try:
            from .overlay import TintOverlay
        except ImportError:
            said = f"This napari cannot draw the {self._name}. All else works."
            self._messages.warn(self._name, said)
        else:
            self.overlay, self._is_in_old_panes = (
                TintOverlay(blending="translucent_no_depth"),
                False,
            )
            self._viewer.scene.overlays[f"mltl2p_{self._name}"] = self.overlay
