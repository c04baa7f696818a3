"""A further output of the run on show, such as its uncertainty, as a layer beside L."""

import numpy as np
from napari.layers import Image
from napari.utils import Colormap
from qtpy.QtCore import QObject, Signal

from ...core.pipeline.outputs import OUTPUTS, Flag, Output
from ...core.pipeline.step import Step
from ...io import Cube
from ...lab.cubes import central
from ..work.assessor import Assessor
from ..work.model import Model, alarm
from ..work.run import PARTS, Frame
from .display import Compared, Display
from .inputs import Inputs
from .layers import cube_of
from .panes import add_colour_bar

FURTHER = {o.label: o for o in OUTPUTS.values() if o.name not in PARTS.values()}  # by role
ORDINARY = "#202020"  # just off the canvas's black
RATIO_LIMIT = 5  # times the noise
SAMPLED_PIXELS = 256**2
FLAG_COLOURS = dict(
    zip(Flag, ("#2f9bea", "#e5534b", "#f0e442", "#00a67d", "#cc79a7", "#707070"), strict=True)
)


def _flag_colours() -> Colormap:
    """A value with several flags has the colour of its first."""
    values = range(2 ** len(Flag))
    colours = [next((c for flag, c in FLAG_COLOURS.items() if v & flag), ORDINARY) for v in values]
    return Colormap(colours, name="flags", interpolation="zero")


class OutputLayer(Model):
    """It is empty while the output of what is on show is not there, and never another's."""

    changed = Signal()

    def __init__(
        self, inputs: Inputs, display: Display, assessor: Assessor, parent: QObject
    ) -> None:
        super().__init__(parent)
        self.output: Output | None = None
        self._inputs, self._display, self._assessor = inputs, display, assessor
        self._step: Step | None = None  # whose output the layer holds
        self._is_shown = False
        self._later = alarm(self, self._catch_up)  # not from within napari's own events
        for signal in (display.changed, display.results.changed, assessor.changed):
            signal.connect(self.follow)
        display.sliders.band_changed.connect(self._fit_contrast)

    @property
    def is_waiting(self) -> bool:
        return self._step is None

    def show(self, label: str) -> None:
        """One of `FURTHER`."""
        self.hide()
        self.output = FURTHER[label]
        self._catch_up()

    def hide(self) -> None:
        if output := self.output:
            is_ours, self.output = self._display.compared == _beside_clean(output), None
            self._step, self._is_shown = None, False
            if is_ours:
                self._display.show_compared(None)
            self._display.results.remove(output.label)
            self.changed.emit()

    def follow(self) -> None:
        """The picture may be another."""
        if self.output:
            self._later.start()

    def _catch_up(self) -> None:
        output, display, frame = self.output, self._display, self._display.frame
        if not output:
            return
        is_there = display.compared == _beside_clean(output) and self._layer is not None
        if not (self._inputs.current and display.picture) or (self._is_shown and not is_there):
            self.hide()
            return
        step = frame.step if frame and self._is_ready(frame, output) else None
        if step is not self._step or not self._is_shown:
            self._step, self._is_shown = step, True
            self._draw(output, frame if step else None)
            self.changed.emit()

    def _is_ready(self, frame: Frame, output: Output) -> bool:
        if frame.run.status == "running":  # its steps pass too quickly for slow work
            return frame.step.has(output.name)
        return self._assessor.prepare(frame.step, output.name)

    def _draw(self, output: Output, frame: Frame | None) -> None:
        assert self._inputs.current
        source, is_new = self._inputs.current.source, self._layer is None
        if frame:
            cube, window = frame.described(frame.step.view(output.name), output.name), frame.window
        else:
            nothing = np.uint8(0) if output.kind == "bits" else np.float32("nan")
            cube, window = Cube(np.broadcast_to(nothing, source.shape)), source.whole
        self._display.results.show(output.label, cube, window)
        if is_new and (layer := self._layer) is not None:
            layer.gamma = 1
            if output.kind == "bits":
                layer.colormap = _flag_colours()
                layer.contrast_limits = -0.5, 2 ** len(Flag) - 0.5
            else:
                layer.colormap = "coolwarm" if output.kind == "ratio" else "viridis"
                layer.contrast_limits = -RATIO_LIMIT, RATIO_LIMIT
                add_colour_bar(layer)
        self._fit_contrast()
        self._display.show_compared(_beside_clean(output))

    @property
    def _layer(self) -> Image | None:
        return self._display.results.layers.get(self.output.label) if self.output else None

    def _fit_contrast(self) -> None:
        """An error has its band's units; the other outputs keep one scale."""
        layer, output = self._layer, self.output
        if layer is None or not (self._step and output and output.kind == "difference"):
            return
        data = cube_of(layer).data
        values = np.asarray(data[*central(data.shape, SAMPLED_PIXELS), self._display.bands[0]])
        known = values[np.isfinite(values)]
        is_unset = layer.contrast_limits[0] < 0
        if known.size and (is_unset or self._display.contrast.follows_band):
            layer.contrast_limits = 0, float(np.percentile(known, 99.5)) or 1


def _beside_clean(output: Output) -> Compared:
    return Compared(("L", output.label), ("L", output.label))
