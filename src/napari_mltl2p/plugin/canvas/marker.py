"""Marks on the canvas: the tools that make them with the mouse, and their colours."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal
from skimage import draw

from ...core.numerics.arrays import Array
from ..work.marking import Marking
from ..work.messages import Messages
from ..work.model import Model, alarm
from .cube_layer import CubeLayer
from .display import Display
from .tint import Tint

if TYPE_CHECKING:
    from .overlay import TintOverlay

LINES = ("row", "column")  # the tools, by the axis that counts their lines; and "brush"
HINTS = {
    "column": "Click a column in the picture, or in the Stripes map.",
    "row": "Click a row in the picture, or in the Stripes map.",
    "brush": "Drag over the picture to paint. The wheel still zooms.",
}
TURNED = "Marks are made on the picture of a band. Go back to the 2-D view of rows and columns."
CLICK = 4  # pixels of the screen; a longer drag pans
LONGEST_SIDE = 4096  # of a texture that any graphics card takes


class Marker(Model):
    """Works in any pane, and on the bands that are on show."""

    changed = Signal()  # the tool, or whether marks are shown

    def __init__(
        self,
        viewer: Viewer,
        display: Display,
        marking: Marking,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.tool = ""
        self.brush = 5  # its width, in pixels of the cube
        self.shows_marks = True
        self.overlay: TintOverlay | None = None
        self._viewer, self._display = viewer, display
        self._marking, self._messages = marking, messages
        self._input: CubeLayer | None = None
        self._stroke: Array | None = None  # while the brush is down
        self._drawn: tuple[object, Tint] | None = None  # with all that it was made from
        self._later = alarm(self, self._draw)
        for signal in (marking.changed, display.changed, display.sliders.band_changed):
            signal.connect(self._later.start)
        for event in (
            viewer.scene.camera.events.zoom,
            viewer.dims.events.order,
            viewer.dims.events.ndisplay,
        ):
            event.connect(self._redraw)
        viewer.layers.selection.events.active.connect(self._give_way)

    def set_input(self, input: CubeLayer | None) -> None:
        self._input, self._drawn = input, None
        self.use("")
        self._later.start()

    def use(self, tool: str) -> None:
        """Take up "column", "row" or "brush", or put the tool down with ""."""
        if self.tool:
            self._viewer.mouse_drag_callbacks.remove(self._press)
            if self._messages.text == HINTS[self.tool]:
                self._messages.say("")
        self.tool = tool if self._input else ""
        if self._input and tool:
            self._viewer.mouse_drag_callbacks.append(self._press)
            self._viewer.layers.selection.active = (
                self._input.layer
            )  # or a shape would be drawn too
            self._messages.say(HINTS[tool])
            self.show_marks(True)
        self.changed.emit()

    def show_marks(self, shown: bool) -> None:
        self.shows_marks = shown
        self._later.start()
        self.changed.emit()

    def _give_way(self, event: Event) -> None:
        """To a layer that has drawing tools of its own."""
        if self.tool and event.value is not None and not isinstance(event.value, Image):
            self.use("")

    def _press(self, viewer: Viewer, event: Event) -> Iterator[None]:
        if not (cube := self._input) or event.button != 1 or event.modifiers:
            return
        if self._display.panes.axes is None:
            self._messages.complain(TURNED)
        elif self.tool == "brush":
            yield from self._paint(cube, event)
        else:
            yield from self._click(cube, event, LINES.index(self.tool))

    def _click(self, cube: CubeLayer, event: Event, axis: int) -> Iterator[None]:
        start, pixel = np.array(event.pos), cube.pixel(event.position).round().astype(int)
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > CLICK:
                return
            yield
        shape = cube.source.shape[:2]
        if cube is self._input and ((pixel >= 0) & (pixel < shape)).all():
            line = np.expand_dims(np.arange(shape[axis]) == pixel[axis], 1 - axis)
            self._marking.mark(line, self._display.bands, f"{LINES[axis]} {pixel[axis]}")

    def _paint(self, cube: CubeLayer, event: Event) -> Iterator[None]:
        camera = self._viewer.scene.camera
        pans, camera.mouse_pan = camera.mouse_pan, False
        stroke = self._stroke = np.zeros(cube.source.shape[:2], bool)
        last = cube.pixel(event.position)
        try:
            while event.type != "mouse_release":
                now = cube.pixel(event.position)
                dabs = int(np.abs(now - last).max() / max(self.brush / 8, 1)) + 2
                for centre in np.linspace(now, last, dabs).round():
                    stroke[draw.disk(centre, self.brush / 2, shape=stroke.shape)] = True
                last = now
                self._later.start()
                yield
        finally:
            camera.mouse_pan, self._stroke = pans, None
            self._later.start()
        if cube is self._input:
            self._marking.mark(stroke, self._display.bands, f"{stroke.sum():,} pixels")

    def _redraw(self) -> None:
        if self._marking.marks:
            self._later.start()

    def _draw(self) -> None:
        tint = self._tint()
        if tint and self.overlay is None:
            self._add_overlay()
        if self.overlay is not None:
            self.overlay.tint, self.overlay.visible = tint, tint is not None

    def _tint(self) -> Tint | None:
        cube, axes, stroke = self._input, self._display.panes.axes, self._stroke
        if not (cube and axes and self.shows_marks):
            return None
        marks, bands = cube.source.knowledge.marks, self._display.bands
        if not marks.parts and stroke is None:
            return None
        placement = cube.pixel_to_world()[axes]
        on_screen = self._viewer.scene.camera.zoom * np.linalg.norm(placement[:, :2], axis=0)
        cell = np.maximum(1 / on_screen, np.divide(marks.shape[:2], LONGEST_SIDE))
        sides = tuple(np.ceil(cell).astype(int).tolist())
        made_from = (marks, bands, sides, placement.tolist()) if stroke is None else None
        if not (made_from and self._drawn and self._drawn[0] == made_from):
            verdicts = marks.verdicts(bands=np.array(bands)).max(axis=2)
            if stroke is not None:
                verdicts[stroke] = self._marking.verdict
            self._drawn = made_from, Tint(verdicts, sides, placement)
        return self._drawn[1]

    def _add_overlay(self) -> None:
        try:
            from .overlay import TintOverlay
        except ImportError:
            self._messages.warn("marks", "This napari cannot draw the marks. They still apply.")
        else:
            self.overlay = self._viewer.scene.overlays["mltl2p_marks"] = TintOverlay(
                blending="translucent_no_depth"
            )
