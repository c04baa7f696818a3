"""What the user does in napari itself, as Qt signals."""

from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal

from ..work.model import Model, alarm
from .workarounds import claim_gl_context


class ViewerEvents(Model):
    """Widgets listen to these and never to napari's events, which would outlive them."""

    added = Signal(object)  # a layer, as for the next four
    removed = Signal(object)
    data_changed = Signal(object)
    labels_changed = Signal(object)
    visibility_changed = Signal(object)
    removals_done = Signal()  # layers may be changed again
    renamed = Signal()
    slider_moved = Signal()
    cursor_moved = Signal()
    theme_changed = Signal()

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._after_removals = alarm(self, self.removals_done.emit)
        layers = viewer.layers.events
        layers.inserted.connect(self._added)
        layers.removing.connect(self._claim_gl_context)
        layers.begin_batch.connect(self._claim_gl_context)
        layers.removed.connect(self._removed)
        layers.renamed.connect(self._renamed)
        viewer.dims.events.point.connect(self._slider_moved)
        viewer.cursor.events.position.connect(self._cursor_moved)
        viewer.events.theme.connect(self._theme_changed)
        for layer in viewer.layers:
            self._watch(layer)

    def _watch(self, layer: Layer) -> None:
        layer.events.visible.connect(self._visibility_changed)
        if isinstance(layer, Image):
            layer.events.data.connect(self._data_changed)
            layer.events.axis_labels.connect(self._labels_changed)

    def _claim_gl_context(self) -> None:
        claim_gl_context(self._viewer)

    # napari holds methods weakly, and cannot do so for a signal's `emit`.

    def _added(self, event: Event) -> None:
        self._watch(event.value)
        self.added.emit(event.value)

    def _removed(self, event: Event) -> None:
        self.removed.emit(event.value)
        self._after_removals.start()

    def _data_changed(self, event: Event) -> None:
        self.data_changed.emit(event.source)

    def _labels_changed(self, event: Event) -> None:
        self.labels_changed.emit(event.source)

    def _visibility_changed(self, event: Event) -> None:
        self.visibility_changed.emit(event.source)

    def _renamed(self) -> None:
        self.renamed.emit()

    def _slider_moved(self) -> None:
        self.slider_moved.emit()

    def _cursor_moved(self) -> None:
        self.cursor_moved.emit()

    def _theme_changed(self) -> None:
        self.theme_changed.emit()
