"""Keeps a session in step with what the user does in napari itself."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from napari.layers import Image
from qtpy.QtCore import QTimer, Signal

from ..io import Cube
from .jobs import Model
from .layers import cube_of

if TYPE_CHECKING:
    from .session import Session


class Watcher(Model):
    """Widgets listen to these signals and never to napari's events, which would outlive them."""

    band_changed = Signal()
    cursor_moved = Signal()
    theme_changed = Signal()

    def __init__(self, session: "Session") -> None:
        super().__init__(session)
        self._session = session
        self._band = -1
        viewer = session.viewer
        viewer.layers.events.inserted.connect(self._layer_added)
        viewer.layers.events.removing.connect(self._claim_gl_context)
        viewer.layers.events.begin_batch.connect(self._claim_gl_context)
        viewer.layers.events.removed.connect(self._layer_removed)
        viewer.layers.events.renamed.connect(self._layer_renamed)
        viewer.dims.events.point.connect(self._slider_moved)
        viewer.cursor.events.position.connect(self._cursor_moved)
        viewer.events.theme.connect(self._theme_changed)
        session.inputs_changed.connect(self._forget_band)
        for layer in viewer.layers:
            self._watch(layer)

    def likeliest_input(self) -> Image | None:
        """The selected cube, else the topmost, else any image, so that the user learns why not."""
        active = self._session.viewer.layers.selection.active
        inputs = [layer for layer in self._session.candidates if not _is_result(layer)]
        images = sorted(inputs, key=lambda layer: layer is active)
        return next(reversed([layer for layer in images if _cube(layer)] or images), None)

    def _watch(self, layer: Any) -> None:
        self._session.regions.watch(layer)
        if layer in self._session.candidates:
            layer.events.data.connect(self._data_replaced)

    def _layer_added(self, event: Any) -> None:
        """A new cube becomes the input, unless that would interrupt work or it is a result."""
        session, layer = self._session, event.value
        self._watch(layer)
        if layer in session.candidates:
            busy = session.runner.state != "idle" or session.solver.task == "sweep"
            if not session.source or (_cube(layer) and not busy and not _is_result(layer)):
                session.choose(layer)
            session.inputs_changed.emit()

    def _claim_gl_context(self) -> None:
        """napari frees a removed layer's OpenGL objects in whichever context is current.

        After a dock has repainted, that is the window's and not the canvas's, and a later draw
        can crash the process. There is no public way to the canvas.
        """
        with suppress(AttributeError, RuntimeError):
            self._session.viewer.window._qt_viewer.canvas.native.makeCurrent()

    def _layer_removed(self, event: Any) -> None:
        session, layer = self._session, event.value
        made = session.stage.results.layers
        vital = (session.layer, made.get("L"), made.get("S"))
        interrupted = session.runner.state != "idle" and layer in vital
        if layer is made.get("Preview"):
            QTimer.singleShot(0, self._end_preview)
        if interrupted:
            session.runner.stop(deliver=False)
        session.forget(layer)
        if interrupted:
            session.say(f"Stopped, as the layer '{layer.name}' was deleted.")
        QTimer.singleShot(0, self._tidy)  # once any other removals are through

    def _end_preview(self) -> None:
        self._session.preview.enable(False)

    def _tidy(self) -> None:
        session = self._session
        session.stage.close_gaps()
        if session.layer is None:
            session.regions.withdraw()
        if session.layer is None and (layer := self.likeliest_input()) is not None:
            message = session.message
            session.choose(layer)
            if message:
                session.say(message)
        if session.layer is not None and not session.viewer.layers.selection:
            session.viewer.layers.selection.active = session.layer

    def _data_replaced(self, event: Any) -> None:
        session = self._session
        if event.source is session.layer:
            interrupted = session.runner.state != "idle"
            session.choose(session.layer)
            session.stage.switch(shows_before=session.stage.can_flip)  # any L is of the old data
            if interrupted:
                session.say("Stopped, as the input's data were replaced.")
        elif event.source is session.reference:
            session.set_reference(session.reference)

    def _slider_moved(self) -> None:
        stage = self._session.stage
        if self._session.source and stage.results.band != self._band:
            self._band = stage.results.band
            stage.results.fit_contrast()
            stage.label()
            self.band_changed.emit()

    def _forget_band(self) -> None:
        self._band = -1

    def _layer_renamed(self) -> None:
        self._session.inputs_changed.emit()

    def _cursor_moved(self) -> None:
        self.cursor_moved.emit()

    def _theme_changed(self) -> None:
        self.theme_changed.emit()


def _is_result(layer: Image) -> bool:
    cube = _cube(layer)
    return bool(cube and cube.record and cube.record.get("part") != "noisy")


def _cube(layer: Image) -> Cube | None:
    try:
        return cube_of(layer)
    except ValueError:
        return None
