"""The layers that show a restoration: one for each part and input, reused by every run."""

from collections.abc import Collection
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from .contrast import Link, band_limits, signed_limits
from .jobs import Model
from .layers import cube_of, layer_data, layer_metadata, to_layer
from .source import Source

PARTS = ("L", "S", "Residual")
SCALES = {"global": "L_g", "local": "L_l", "nonlocal": "L_nl"}
NAMES = {"L": "L (clean)", "S": "S (stripes)", "Residual": "Residual (D − L − S)"}
SIGNED = {"S": "coolwarm", "Residual": "gray"}  # the parts that are differences, and their colours
# The least contrast range of a difference, as a share of the input's. One that is kept for other
# bands must suit them too, should this band have no stripes.
NARROW, WIDE = 0.005, 0.1


def views(step: Any) -> dict[str, Any]:
    """Every part of a step, by role, as lazy cubes."""
    parts = {"L": step.clean_view, "S": step.stripes_view, "Residual": step.residual_view}
    return parts | {SCALES[scale]: view for scale, view in step.scales.items()}


class Results(Model):
    """Makes and updates layers by role: "L", "S", "Residual", "L_g", "Preview", and so on."""

    changed = Signal()  # which layers there are, or how their contrast is set
    updated = Signal()  # what is in L

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.source: Source | None = None
        self.follows_band = False  # whether the contrast is fitted to each band
        self._viewer = viewer
        self._made: dict[Image, dict[str, Image]] = {}
        self._orphans: list[Image] = []
        self._described: dict[str, Any] = {}  # the settings and window in each role's metadata
        self._link = Link(self._keep_contrast)
        self.changed.connect(self.updated)

    @property
    def layers(self) -> dict[str, Image]:
        """The present input's layers, by role."""
        return self._made.get(self.source.layer, {}) if self.source else {}

    @property
    def has_result(self) -> bool:
        """Whether there is an L, other than an empty pane."""
        return "L" in self.layers and not _is_blank(self.layers["L"])

    @property
    def blanks(self) -> list[str]:
        """The roles whose layers are empty panes."""
        return [role for role in PARTS if role in self.layers and _is_blank(self.layers[role])]

    @property
    def band(self) -> int:
        if not self.source:
            return 0
        band = round(self.source.index(self._viewer.dims.point)[0])
        return int(np.clip(band, 0, self.source.shape[2] - 1))

    def view(self, role: str) -> Any:
        """The lazy cube in a layer; None if there is no such layer."""
        return cube_of(self.layers[role]).data if role in self.layers else None

    def owns(self, layer: Any) -> bool:
        return any(layer in made.values() for made in self._made.values())

    def set_source(self, source: Source | None) -> None:
        """Turn to another cube. The layers of the last one stay, hidden."""
        if source:
            for layer in self.layers.values():
                layer.visible = False
            self._link.watch(source.layer)
        self.source, self._described = source, {}
        if source and any(cube_of(v).data.shape != source.shape for v in self.layers.values()):
            del self._made[source.layer]  # the input was cut: its old results become plain layers
        self._relink()
        self.fit_contrast()

    def show(self, role: str, view: Any, settings: Any, window: Any = ()) -> None:
        """Put a lazy cube, the whole or a window, in the layer of that role."""
        if (layer := self.describe(role, view, settings, window)) is not None:
            self._replace_data(layer, to_layer(view))
        if role == "L":
            self.updated.emit()

    def describe(self, role: str, view: Any, settings: Any, window: Any = ()) -> Image | None:
        """Record what made a layer, and return it; or else add it, complete."""
        assert self.source
        if role in self.layers and self._described.get(role) == (settings, window):
            return self.layers[role]
        self._described[role] = (settings, window)
        cube = self.source.cube.crop(*window).with_data(view, settings, _part(role))
        placement = partial(self.source.placement, *(side.start for side in window))
        if (layer := self.layers.get(role)) is not None:
            layer.metadata.update(layer_metadata(cube))
            if window:
                layer.translate = placement()["translate"]
            return layer
        name = NAMES.get(role, role)
        if self._made.keys() - {self.source.layer}:
            name += f" of {self.source.layer.name}"
        data, options, _ = layer_data(cube, name, **self._look(role, view), **placement())
        self.adopt(role, Image(data, **options))
        return None

    def adopt(self, role: str, layer: Image) -> None:
        """Add a layer to the viewer without taking the selection, which may be a drawing tool."""
        assert self.source
        self._made.setdefault(self.source.layer, {})[role] = layer
        self._link.watch(layer)
        self._relink()
        if self._viewer.canvas.grid.enabled:
            layer.visible = False  # or it would take a pane before the stage has given it one
        layers = self._viewer.layers
        above = [i for i, other in enumerate(layers) if isinstance(other, Image)]
        selected = list(layers.selection)
        with layers.selection.events.blocker_all():  # or napari would swap its controls twice
            layers.insert(above[-1] + 1, layer)  # under any shapes
            layers.selection = selected
        self.changed.emit()

    def remove(self, *roles: str) -> None:
        if doomed := [self.layers[role] for role in roles if role in self.layers]:
            with self._viewer.layers.batched_update():  # napari collects garbage after each batch
                for layer in doomed:
                    self.forget(layer)
                    self._viewer.layers.remove(layer)

    def forget(self, layer: Any) -> None:
        """A layer has left the viewer. The results of an input that left become plain layers."""
        for role, made_of_it in self._made.pop(layer, {}).items():
            if role == "Preview" or made_of_it.rgb or _is_blank(made_of_it):
                self._orphans.append(made_of_it)
        for made in self._made.values():
            for role in [role for role, other in made.items() if other is layer]:
                del made[role]
        self._relink()
        self.changed.emit()

    def remove_orphans(self) -> None:
        """What only served a deleted input goes too; but not from within napari's own removal."""
        while self._orphans:
            if (layer := self._orphans.pop()) in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def follow_band(self, follow: bool) -> None:
        self.follows_band = follow
        self.fit_contrast()
        self.changed.emit()

    def fit_contrast(self) -> None:
        """Fit every layer to the band on show, unless the contrast is the user's."""
        if self.source and self.follows_band:
            self._link.share(band_limits(self.source, self.band))
            self.fit_differences()

    def fit_differences(self, filled: Collection[str] = ()) -> None:
        """Panes that were empty and are now `filled` get a contrast even if none follows bands."""
        if self.source:
            least = NARROW if self.follows_band else WIDE
            with self._link.adjusting():
                for role, layer in self.layers.items():
                    wanted = role in filled or (self.follows_band and layer.visible)
                    if wanted and _kind(role) in SIGNED:
                        view = self.view(role)
                        layer.contrast_limits = signed_limits(self.source, view, self.band, least)

    def update_list(self) -> None:
        """Bring the thumbnails in napari's layer list up to date."""
        for layer in self.layers.values():
            layer.events.thumbnail()

    def _replace_data(self, layer: Image, data: Any) -> None:
        """Spare napari what takes half its time: a repaint for the list, and new slider ranges."""
        with ExitStack() as spared:
            if data.shape == layer.data.shape:
                spared.enter_context(self._viewer.layers.events.blocker())
                if update_ranges := getattr(self._viewer, "_on_layers_change", None):
                    spared.enter_context(layer.events.data.blocker(update_ranges))
            layer.data = data

    def _look(self, role: str, view: Any) -> dict[str, Any]:
        assert self.source
        if _kind(role) in SIGNED:
            limits = signed_limits(self.source, view, self.band, WIDE)
            return {"colormap": SIGNED[_kind(role)], "contrast_limits": limits, "visible": False}
        return {k: getattr(self.source.layer, k) for k in ("colormap", "contrast_limits", "gamma")}

    def _relink(self) -> None:
        alike = [v for role, v in self.layers.items() if _kind(role) not in SIGNED and not v.rgb]
        self._link.layers = [self.source.layer, *alike] if self.source else []

    def _keep_contrast(self) -> None:
        if self.follows_band:
            self.follow_band(False)


def _is_blank(layer: Image) -> bool:
    return cube_of(layer).record is None


def _kind(role: str) -> str:
    """A kept layer, such as "S of run 3", is of the same kind as the live one."""
    return role.split()[0]


def _part(role: str) -> str:
    return {"S": "S", "Residual": "residual"}.get(_kind(role), "L")
