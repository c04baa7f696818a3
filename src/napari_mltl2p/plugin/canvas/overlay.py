"""A tinted picture over every pane. A layer would take a pane of its own.

napari has no public way to draw a new kind of overlay, so only this module knows of its own.
"""

import numpy as np
from napari._vispy.overlays.base import VispySceneOverlay
from napari._vispy.utils.visual import overlay_to_visual
from napari.components.overlays import SceneOverlay
from vispy.scene.visuals import Image


class TintOverlay(SceneOverlay):
    tint: object = None  # a Tint


class _Visual(VispySceneOverlay):
    def __init__(self, **options: object) -> None:
        super().__init__(node=Image(np.zeros((1, 1, 4), np.uint8)), **options)
        self.overlay.events.tint.connect(self._draw)
        self.reset()
        self._draw()

    def close(self) -> None:
        self.overlay.events.tint.disconnect(self._draw)
        super().close()

    def _draw(self) -> None:
        if tint := self.overlay.tint:
            self.node.set_data(tint.colours)
            matrix = np.eye(4)  # vispy's has x first, and multiplies rows
            matrix[np.ix_([1, 0, 3], [1, 0])] = tint.placement.T
            self.node.transform.matrix = matrix
            self.node.update()


overlay_to_visual[TintOverlay] = _Visual
