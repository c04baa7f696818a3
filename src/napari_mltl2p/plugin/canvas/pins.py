"""The pixel that the user points at, and the places whose spectra they have pinned."""

from collections.abc import Iterator

import numpy as np
from napari import Viewer
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal

from ..work.model import Model
from .events import ViewerEvents
from .inputs import Inputs
from .regions import Region

MOST_PINS = 4  # one more pushes the oldest out
CLICK = 4  # pixels of the screen that the mouse may move in a click


class Pins(Model):
    """They belong to one input, and go with it."""

    changed = Signal()

    def __init__(
        self, viewer: Viewer, events: ViewerEvents, inputs: Inputs, parent: QObject
    ) -> None:
        super().__init__(parent)
        self.regions: list[Region] = []
        self._viewer, self._inputs = viewer, inputs
        self._pixel: tuple[int, int] | None = None
        events.cursor_moved.connect(self._follow_cursor)
        inputs.chosen.connect(self._start_over)

    @property
    def pointed(self) -> tuple[int, int]:
        """The last pixel of the input that the cursor was on; at first, the centre."""
        rows, columns, _ = self._inputs.current.source.shape if self._inputs.current else (0, 0, 0)
        return self._pixel or (rows // 2, columns // 2)

    def point_at(self, row: int, column: int) -> None:
        self._pixel = row, column
        self.changed.emit()

    def add(self, region: Region) -> None:
        others = [other for other in self.regions if other.window != region.window]
        self.regions = [*others, region][-MOST_PINS:]
        self.changed.emit()

    def clear(self) -> None:
        self.regions = []
        self.changed.emit()

    def take_clicks(self, taken: bool) -> None:
        """Whether a click on the picture pins its pixel."""
        callbacks = self._viewer.mouse_drag_callbacks
        if taken != (self._press in callbacks):
            (callbacks.append if taken else callbacks.remove)(self._press)

    def _press(self, viewer: Viewer, event: Event) -> Iterator[None]:
        start, pixel = np.array(event.pos), self._pixel_at(event.position)
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > CLICK:
                return
            yield
        if pixel:
            self.add(Region.pixel(*pixel))

    def _pixel_at(self, world: tuple[float, ...]) -> tuple[int, int] | None:
        if not (cube := self._inputs.current):
            return None
        row, column = cube.pixel(world).round().astype(int).tolist()
        rows, columns, _ = cube.source.shape
        return (row, column) if 0 <= row < rows and 0 <= column < columns else None

    def _follow_cursor(self) -> None:
        position = self._viewer.cursor.position
        if any(position[-2:]) and (pixel := self._pixel_at(position)) and pixel != self._pixel:
            self.point_at(*pixel)

    def _start_over(self) -> None:
        self._pixel = None
        self.clear()
