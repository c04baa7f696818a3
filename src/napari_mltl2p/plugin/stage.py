"""What the canvas shows: one picture or several side by side, in grey or in colour."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QCoreApplication, QEvent, QObject, Signal

from . import composite
from .jobs import Lane, Model, alarm
from .results import PARTS, SCALES, Results, views
from .runner import Run
from .source import Source

RGB_BEFORE, RGB_AFTER = "RGB of input", "RGB of L"
FONT_SIZE = 8


class Stage(Model):
    """Arranges the input and its result layers. Every switch is a method, for scripts too."""

    changed = Signal()
    failed = Signal(str)

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.results = Results(viewer, self)
        self.run: Run | None = None
        self.side_by_side = self.shows_before = self.shows_rgb = self.shows_scales = False
        self.rgb_bands: tuple[int, ...] = (0, 0, 0)
        self.lane = Lane(self)
        self._viewer = viewer
        self._hidden: list[Any] = []  # the user's layers, which would each take a pane
        self._panes: list[Image] = []
        self._turned = alarm(self, self._keep_panes)  # not from within napari's adding of a layer

    @property
    def can_flip(self) -> bool:
        return self.results.has_result or "Preview" in self.results.layers

    def set_source(self, source: Source | None) -> None:
        """Turn to another cube, and get the last one out of its way."""
        self.lane.cancel()
        previous = self.results.source
        same = bool(source and previous and source.is_like(previous))
        empty_panes = [] if same else self.results.blanks
        self.results.remove("Preview", RGB_BEFORE, RGB_AFTER, *SCALES.values(), *empty_panes)
        self.results.set_source(source)
        self.run, self.shows_before, self.shows_rgb = None, False, False
        self._turned.start(0)
        if source:
            self.rgb_bands = composite.default_bands(source.cube)
        if source and previous and previous.layer is not source.layer:
            previous.layer.visible = False
            if self._viewer.layers.selection.active is previous.layer:
                self._viewer.layers.selection.active = source.layer
        self.arrange()
        if source and previous and previous.shape != source.shape:
            self.go_to_band(self.results.band)  # the slider may be beyond this cube's last band
            self._viewer.fit_to_view(layers=[source.layer])

    def show(self, run: Run) -> None:
        """Update the layers. Only a new run touches what is visible."""
        is_new, self.run = run is not self.run, run
        before, blanks = set(self.results.layers), self.results.blanks
        self._fill()
        if is_new:
            self.shows_before = False
        if is_new or before != set(self.results.layers):
            self.arrange()
        if blanks:
            self.results.fit_differences(blanks)

    def finish(self, run: Run) -> None:
        """The run has come to its own end, so its layers record its settings in full."""
        for role, view in views(run.step).items():
            if role in self.results.layers:
                self.results.describe(role, view, run.settings)
        self.results.fit_differences()

    def show_preview(self, step: Any, window: tuple[slice, slice]) -> None:
        self.results.show("Preview", step.clean_view, step.settings, window)
        self.switch(side_by_side=False, shows_rgb=False, shows_before=False)

    def keep(self, run: Run) -> None:
        """Give a run layers of its own, which later runs leave alone, and show them."""
        for role in ("S", "L"):
            name = f"{role} of run {run.number}"
            self.results.show(name, views(run.step)[role], run.settings_so_far)
        self.switch(side_by_side=True, shows_rgb=False)

    def switch(self, **switches: bool) -> None:
        """Set any of `side_by_side`, `shows_before`, `shows_rgb` and `shows_scales`."""
        different = {name: on for name, on in switches.items() if getattr(self, name) != on}
        for name, on in different.items():
            setattr(self, name, on)
        if different.keys() - {"shows_before"}:
            self._fill()
        self.arrange()

    def flip(self, *_: Any) -> None:
        """Between before and after, in one picture."""
        if self.can_flip:
            self.switch(side_by_side=False, shows_before=not self.shows_before)

    def set_rgb_bands(self, bands: tuple[int, ...]) -> None:
        self.rgb_bands = bands
        self._compose()
        self.changed.emit()

    def go_to_band(self, band: int) -> None:
        if source := self.results.source:
            self.switch(shows_rgb=False)
            self._viewer.dims.set_point(self._viewer.dims.ndim - 3, source.band_position(band))

    def parts(self) -> dict[str, Image]:
        """L, S and the residual as layers, to be saved."""
        if self.run and self.run.step:
            for role in [role for role in PARTS if role not in self.results.layers]:
                self.results.show(role, views(self.run.step)[role], self.run.settings_so_far)
        layers = self.results.layers
        return {role: layers[role] for role in PARTS if role in layers and self.results.has_result}

    def label(self) -> None:
        """Write the band and its wavelength on the canvas."""
        source, text = self.results.source, self._viewer.canvas.overlays.text
        if source:
            bands = self.rgb_bands if self.shows_rgb else [self.results.band]
            words = [source.band_label(band).strip() for band in bands]
            if (
                source.index(self._viewer.dims.point)[0] > source.shape[2] - 0.5
                and not self.shows_rgb
            ):
                words = [f"The input ends at band {source.shape[2] - 1}"]
            elif not self.side_by_side and self.can_flip:
                words.append("before" if self.shows_before else "after")
            text.update(
                {
                    "text": "  |  ".join(words),
                    "position": "bottom_left",
                    "box": True,
                    "font_size": FONT_SIZE,
                }
            )
        text.visible = source is not None

    def prepare_panes(self) -> None:
        """Lay out empty panes for a first run to fill, which then has no layers to wait for."""
        if source := self.results.source:
            blank = np.broadcast_to(np.float32(np.nan), source.shape)
            for role in [role for role in PARTS if role not in self.results.layers]:
                self.results.show(role, blank, None)
            self.switch(side_by_side=True)

    def close_gaps(self) -> None:
        """After the user has deleted layers."""
        self.results.remove_orphans()
        if any(pane not in self._viewer.layers for pane in self._panes):
            self.arrange()

    def arrange(self) -> None:
        """Show and hide layers to suit the switches."""
        source, layers = self.results.source, self.results.layers
        shown = [layers[role] for role in self._roles() if role in layers]
        if source and not (self.shows_rgb and shown):
            shown.insert(0, source.layer)
        panes = shown if self.side_by_side and len(shown) > 1 else []
        with _SteadyView(self._viewer, source if panes != self._panes else None):
            ours = [source.layer, *layers.values()] if source else []
            self._set_others_aside(ours if panes else None)
            if len(shown) > 1 or self.shows_before:
                self._uncover(ours)
            wrong = [layer for layer in ours if layer.visible != (layer in shown)]
            for layer in wrong:
                layer.visible = not layer.visible
            if panes != self._panes:
                self._lay_out(panes)
        if wrong:
            self.results.fit_differences()
        self.label()
        self.changed.emit()

    def _keep_panes(self) -> None:
        if self.side_by_side and "L" not in self.results.layers:
            self.prepare_panes()

    def _roles(self) -> list[str]:
        """What is on show besides the input, from the first pane, or the lowest layer, on."""
        if self.shows_rgb:
            both = self.side_by_side or not self.shows_before
            return [RGB_BEFORE, RGB_AFTER] if both else [RGB_BEFORE]
        if self.side_by_side:
            kept = [role for role in self.results.layers if role.startswith("L of run")]
            return ["L", *(SCALES.values() if self.shows_scales else ("S", "Residual")), *kept]
        return [] if self.shows_before else ["L", "Preview"]

    def _fill(self) -> None:
        """Give every layer that is wanted the latest step, and remove those that are not."""
        parts = views(self.run.step) if self.run and self.run.step else {}
        scales = [role for role in SCALES.values() if self.shows_scales and role in parts]
        self.results.remove(*(set(SCALES.values()) - set(scales)))
        residual = self.side_by_side or "Residual" in self.results.layers
        if self.run and parts:
            settings = self.run.settings_so_far
            self.results.show("L", parts["L"], settings)
            if "S" not in self.results.layers and not self.side_by_side:
                # Adding a layer is slow, and the first picture need not wait for a hidden one.
                QCoreApplication.sendPostedEvents(None, QEvent.Type.UpdateRequest)
            for role in ["S", *["Residual"] * residual, *scales]:
                self.results.show(role, parts[role], settings)
        self._compose()

    def _compose(self) -> None:
        source = self.results.source
        if not (source and self.shows_rgb):
            self.lane.cancel()
            self.results.remove(RGB_BEFORE, RGB_AFTER)
            return
        cubes = {RGB_BEFORE: source.cube.data}
        if self.results.has_result:
            cubes[RGB_AFTER] = self.results.view("L")
        work = partial(composite.composites, source, cubes, self.rgb_bands)
        self.lane.start("rgb", work, partial(self._show_rgb, source), self.failed.emit)

    def _show_rgb(self, source: Source, pictures: dict[str, np.ndarray]) -> None:
        for role, picture in pictures.items():
            if role in self.results.layers:
                self.results.layers[role].data = picture
            else:
                placement = source.placement(ndim=2)
                self.results.adopt(role, Image(picture, name=role, rgb=True, **placement))
        self.arrange()

    def _set_others_aside(self, ours: list[Image] | None) -> None:
        if ours is None:
            for layer in self._hidden:
                layer.visible = layer in self._viewer.layers and not self.results.owns(layer)
            self._hidden = []
            return
        self._hidden = [v for v in self._hidden if v in self._viewer.layers and v not in ours]
        for layer in self._viewer.layers:
            if layer.visible and layer not in ours:
                layer.visible = False
                self._hidden.append(layer)

    def _uncover(self, ours: list[Image]) -> None:
        """Hide other cubes that lie over the input, where they would pass for before or after."""
        layers = self._viewer.layers
        for layer in list(layers)[layers.index(ours[0]) :]:
            if isinstance(layer, Image) and layer.ndim > 2 and layer.visible and layer not in ours:
                layer.visible = False

    def _lay_out(self, panes: list[Image]) -> None:
        for layer in {*self._panes, *panes}:
            layer.name_overlay.update(
                {"visible": layer in panes, "box": True, "font_size": FONT_SIZE}
            )
        self._panes = panes
        layers = self._viewer.layers
        for earlier, later in pairwise(panes):
            if layers.index(later) < layers.index(earlier):
                layers.move(layers.index(later), layers.index(earlier) + 1)
        grid = self._viewer.canvas.grid
        if panes:
            grid.update({"stride": 1, "shape": (-1, -1), "spacing": 4})
        grid.enabled = bool(panes)


class _SteadyView:
    """Across a change of panes, keeps a close-up as it is, and a whole picture whole."""

    def __init__(self, viewer: Any, source: Source | None) -> None:
        # Fitted to the input alone, since napari would count hidden cubes too.
        self._viewer, self._layers = viewer, [source.layer] if source else []

    def __enter__(self) -> None:
        if self._layers:
            camera = self._viewer.scene.camera
            self._view = {"zoom": camera.zoom, "center": camera.center}
            self._viewer.fit_to_view(layers=self._layers)
            self._was_whole = self._view["zoom"] <= 1.03 * camera.zoom

    def __exit__(self, *_: object) -> None:
        if self._layers and self._was_whole:
            self._viewer.fit_to_view(layers=self._layers)
        elif self._layers:
            self._viewer.scene.camera.update(self._view)
