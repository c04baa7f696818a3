"""What the canvas shows: one picture or several side by side, in grey or in colour."""

from functools import partial
from typing import NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QCoreApplication, QEvent, QObject, Signal

from ...core.numerics.arrays import Array, Sliceable
from ..work.jobs import Worker
from ..work.messages import Messages
from ..work.model import Model, alarm
from ..work.provisional import Provisional
from ..work.run import PARTS, SCALES, Frame
from . import composite
from .contrast import Contrast
from .cube_layer import CubeLayer
from .events import ViewerEvents
from .panes import Panes
from .results import Results
from .sliders import Sliders

FLIP_KEY = "H"  # hides the result; napari's shapes and labels have taken B
RGB_BEFORE, RGB_AFTER = "RGB of input", "RGB of L"


class Compared(NamedTuple):
    """Result layers that take the place of all others."""

    roles: tuple[str, ...]  # the panes; or in one picture, the one or two to flip between
    names: tuple[str, ...]  # for the caption of one picture


class Display(Model):
    """Arranges the input and its result layers. Every switch is a method, for scripts too."""

    changed = Signal()

    def __init__(
        self, viewer: Viewer, events: ViewerEvents, messages: Messages, parent: QObject
    ) -> None:
        super().__init__(parent)
        self.contrast = Contrast(self)
        self.results = Results(viewer, self.contrast, self)
        self.panes = Panes(viewer, self)
        self.sliders = Sliders(viewer, events, self)
        self.picture: Frame | Provisional | None = None  # what is in the layers
        self.side_by_side = self.shows_before = self.shows_rgb = self.shows_scales = False
        self.rgb_bands: tuple[int, ...] = (0, 0, 0)
        self.pair: tuple[str, ...] = ()  # the roles of layers that stand in for the input and L
        self._pair_title = ""
        self.compared: Compared | None = None
        self._viewer, self._messages = viewer, messages
        self._worker = Worker(messages, self)
        self._input: CubeLayer | None = None
        self._arranged: CubeLayer | None = None  # the input that the canvas is arranged for
        self._tag = ""
        self.closes_up = False  # on a preview, when side by side
        self._empty: list[Image] = []  # panes that wait for a first result
        self._hidden: list[Layer] = []  # the user's layers, which would each take a pane
        self._guests: list[Image] = []  # those that they have since added or shown, which do
        self._regrouped = alarm(self, self._take_in_guests)
        self._turned = alarm(self, self._turn)  # not from within napari's own events
        self.sliders.band_changed.connect(self._follow_band)
        events.slider_moved.connect(self._write_caption)
        events.removed.connect(self.results.forget)
        for signal in (events.added, events.visibility_changed):
            signal.connect(lambda: self._regrouped.start() if self.panes.layers else None)
        events.removals_done.connect(self._close_gaps)

    @property
    def frame(self) -> Frame | None:
        """The picture, unless it is provisional."""
        return self.picture if isinstance(self.picture, Frame) else None

    @property
    def provisional(self) -> Provisional | None:
        return self.picture if isinstance(self.picture, Provisional) else None

    @property
    def bands(self) -> tuple[int, ...]:
        """Those on show."""
        is_colour = self.shows_rgb or (self._input and self._input.layer.rgb)
        return self.rgb_bands if is_colour else (self.sliders.band,)

    @property
    def can_flip(self) -> bool:
        if self.compared:
            return len(self.compared.names) > 1
        return self.picture is not None and "L" in self.results.layers

    def set_input(self, input: CubeLayer | None, frame: Frame | None) -> None:
        """Turn to another cube and its result, and get the last one out of their way."""
        self._worker.cancel()
        self._turned.start()
        self._input, self.picture = input, frame
        self.shows_before = self.shows_rgb = False
        self.pair, self.compared, self._guests = (), None, []
        self.results.set_input(input)
        self.sliders.set_input(input)
        if input:
            self.rgb_bands = composite.default_bands(input.source.cube)

    def show(self, picture: Frame | Provisional | None) -> None:
        """Update the layers. Only another run touches what is visible."""
        before, earlier, self.picture = self.frame, self.picture, picture
        frame = self.frame
        is_new = not (frame and before and frame.run is before.run)
        if self._turned.isActive() or not (picture or earlier):
            return
        if frame and before and frame.step is before.step and self.can_flip:  # the run has ended
            for role, cube in frame.cubes().items():
                self.results.describe(role, cube)
            return
        roles = set(self.results.layers)
        self._fill()
        self.shows_before &= bool(self.compared) or not is_new
        if is_new or roles != set(self.results.layers):
            self._arrange()
        if is_new or (frame and frame.is_last):  # earlier iterations keep the latest one's scale
            self.contrast.fit_differences()

    def tag(self, tag: str) -> None:
        """Say on the layers what sets them apart from the present settings' result, if any."""
        self._tag = tag
        self.results.tag([*PARTS, *SCALES.values(), RGB_AFTER, *self.pair[1:]], tag)
        self._write_caption()

    def switch(self, **switches: bool) -> None:
        """Set any of `side_by_side`, `shows_before`, `shows_rgb` and `shows_scales`."""
        different = {name: on for name, on in switches.items() if getattr(self, name) != on}
        for name, on in different.items():
            setattr(self, name, on)
        self.pair = () if self.shows_rgb else self.pair
        self.compared = None if self.shows_rgb or self.pair else self.compared
        self._guests = self._guests if self.side_by_side else []
        if not self._turned.isActive():
            if different.keys() - {"shows_before"}:
                self._fill()
            self._arrange()

    def show_pair(self, roles: tuple[str, ...], title: str = "") -> None:
        """Show two of the `results`, before and after, in place of the input and L; () ends it."""
        self.pair, self._pair_title = roles, title
        self.tag(self._tag)
        self.switch(shows_rgb=self.shows_rgb and not roles)

    def show_compared(self, compared: Compared | None, side_by_side: bool | None = None) -> None:
        """None ends that."""
        is_apart = self.side_by_side if side_by_side is None else side_by_side
        if (compared, is_apart) != (self.compared, self.side_by_side):
            self.compared, self.pair = compared, () if compared else self.pair
            self.switch(side_by_side=is_apart, shows_rgb=self.shows_rgb and not compared)

    def flip(self) -> None:
        """Between before and after, in one picture."""
        if self.can_flip:
            self.switch(side_by_side=False, shows_before=not self.shows_before)

    def set_rgb_bands(self, bands: tuple[int, ...]) -> None:
        self.rgb_bands = bands
        self._compose()
        self.changed.emit()

    def go_to_band(self, band: int) -> None:
        self.pair = ()
        self.switch(shows_rgb=False)
        self.sliders.go_to_band(band)

    def _turn(self) -> None:
        input, previous = self._input, self._arranged
        self._arranged = input
        with self.panes.at_once():
            self.results.sweep_up()
            if input and not (previous and previous.layer is input.layer):
                self._clear_the_way(input.layer, previous.layer if previous else None)
            self._fill()
            self.results.join_input()
        self._arrange()
        self.contrast.fit()
        if input and not (previous and previous.source.shape[:2] == input.source.shape[:2]):
            self.panes.fit()

    def _clear_the_way(self, layer: Image, previous: Image | None) -> None:
        """Hide the last input, and any cube of another size, which would stretch the sliders."""
        layers = self._viewer.layers
        for other in layers:
            is_cube = isinstance(other, Image) and other.ndim > 2
            if other is previous or (is_cube and other.data.shape != layer.data.shape):
                other.visible = False
                self._hidden = [hidden for hidden in self._hidden if hidden is not other]
        if layers.selection.active in (previous, None):
            layers.selection.active = layer

    def _close_gaps(self) -> None:
        """After the user has deleted layers."""
        if any(pane not in self._viewer.layers for pane in self.panes.layers):
            self.switch()

    def _take_in_guests(self) -> None:
        """The user has added, shown or hidden a layer while there are panes."""
        panes, shown = self.panes.layers, [layer for layer in self._viewer.layers if layer.visible]
        if self._turned.isActive() or not (panes and self._input) or {*shown} == {*panes}:
            return
        if not all(isinstance(layer, Image) for layer in shown):  # which is to lie over a picture
            self.switch(side_by_side=False)
            return
        own = [self._input.layer, *self.results.layers.values()]
        self._guests = [layer for layer in shown if layer not in own]
        with self.panes.rearranging(shown if len(shown) > 1 else [], self._input.layer):
            self.side_by_side = len(shown) > 1
        self.changed.emit()

    def _fill(self) -> None:
        """Give every layer that is wanted the frame, and remove those that are not."""
        results, input, frame = self.results, self._input, self.picture
        if input and frame:
            cubes, window = frame.cubes(), frame.window
            wants_residual = self.side_by_side or frame.is_preview or "Residual" in results.layers
            scales = [role for role in SCALES.values() if self.shows_scales and role in cubes]
            roles = ["L", "S", *["Residual"] * wants_residual, *scales]
        elif input and self.side_by_side:
            # Empty panes, so that a first run has no layers to wait for.
            blank = input.source.cube.with_data(
                np.broadcast_to(np.float32("nan"), input.source.shape)
            )
            cubes, window, roles = dict.fromkeys(PARTS, blank), input.source.whole, list(PARTS)
        else:
            roles = []
        results.remove(*({*PARTS, *SCALES.values()} - set(roles)))
        for role in roles:
            is_new = role not in results.layers
            if is_new and role == "S" and not self.side_by_side:
                # Adding a layer is slow, and the first picture need not wait for a hidden one.
                QCoreApplication.sendPostedEvents(None, QEvent.Type.UpdateRequest)
            results.show(role, cubes[role], window)
            if is_new:
                self._empty.append(results.layers[role])
        if self._empty:
            self.contrast.fit_differences(self._empty)
        self._empty = [] if frame else [results.layers[role] for role in roles]
        self.tag(self._tag)
        self._compose()

    def _arrange(self) -> None:
        """Show and hide layers to suit the switches."""
        input, layers = self._input, self.results.layers
        shown = [layers[role] for role in self._roles() if role in layers]
        if input and not ((self.shows_rgb or self.pair or self.compared) and shown):
            shown.insert(0, input.layer)
        self._guests = [layer for layer in self._guests if layer in self._viewer.layers]
        shown += self._guests
        panes = shown if self.side_by_side and len(shown) > 1 else []
        ours = [input.layer, *layers.values(), *self._guests] if input else []
        is_preview = self.picture and self.picture.is_preview
        is_close_up = panes and self.closes_up and is_preview and "L" in layers
        subject = layers["L"] if is_close_up else input and input.layer
        with self.panes.rearranging(panes, subject):
            self._set_others_aside(ours if panes else None)
            if len(shown) > 1 or (ours and (self.shows_before or self.compared)):
                self._uncover(ours)
            wrong = [layer for layer in ours if layer.visible != (layer in shown)]
            for layer in wrong:
                layer.visible = not layer.visible
        if wrong:
            self.contrast.fit_differences()
        self._write_caption()
        self.changed.emit()

    def _roles(self) -> list[str]:
        """What is on show besides the input, from the first pane, or the lowest layer, on."""
        if compared := self.compared:
            one = compared.roles[0 if self.shows_before else len(compared.names) - 1]
            return list(compared.roles) if self.side_by_side else [one]
        if pair := [RGB_BEFORE, RGB_AFTER] if self.shows_rgb else list(self.pair):
            return pair if self.side_by_side or not self.shows_before else pair[:1]
        if self.side_by_side:
            return ["L", *(SCALES.values() if self.shows_scales else ("S", "Residual"))]
        return [] if self.shows_before else ["L"]

    def _follow_band(self) -> None:
        self.contrast.set_band(self.sliders.band)

    def _write_caption(self) -> None:
        """The band and its wavelength, and which side of a flip is on show."""
        words = []
        if input := self._input:
            bands = self.rgb_bands if self.shows_rgb else [self.sliders.band] * (input.ndim - 2)
            words = [input.source.band_label(band) for band in bands]
            words = [self._pair_title] if self.pair else words
            words += [input.time_label] if input.point else []
            if self.sliders.is_beyond_input and not self.shows_rgb:
                words = [f"The input ends at band {input.source.shape[2] - 1}"]
            elif self.compared:
                words += [self.compared.names[0 if self.shows_before else -1]] * (
                    not self.side_by_side
                )
            elif self.can_flip and not self.side_by_side:
                words.append("before" if self.shows_before else "after")
                words += [self._tag] if self._tag and not self.shows_before else []
            elif self.provisional:
                words.append(self._tag)
        self.panes.caption("  |  ".join(words))

    def _compose(self) -> None:
        input, frame = self._input, self.picture
        if not (input and self.shows_rgb):
            self._worker.cancel()
            self.results.remove(RGB_BEFORE, RGB_AFTER)
            return
        cubes: dict[str, Sliceable] = {RGB_BEFORE: input.source.cube.data}
        if frame:
            cubes[RGB_AFTER] = frame.cubes()["L"].data
        else:
            self.results.remove(RGB_AFTER)
        window = frame.window if frame else input.source.whole
        work = partial(composite.composites, input.source, cubes, self.rgb_bands)
        show = partial(self._show_rgb, input, {RGB_AFTER: (window[0].start, window[1].start)})
        self._worker.start("rgb", work, show, self._messages.complain)

    def _show_rgb(
        self, input: CubeLayer, corners: dict[str, tuple[int, int]], pictures: dict[str, Array]
    ) -> None:
        for role, picture in pictures.items():
            placement = input.placement(*corners.get(role, (0, 0)), ndim=2)
            if (layer := self.results.layers.get(role)) is not None:
                layer.data, layer.translate = picture, placement["translate"]
            else:
                self.results.adopt(role, Image(picture, name=role, rgb=True, **placement))
        self.tag(self._tag)
        self._arrange()

    def _set_others_aside(self, ours: list[Image] | None) -> None:
        if ours is None:
            for layer in self._hidden:
                layer.visible = layer in self._viewer.layers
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
            is_cube = isinstance(layer, Image) and layer.ndim >= min(ours[0].ndim, 3)
            if is_cube and layer.visible and layer not in ours:
                layer.visible = False
