"""How the input is being looked at, to save and to put back."""

from napari import Viewer
from qtpy.QtCore import QObject

from ...workspace_file import View
from ..work.model import Model, alarm
from .display import Display
from .inputs import Inputs
from .map_layers import MapLayers


class Viewpoint(Model):
    def __init__(
        self, viewer: Viewer, inputs: Inputs, display: Display, maps: MapLayers, parent: QObject
    ) -> None:
        super().__init__(parent)
        self._viewer, self._inputs, self._display, self._maps = viewer, inputs, display, maps
        self._wanted: View | None = None
        self._later = alarm(self, self._put, 1)  # once the canvas has turned to the input

    def take(self) -> View:
        display, camera, layer = self._display, self._viewer.scene.camera, self._inputs.layer
        if self._wanted or layer is None:
            return self._wanted or View()
        red, green, blue = map(int, display.rgb_bands)
        (low, high), (down, across) = map(float, layer.contrast_limits), camera.center[-2:]
        return View(
            int(display.sliders.band),
            display.side_by_side,
            (red, green, blue) if display.shows_rgb else None,
            self._maps.choice,
            None if display.contrast.follows_band else (low, high),
            None if display.panes.is_whole else (float(camera.zoom), float(down), float(across)),
        )

    def put(self, view: View) -> None:
        self._wanted = view
        self._later.start()

    def _put(self) -> None:
        view, self._wanted = self._wanted, None
        if not (view and (cube := self._inputs.current)):
            return
        display, bands = self._display, range(cube.source.shape[2])
        display.go_to_band(view.band if view.band in bands else 0)
        display.switch(side_by_side=view.side_by_side)
        if view.rgb_bands and all(band in bands for band in view.rgb_bands):
            display.set_rgb_bands(view.rgb_bands)
            display.switch(shows_rgb=True)
        if view.map:
            self._maps.show(*view.map)
        display.contrast.follow_band(True)
        if view.contrast and view.contrast[0] < view.contrast[1]:
            cube.layer.contrast_limits = view.contrast
        if view.close_up and view.close_up[0] > 0:
            zoom, *centre = view.close_up
            display.panes.close_in(zoom, centre)
