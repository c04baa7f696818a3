"""Goes to a place in the cube, and outlines it in every pane."""

import numpy as np
from napari import Viewer
from qtpy.QtCore import QObject
from scipy import ndimage

from ...core.numerics.arrays import Array, Window
from ..work.messages import Messages
from ..work.review import Place
from .display import Display
from .inputs import Inputs
from .tint import OUTLINE
from .tinter import Tinter

GAP = 2  # pixels between a place and its outline
MOST_COVERED = 0.1  # of the picture, by an outline
CONTEXT = 64  # pixels, at least, that are on show
LONGEST = 128  # and of a long line, at most
MOSTLY = 0.7  # of the picture: for so much, all of it is shown


def outline(pixels: Array) -> Array:
    """A ring around them. Many lines, which that would hide, get ticks at the picture's edge."""
    grown = [ndimage.maximum_filter(pixels, 2 * gap + 1) for gap in (GAP, GAP + 1)]
    ring: Array = grown[1] & ~grown[0]
    if 0 < ring.mean() <= MOST_COVERED:
        return ring
    edge = max(min(pixels.shape) // 32, 1)
    ticks = pixels.copy()
    ticks[edge:-edge, edge:-edge] = False
    return ticks if ticks.any() else ring


class Spotlight(Tinter):
    def __init__(
        self, viewer: Viewer, inputs: Inputs, display: Display, messages: Messages, parent: QObject
    ) -> None:
        super().__init__("outline", viewer, display, messages, parent)
        self.place: Place | None = None
        self._inputs = inputs
        self._outline: Array | None = None
        inputs.chosen.connect(lambda: self.go_to(None))

    def show(self, window: Window, band: int) -> None:
        if cube := self._inputs.current:
            pixels = np.zeros(cube.source.shape[:2], bool)
            pixels[window] = True
            self.go_to(Place(pixels, band))

    def go_to(self, place: Place | None) -> None:
        """Show it before and after. None takes the outline away."""
        cube, self.place, self._outline = self._inputs.current, place, None
        if cube and place:
            self._outline = outline(place.pixels) * np.int8(OUTLINE)
            self._display.go_to_band(place.band)
            self._display.switch(side_by_side=True)
            (box,) = ndimage.find_objects(place.pixels.astype(np.int8))
            start, stop = np.array([(span.start, span.stop) for span in box]).T
            narrow, long = sorted(stop - start)
            side = max(CONTEXT, 1.2 * narrow, 1.2 * min(long, LONGEST))
            side = side if side < MOSTLY * max(place.pixels.shape) else np.inf
            half = np.minimum(side, place.pixels.shape) / 2
            middle = np.clip((start + stop) / 2, half, place.pixels.shape - half) - 0.5
            corners = np.column_stack([[middle - half, middle + half], np.ones(2)])
            self._display.panes.look_at(corners @ cube.pixel_to_world().T)
        self.tint(cube, self._outline)
