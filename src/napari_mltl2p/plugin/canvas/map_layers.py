"""A derived map as two layers, before and after, which follow whatever is on show."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from napari.layers import Layer
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal

from ...io import Cube
from ...proof.maps import contrast
from ..work.jobs import Checkpoint, Worker
from ..work.mapping import Map
from ..work.messages import Messages
from ..work.model import Model, alarm
from .cube_layer import CubeLayer
from .display import Display
from .inputs import Inputs
from .layers import layer_data, layer_metadata
from .panes import add_colour_bar

BEFORE, AFTER = ROLES = "Map of input", "Map of L"
EMPTY = "The map is empty: one of its bands has no data, or only zeros. Choose another."


class MapLayers(Model):
    """Both layers have the input's weights, and one contrast."""

    changed = Signal()  # which map is on show

    def __init__(
        self, inputs: Inputs, display: Display, messages: Messages, parent: QObject
    ) -> None:
        super().__init__(parent)
        self.map: Map | None = None
        self._inputs, self._display, self._messages = inputs, display, messages
        self._worker = Worker(messages, self)
        self._drawn: dict[str, object] = {}  # by role: what its layer was made from
        self._later = alarm(self, self._catch_up)  # not from within napari's own events
        for signal in (display.changed, display.results.changed, self._worker.changed):
            signal.connect(self.follow)

    @property
    def choice(self) -> tuple[str, tuple[int, ...]] | None:
        """The arguments with which `show` brings this map back."""
        return (self.map.kind, self.map.numbers) if self.map else None

    def show(self, kind: str, numbers: Sequence[int]) -> None:
        """One of `mapping.KINDS`, of these bands or of this component, counted from 0."""
        if cube := self._inputs.require():
            try:
                self.map = Map(cube.source, kind, tuple(numbers))
            except ValueError as error:
                self._messages.complain(str(error))
            else:
                self._worker.cancel()
                self._drawn = {}
                self._caption()
            self.changed.emit()

    def hide(self) -> None:
        self.map, self._drawn = None, {}
        self._messages.withdraw("map")
        self._worker.cancel()
        self._display.results.remove(*ROLES)
        if self._display.pair == ROLES:
            self._display.show_pair(())
        self.changed.emit()

    def follow(self) -> None:
        """The picture may be another."""
        if self.map:
            self._later.start()

    def _catch_up(self) -> None:
        """One map at a time, and then the newest picture's, so that a quick run starves none."""
        map, cube, picture = self.map, self._inputs.current, self._display.picture
        if not map:
            return
        is_deleted = self._drawn.keys() - self._display.results.layers.keys()
        if not cube or self._display.pair != ROLES or is_deleted:
            self.hide()
        elif self._worker.task:
            return
        elif BEFORE not in self._drawn:
            self._start(cube, BEFORE, map, cube.source.cube, (0, 0))
        elif picture and self._drawn.get(AFTER) is not picture:
            corner = picture.window[0].start, picture.window[1].start
            self._start(cube, AFTER, picture, picture.cubes()["L"], corner)
        elif not picture and self._drawn.pop(AFTER, None):
            self._display.results.remove(AFTER)
            self._caption()

    def _start(
        self, input: CubeLayer, role: str, origin: object, cube: Cube, corner: tuple[int, int]
    ) -> None:
        assert self.map
        draw = partial(self._draw, input, role, origin, corner)
        self._worker.start("derive", partial(_derive, self.map, cube), draw, self._end)

    def _draw(
        self, input: CubeLayer, role: str, origin: object, corner: tuple[int, int], made: Cube
    ) -> None:
        if not self.map or input is not self._inputs.current:
            return
        results, placement = self._display.results, input.placement(*corner, ndim=2)
        before = results.layers.get(BEFORE)
        limits = before.contrast_limits if before and role == AFTER else contrast(made.data)
        if (layer := results.layers.get(role)) is None:
            look = placement | {"colormap": "viridis", "contrast_limits": limits}
            layer = Layer.create(*layer_data(made, role, "rc", "", **look))
            layer.events.contrast_limits.connect(self._share_contrast)
            add_colour_bar(layer)
            results.adopt(role, layer)
        else:
            layer.metadata.update(layer_metadata(made))
            layer.data, layer.translate = made.data[:, :, 0], placement["translate"]
            layer.contrast_limits = limits
        if role == BEFORE:
            self._messages.set_warnings("map", [EMPTY] * bool(np.isnan(made.data).all()))
        self._drawn[role] = origin
        self._caption()

    def _caption(self) -> None:
        """Until both are drawn, a layer may still hold the last map."""
        assert self.map
        is_drawn = len(self._drawn) > bool(self._display.picture)
        self._display.show_pair(ROLES, self.map.title if is_drawn else "Working out the map…")

    def _end(self, failure: str) -> None:
        if failure:
            self.hide()
            self._messages.complain(failure)

    def _share_contrast(self, event: Event) -> None:
        for layer in filter(None, map(self._display.results.layers.get, ROLES)):
            if list(layer.contrast_limits) != list(event.source.contrast_limits):
                layer.contrast_limits = event.source.contrast_limits


def _derive(map: Map, cube: Cube, checkpoint: Checkpoint) -> Iterator[Cube]:
    yield map.of(cube, checkpoint)
