"""Which layer is the input, and which its reference, as layers come, change and go."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, Signal

from ..work.messages import Messages
from ..work.model import Model, alarm
from ..work.run import Run
from .axes import layout_of, plain_axes, values_of
from .cube_layer import CubeLayer, time_point
from .events import ViewerEvents
from .layers import GUESS, as_bands, correct_guess, is_result, standardise


class Inputs(Model):
    """`is_ours` knows the result layers. While `is_busy`, only the user changes the input."""

    chosen = Signal()  # `current` is another
    offered = Signal()  # the layers on offer, the input or the reference have changed
    reference_changed = Signal(object)  # of this Source

    def __init__(
        self,
        viewer: Viewer,
        events: ViewerEvents,
        is_ours: Callable[[Layer], bool],
        is_busy: Callable[[], bool],
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.layer: Image | None = None
        self.current: CubeLayer | None = None  # None too if `layer` holds no cube
        self.is_alert = True  # else new layers are left alone
        self._viewer, self._messages = viewer, messages
        self._is_ours, self._is_busy = is_ours, is_busy
        self._earlier: list[CubeLayer] = []  # those that have a result or marks to come back to
        self._references: dict[Image, Image] = {}
        self._is_turning = False
        self._later = alarm(self, self._catch_up)  # not from within napari's own events
        events.added.connect(self._added)
        events.removed.connect(self._removed)
        events.removals_done.connect(self._fill_gap)
        events.data_changed.connect(self._replaced)
        events.labels_changed.connect(self._relabelled)
        events.renamed.connect(self.offered)
        events.slider_moved.connect(self._later.start)

    @property
    def candidates(self) -> list[Image]:
        return [v for v in self._viewer.layers if isinstance(v, Image) and not self._is_ours(v)]

    @property
    def reference(self) -> Image | None:
        return self._references.get(self.layer)

    @property
    def guessed_axes(self) -> str | None:
        """The order in which the input is taken to be stored, if nothing says."""
        return None if self.layer is None else self.layer.metadata.get(GUESS)

    @property
    def runs(self) -> list[Run]:
        """The runs whose results belong to a cube in the viewer."""
        return [cube.run for cube in (self.current, *self._earlier) if cube and cube.run]

    @property
    def is_at_time_point(self) -> bool:
        """Whether the viewer shows the input, and no other time point of its layer."""
        cube = self.current
        return not cube or cube.point == time_point(cube.layer, self._viewer.dims.point)

    def likeliest(self) -> Image | None:
        """The selected cube, else the topmost, else a plain picture."""
        active = self._viewer.layers.selection.active
        inputs = [layer for layer in self.candidates if not is_result(layer) or layer.source.path]
        return max(reversed(inputs), key=lambda v: (_is_likely(v), v is active), default=None)

    def choose(self, layer: Image | None) -> None:
        """Make a layer the input. If it has been before, its result and its marks come back."""
        self._messages.clear()
        if self.current and (self.current.run or self.current.source.earlier_marks):
            self._earlier.append(self.current)
        self.layer, self.current = layer, None
        if layer is not None:
            try:
                self.current = self._recall(self.cube(layer))
                self._later.start()
            except ValueError as error:
                self._messages.complain(f"'{layer.name}' cannot be restored. {error}")
        self._earlier = [cube for cube in self._earlier if cube.layer in self._viewer.layers]
        self.chosen.emit()
        self.set_reference(self.reference)

    def cube(self, layer: Image) -> CubeLayer:
        """The cube that any layer shows now. The layer is turned first, if it has to be."""
        with self._turning():
            layout = standardise(layer)
        if layout.doubt:
            self._messages.warn("open", layout.doubt)
        if layout.axes != plain_axes(len(layout.axes), layer.rgb):
            self._show_pictures(layer)
            self._messages.say(f"Turned '{layer.name}', so that the slider goes through its bands.")
        cube = CubeLayer(layer, time_point(layer, self._viewer.dims.point))
        if layer.rgb and values_of(layer).shape[-1] > cube.source.shape[2]:
            self._messages.warn(
                "open", f"The fourth channel of '{layer.name}' is left out, as alpha."
            )
        return cube

    def require(self) -> CubeLayer | None:
        """The input as it is on show; if there is none, a message says why."""
        self._catch_up()
        if self.layer is None:
            self._messages.complain("There is no cube yet. Open one with the Load widget.")
        elif not self.current:
            self.choose(self.layer)
        return self.current

    def set_axes(self, stored: str) -> None:
        """Correct the guess of the order in which the input was stored."""
        if self.layer is not None and self.guessed_axes not in (None, stored):
            with self._turning():
                correct_guess(self.layer, stored)
            self._show_pictures(self.layer)
            self._replaced(self.layer)

    def set_reference(self, layer: Image | None) -> None:
        """Name the ground truth of the present input."""
        self._references.pop(self.layer, None)
        if cube := self.current:
            if layer is not cube.reference or (layer is None and cube.source.reference):
                cube.reference = cube.source.reference = None
                try:
                    if layer is not None:
                        cube.source.reference = self._reference_for(cube, layer).source.cube
                        cube.reference = layer
                except ValueError as error:
                    self._messages.complain(str(error))
                self.reference_changed.emit(cube.source)
            if cube.reference is not None:
                self._references[cube.layer] = cube.reference
        self.offered.emit()

    def _reference_for(self, cube: CubeLayer, layer: Image) -> CubeLayer:
        reference = self.cube(layer)
        if reference.source.shape != cube.source.shape:
            raise ValueError(
                f"'{layer.name}' cannot be the reference: it has shape {reference.source.shape} "
                f"and the input {cube.source.shape}. Choose a layer of the same pixels and bands."
            )
        return reference

    def _recall(self, cube: CubeLayer) -> CubeLayer:
        """The same cube from earlier. New data of its size inherit its marks and old result."""
        for earlier in self._earlier:
            if (earlier.layer, earlier.point) == (cube.layer, cube.point):
                self._earlier.remove(earlier)
                if not earlier.is_stale:
                    return earlier
                if earlier.is_like(cube):
                    cube.run, cube.source.earlier_marks = earlier.run, earlier.source.earlier_marks
                    cube.source.adopt(earlier.source.knowledge)
                break
        return cube

    @contextmanager
    def _turning(self) -> Iterator[None]:
        """Changes to a layer in this block are not the user's."""
        self._is_turning = True
        try:
            yield
        finally:
            self._is_turning = False

    def _show_pictures(self, layer: Image) -> None:
        """A layer has been turned: undo any roll of the axes, and go to its middle band."""
        dims = self._viewer.dims
        dims.order = tuple(range(dims.ndim))
        dims.set_point(
            dims.ndim - 3, layer.data_to_world(np.floor_divide(layer.level_shapes[0], 2))[-3]
        )

    def _catch_up(self) -> None:
        """Follow the time slider, and put right a cube that napari has opened as colours."""
        if not self.current or self._is_busy():
            return
        layers, layer = self._viewer.layers, self.current.layer
        if (bands := as_bands(layer)) is not None:
            self.choose(None)
            layers.remove(layer)
            layers.append(bands)
        elif not self.is_at_time_point:
            self.choose(layer)

    def _added(self, layer: Layer) -> None:
        """A new cube becomes the input, unless that would interrupt work."""
        if layer not in self.candidates:
            return
        is_new_cube = _is_likely(layer)
        if self.is_alert and is_new_cube and self._is_busy():
            self._messages.say(f"'{layer.name}' can be chosen as the input when this work ends.")
        elif self.is_alert and (is_new_cube or not self.current):
            self.choose(layer)
        self.offered.emit()

    def _removed(self, layer: Layer) -> None:
        self._earlier = [cube for cube in self._earlier if cube.layer is not layer]
        for cube in self._earlier:
            cube.reference = None if cube.reference is layer else cube.reference
        if layer is self.layer:
            self.choose(None)
        elif layer is self.reference:
            self.set_reference(None)
        self._references = {k: v for k, v in self._references.items() if layer not in (k, v)}
        self.offered.emit()

    def _fill_gap(self) -> None:
        if self.is_alert and self.layer is None and (layer := self.likeliest()) is not None:
            said = self._messages.text
            self.choose(layer)
            self._messages.say(self._messages.text or said, self._messages.is_error)
        if self.layer is not None and not self._viewer.layers.selection:
            self._viewer.layers.selection.active = self.layer

    def _replaced(self, layer: Image) -> None:
        if self._is_turning:
            return
        for cube in filter(None, (self.current, *self._earlier)):
            cube.is_stale |= cube.layer is layer
            cube.reference = None if cube.reference is layer else cube.reference
        if layer is self.layer:
            interrupted = self._is_busy()
            self.choose(layer)
            if interrupted:
                self._messages.say("Stopped, as the input's data were replaced.")
            elif self.current and self.current.run:
                self._messages.say("The input has changed since L and S were made. Press Run.")
        elif layer is self.reference:
            self.set_reference(layer)

    def _relabelled(self, layer: Image) -> None:
        if layer.rgb or self._is_turning or layer != self.layer:
            return
        if layout_of(layer).axes != plain_axes(layer.ndim):
            layer.metadata.pop(GUESS, None)
            self._replaced(layer)


def _is_likely(layer: Image) -> bool:
    """Whether it is a file that the user has opened, or any cube but a result."""
    return layer.source.path is not None or (layer.ndim > 2 and not is_result(layer))
