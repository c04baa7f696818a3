"""Marks on the canvas: the tools that make them with the mouse, and their colours."""

from collections.abc import Callable, Iterator

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal
from skimage import draw

from ...core.geometry.fibres import Fibres
from ...core.geometry.flight import CurvedLines
from ...core.numerics.arrays import Array
from ...core.pipeline.placing import flight_of
from ...core.sensor.estimates import Estimates
from ..work.marking import Marking
from ..work.messages import Messages
from ..work.model import alarm
from .cube_layer import CubeLayer
from .display import Display
from .tinter import Tinter

LINES = ("row", "column")  # the tools, by the axis that counts their lines; and "brush"
HINTS = {
    "column": "Click a column in the picture, or in the Stripes map.",
    "row": "Click a row in the picture, or in the Stripes map.",
    "brush": "Drag over the picture to paint. The wheel still zooms.",
}
TURNED = "Marks are made on the picture of a band. Go back to the 2-D view of rows and columns."
CLICK = 4  # pixels of the screen; a longer drag pans


class Marker(Tinter):
    """Works in any pane, and on the bands that are on show."""

    changed = Signal()  # the tool, or whether marks are shown

    def __init__(
        self,
        viewer: Viewer,
        display: Display,
        marking: Marking,
        estimates: Callable[[], Estimates | None],
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__("marks", viewer, display, messages, parent)
        self.tool = ""
        self.brush = 5  # its width, in pixels of the cube
        self.shows_marks = True
        self._marking, self._estimates = marking, estimates
        self._input: CubeLayer | None = None
        self._stroke: Array | None = None  # while the brush is down
        self._coloured: object = None  # all that the colours on show were made from
        self._later = alarm(self, self._colour)
        for signal in (marking.changed, display.changed, display.sliders.band_changed):
            signal.connect(self._later.start)
        viewer.layers.selection.events.active.connect(self._give_way)

    def set_input(self, input: CubeLayer | None) -> None:
        self._input = input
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
            if (labels := self._flown_lines(cube, axis)) is None:
                line = np.expand_dims(np.arange(shape[axis]) == pixel[axis], 1 - axis)
                self._marking.mark(line, self._display.bands, f"{LINES[axis]} {pixel[axis]}")
            elif (number := labels[*pixel]) < 0:
                self._messages.complain("The flight does not cross that pixel. Click in its swath.")
            else:
                name = f"the sensor's {LINES[axis]} {number}"
                self._marking.mark(labels == number, self._display.bands, name)

    def _flown_lines(self, cube: CubeLayer, axis: int) -> Array | None:
        """For a flight on a map, the sensor's row or column of each pixel; negative outside."""
        if estimates := self._estimates():
            flight = flight_of(estimates)
            fibres = Fibres(estimates.fibres.shape, 0.0 if axis else 90.0)
            return CurvedLines(flight, fibres).labels() if flight else None
        glt = cube.source.cube.glt
        return None if glt is None else np.abs(np.asarray(glt[:, :, 1 - axis])) - 1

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

    def _colour(self) -> None:
        cube, stroke, bands = self._input, self._stroke, self._display.bands
        marks = cube.source.knowledge.marks if cube and self.shows_marks else None
        if marks is None or (not marks.parts and stroke is None):
            self._coloured = None
            self.tint(None, None)
        elif stroke is not None or self._coloured != (cube, marks, bands):
            verdicts = marks.verdicts(bands=np.array(bands)).max(axis=2)
            if stroke is not None:
                verdicts[stroke] = self._marking.verdict
            self._coloured = (cube, marks, bands) if stroke is None else None
            self.tint(cube, verdicts)
