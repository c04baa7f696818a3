"""The viewer's sliders, which napari stretches over hidden layers too."""

from napari import Viewer
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal

from ..work.model import Model
from .cube_layer import CubeLayer
from .events import ViewerEvents


class Sliders(Model):
    """Knows the band on show, and keeps the sliders to the input and the visible layers."""

    band_changed = Signal()

    def __init__(self, viewer: Viewer, events: ViewerEvents, parent: QObject) -> None:
        super().__init__(parent)
        self.band = 0
        self._viewer = viewer
        self._input: CubeLayer | None = None
        self._is_limiting = False
        events.slider_moved.connect(self._follow)
        viewer.dims.events.range.connect(self._limit)
        viewer.layers.events.connect(self._notice)

    @property
    def is_beyond_input(self) -> bool:
        """Whether a longer cube that is visible has let the slider pass the input's bands."""
        cube = self._input
        if not cube or cube.ndim == 2:
            return False
        return not -0.5 <= cube.band(self._viewer.dims.point) <= cube.source.shape[2] - 0.5

    def set_input(self, input: CubeLayer | None) -> None:
        self._input = input
        if input and self.is_beyond_input:
            self.go_to_band(input.source.shape[2] // 2)
        self._limit()
        self._follow(is_news=True)

    def go_to_band(self, band: int) -> None:
        if (cube := self._input) and cube.ndim == 3:
            self._viewer.dims.set_point(self._viewer.dims.ndim - 3, cube.band_position(band))
        elif cube:  # a picture has no slider, but its plots can still show one colour
            self.band = band
            self.band_changed.emit()

    def _follow(self, is_news: bool = False) -> None:
        if cube := self._input:
            band = round(cube.band(self._viewer.dims.point)) if cube.ndim == 3 else self.band
            band = min(max(band, 0), cube.source.shape[2] - 1)
            if is_news or band != self.band:
                self.band = band
                self.band_changed.emit()

    def _notice(self, event: Event) -> None:
        if event.type == "visible":
            self._limit()

    def _limit(self) -> None:
        viewer, dims = self._viewer, self._viewer.dims
        if self._is_limiting or not self._input or self._input.layer not in viewer.layers:
            return
        extent = viewer.layers.get_extent(
            [layer for layer in viewer.layers if layer.visible or layer is self._input.layer]
        )
        spans = list(zip(*extent.world, extent.step, strict=True))[-dims.ndim :]
        unused = [(at, at, 1) for at in dims.point[: dims.ndim - len(spans)]]
        self._is_limiting = True
        try:
            dims.range = (*unused, *spans)
        finally:
            self._is_limiting = False
