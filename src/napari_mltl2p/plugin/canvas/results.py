"""The layers that show a restoration: one for each part, reused by every run and preview."""

import re
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Array, Sliceable, Window
from ...core.numerics.views import LazyCube
from ...io import Cube
from ..work.model import Model
from ..work.run import PARTS
from ..work.sides import read_valid
from .contrast import Contrast
from .cube_layer import CubeLayer
from .layers import layer_data, layer_metadata, to_layer
from .panes import add_colour_bar

NAMES = {"L": "L (clean)", "S": "S (stripes)", "Residual": "Residual (D − L − S)"}
SIGNED = {"S": "coolwarm", "Residual": "gray"}  # the parts that are differences, and their colours
TAG = re.compile(
    r" \[(outdated|stopped|provisional|(outdated |provisional )?preview|iteration \d+)\]"
)


def _kind(role: str) -> str:
    """A compared layer, such as "L first", is of the same kind as the live one."""
    return role.split()[0]


def _with_gaps(cube: Cube) -> Cube:
    """With NaN for no-data, which is not drawn. A fill such as -9999 would look like a stripe."""
    if not cube.nodata or np.isnan(cube.nodata):  # a 0 is also where there is no stripe
        return cube

    def compute(window: Window, bands: Array) -> Array:
        return read_valid(cube, window, bands)

    values = LazyCube(cube.data.shape, np.result_type(cube.data.dtype, np.float32), compute)
    return replace(cube, data=values)


class Results(Model):
    """Makes and updates the input's layers by role: "L", "S", "Residual", "L_g", and so on."""

    changed = Signal()  # which layers there are

    def __init__(self, viewer: Viewer, contrast: Contrast, parent: QObject) -> None:
        super().__init__(parent)
        self.layers: dict[str, Image] = {}
        self._viewer, self._contrast = viewer, contrast
        self._input: CubeLayer | None = None
        self._leaving: list[Image] = []

    def owns(self, layer: Layer) -> bool:
        return layer in self.layers.values() or layer in self._leaving

    def set_input(self, input: CubeLayer | None) -> None:
        """Turn to another cube. Unless the layers suit it, they go at the next `sweep_up`."""
        before, self._input = self._input, input
        if not (before and input and before.is_like(input)):
            # Building a layer, with its name and its colour bar, takes napari long.
            stay = PARTS if before and input and before.lies_as(input) else {}
            self._leaving += [layer for role, layer in self.layers.items() if role not in stay]
            self.layers = {role: layer for role, layer in self.layers.items() if role in stay}
        self._relink()

    def show(self, role: str, cube: Cube, window: Window, name: str = "") -> None:
        """Put a lazy cube, which covers a window of the input, in the layer of that role."""
        assert self._input
        if _kind(role) in SIGNED:
            cube = _with_gaps(cube)
        axes, corner = self._input.axes, (window[0].start, window[1].start)
        if (layer := self.layers.get(role)) is None:
            options = self._look(role) | self._input.placement(*corner)
            layer = Layer.create(*layer_data(cube, name or NAMES.get(role, role), axes, **options))
            if _kind(role) in SIGNED:
                add_colour_bar(layer)
            self.adopt(role, layer)
            return
        self.describe(role, cube)
        layer.name = name or layer.name
        data = to_layer(cube.data, axes)
        if not np.array_equal(layer.translate, at := self._input.placement(*corner)["translate"]):
            layer.translate = at
        self._replace_data(layer, data)

    def join_input(self) -> None:
        """Layers that have stayed from another input go over this one, and take on its look."""
        layers = self._viewer.layers
        for role in self.layers.keys() & PARTS if self._input else ():
            assert self._input
            if (at := layers.index(self.layers[role])) < (under := layers.index(self._input.layer)):
                layers.move(at, under + 1)
        with self._contrast.adjusting():
            for name, value in self._look("L").items() if "L" in self.layers else ():
                setattr(self.layers["L"], name, value)

    def describe(self, role: str, cube: Cube) -> None:
        """Record what made a layer, for napari's File menu to save with it."""
        if role in self.layers:
            self.layers[role].metadata.update(layer_metadata(cube))

    def tag(self, roles: Collection[str], tag: str) -> None:
        """Put a word after these layers' names, in place of any earlier one."""
        for role in self.layers.keys() & roles:
            layer = self.layers[role]
            layer.name = TAG.sub("", layer.name) + f" [{tag}]" * bool(tag)

    def adopt(self, role: str, layer: Image) -> None:
        """Add a layer to the viewer without taking the selection, which may be a drawing tool."""
        self.layers[role] = layer
        if self._viewer.canvas.grid.enabled:
            layer.visible = False  # or it would take a pane before it has been given one
        layers = self._viewer.layers
        above = [i for i, other in enumerate(layers) if isinstance(other, Image)]
        selected = list(layers.selection)
        with layers.selection.events.blocker_all():  # or napari would swap its controls twice
            layers.insert(above[-1] + 1, layer)  # under any shapes
            layers.selection = selected
        self._relink()

    def remove(self, *roles: str) -> None:
        if leaving := [self.layers.pop(role) for role in roles if role in self.layers]:
            self._leaving += leaving
            self._relink()
        self.sweep_up()

    def sweep_up(self) -> None:
        """Remove the layers that are no longer wanted; not from within napari's own events."""
        layers = self._viewer.layers
        if leaving := [layer for layer in self._leaving if layer in layers]:
            with layers.batched_update():  # napari collects garbage after each batch
                for layer in leaving:
                    layers.remove(layer)
        self._leaving = []

    def forget(self, layer: Layer) -> None:
        """A layer has left the viewer."""
        if layer in self.layers.values():
            self.layers = {role: other for role, other in self.layers.items() if other is not layer}
            self._relink()

    def update_list(self) -> None:
        """Bring the thumbnails in napari's layer list up to date."""
        for layer in self.layers.values():
            layer.events.thumbnail()

    def _replace_data(self, layer: Image, data: Sliceable) -> None:
        """Spare napari what takes half its time: a repaint for the list, and new slider ranges."""
        with ExitStack() as spared:
            if data.shape == layer.data.shape:
                spared.enter_context(self._viewer.layers.events.blocker())
                if update_ranges := getattr(self._viewer, "_on_layers_change", None):
                    spared.enter_context(layer.events.data.blocker(update_ranges))
            layer.data = data

    def _look(self, role: str) -> dict[str, Any]:
        assert self._input
        if colours := SIGNED.get(_kind(role)):
            colours = "gray" if self._input.layer.rgb else colours
            return {"colormap": colours, "contrast_limits": (-1, 1), "visible": False}
        return {k: getattr(self._input.layer, k) for k in ("colormap", "contrast_limits", "gamma")}

    def _relink(self) -> None:
        kinds = {layer: _kind(role) for role, layer in self.layers.items()}
        alike = [layer for layer, kind in kinds.items() if kind.startswith("L")]
        signed = [layer for layer, kind in kinds.items() if kind in SIGNED]
        self._contrast.set_layers(self._input, alike, signed)
        self.changed.emit()
