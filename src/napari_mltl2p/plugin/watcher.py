"""Keeps a workspace in step with what the user does in napari itself."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from napari.layers import Image
from qtpy.QtCore import QTimer, Signal

from ..io import Cube
from .jobs import Model
from .layers import cube_of

if TYPE_CHECKING:
    from .workspace import Workspace


class Watcher(Model):
    """Widgets listen to these signals and never to napari's events, which would outlive them."""

    band_changed = Signal()
    cursor_moved = Signal()
    theme_changed = Signal()

    def __init__(self, workspace: "Workspace") -> None:
        super().__init__(workspace)
        self._workspace = workspace
        self._band = -1
        viewer = workspace.viewer
        viewer.layers.events.inserted.connect(self._layer_added)
        viewer.layers.events.removing.connect(self._claim_gl_context)
        viewer.layers.events.begin_batch.connect(self._claim_gl_context)
        viewer.layers.events.removed.connect(self._layer_removed)
        viewer.layers.events.renamed.connect(self._layer_renamed)
        viewer.dims.events.point.connect(self._slider_moved)
        viewer.cursor.events.position.connect(self._cursor_moved)
        viewer.events.theme.connect(self._theme_changed)
        workspace.inputs_changed.connect(self._forget_band)
        for layer in viewer.layers:
            self._watch(layer)

    def likeliest_input(self) -> Image | None:
        """The selected cube, else the topmost, else any image, so that the user learns why not."""
        active = self._workspace.viewer.layers.selection.active
        inputs = [layer for layer in self._workspace.candidates if not _is_result(layer)]
        images = sorted(inputs, key=lambda layer: layer is active)
        return next(reversed([layer for layer in images if _cube(layer)] or images), None)

    def _watch(self, layer: Any) -> None:
        self._workspace.regions.watch(layer)
        if layer in self._workspace.candidates:
            layer.events.data.connect(self._data_replaced)

    def _layer_added(self, event: Any) -> None:
        """A new cube becomes the input, unless that would interrupt work or it is a result."""
        workspace, layer = self._workspace, event.value
        self._watch(layer)
        if layer in workspace.candidates:
            busy = workspace.runner.state != "idle" or workspace.solver.task == "sweep"
            if not workspace.source or (_cube(layer) and not busy and not _is_result(layer)):
                workspace.choose(layer)
            workspace.inputs_changed.emit()

    def _claim_gl_context(self) -> None:
        """napari frees a removed layer's OpenGL objects in whichever context is current.

        After a dock has repainted, that is the window's and not the canvas's, and a later draw
        can crash the process. There is no public way to the canvas.
        """
        with suppress(AttributeError, RuntimeError):
            self._workspace.viewer.window._qt_viewer.canvas.native.makeCurrent()

    def _layer_removed(self, event: Any) -> None:
        workspace, layer = self._workspace, event.value
        made = workspace.stage.results.layers
        vital = (workspace.layer, made.get("L"), made.get("S"))
        interrupted = workspace.runner.state != "idle" and layer in vital
        if layer is made.get("Preview"):
            QTimer.singleShot(0, self._end_preview)
        if interrupted:
            workspace.runner.stop(deliver=False)
        workspace.forget(layer)
        if interrupted:
            workspace.say(f"Stopped, as the layer '{layer.name}' was deleted.")
        QTimer.singleShot(0, self._tidy)  # once any other removals are through

    def _end_preview(self) -> None:
        self._workspace.preview.enable(False)

    def _tidy(self) -> None:
        workspace = self._workspace
        workspace.stage.close_gaps()
        if workspace.layer is None:
            workspace.regions.withdraw()
        if workspace.layer is None and (layer := self.likeliest_input()) is not None:
            message = workspace.message
            workspace.choose(layer)
            if message:
                workspace.say(message)
        if workspace.layer is not None and not workspace.viewer.layers.selection:
            workspace.viewer.layers.selection.active = workspace.layer

    def _data_replaced(self, event: Any) -> None:
        workspace = self._workspace
        if event.source is workspace.layer:
            interrupted = workspace.runner.state != "idle"
            workspace.choose(workspace.layer)
            is_outdated = workspace.stage.can_flip
            workspace.stage.switch(shows_before=is_outdated)
            if interrupted:
                workspace.say("Stopped, as the input's data were replaced.")
            elif is_outdated and not workspace.is_error:
                workspace.say("The input has changed since L and S were made. Press Run.")
        elif event.source is workspace.reference:
            workspace.set_reference(workspace.reference)

    def _slider_moved(self) -> None:
        stage = self._workspace.stage
        if self._workspace.source and stage.results.band != self._band:
            self._band = stage.results.band
            stage.results.fit_contrast()
            self.band_changed.emit()
        stage.label()

    def _forget_band(self) -> None:
        self._band = -1

    def _layer_renamed(self) -> None:
        self._workspace.inputs_changed.emit()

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
