"""Where the stripes are, by line and band, beside each band's noise level."""

from functools import partial

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF

from ....core.inputs.marks import BAD, KEEP, Marks
from ....core.numerics.arrays import Array
from ....core.pipeline.placing import lines_of
from ...canvas.marker import LINES
from ...canvas.tint import COLOURS
from ...work.jobs import Checkpoint
from ...work.scoring import Scorer
from ...work.stripe_map import StripeMap, line_name, marked_lines
from ...workspace import Workspace
from ..controls import Note, button, save_with_dialog
from .bands import BandShades
from .chart import BLUE, curve, marker, name_image, set_curve
from .panel import Measurement, Panel


class StripesPanel(Panel):
    hint = "Press Run to map the stripes."

    def __init__(self, workspace: Workspace) -> None:
        triggers = (workspace.estimator.changed, workspace.frame_changed, workspace.runner.changed)
        super().__init__(workspace, *triggers, workspace.marking.changed, workspace.marker.changed)
        self.map = self.chart.add("Column", "Band")
        self.image, self.bar = self.chart.add_image(self.map, "inferno")
        name_image(self.image, self.bar, "Mean |S| in σ")
        # As thick lines, since one element is smaller than a pixel of the screen.
        pens = {
            verdict: pg.mkPen(COLOURS[verdict, :3].tolist(), width=4) for verdict in (BAD, KEEP)
        }
        self.marked = {v: pg.PlotCurveItem(pen=pen, connect="pairs") for v, pen in pens.items()}
        for lines in self.marked.values():
            self.map.vb.addItem(lines, ignoreBounds=True)
        self.noise_plot = self.chart.add("Noise σ", "Band")
        self.noise_plot.setYLink(self.map)
        self.chart.ci.layout.setColumnStretchFactor(0, 5)
        self.chart.ci.layout.setColumnStretchFactor(1, 2)
        self.noise = curve(self.noise_plot, BLUE)
        self.markers = [marker(plot, angle=0) for plot in self.chart.plots]
        self.shades = [BandShades(workspace, p, self, upright=True) for p in self.chart.plots]
        self.stripes: StripeMap | None = None
        self._extent = QRectF()
        workspace.inputs.chosen.connect(self._forget_zoom)
        self.origin = Note()
        tip = "Show the band whose stripes stand out most from its scene."
        self.worst = button("Go to worst band", tip, self._go_to_worst)
        tip = "Save the list of striped and dead detector elements as CSV."
        self.export = button("Export elements…", tip, self._export)
        self.add_controls(self.worst, self.export, self.origin)
        self.chart_controls += [self.worst, self.export]
        self.chart.clicked.connect(self._click)
        workspace.display.sliders.band_changed.connect(self._mark_band)

    def measurement(self) -> Measurement[tuple[StripeMap, Array]] | None:
        measure, marks = self._stripes(), self.workspace.marking.marks
        if measure is None or marks is None:
            return None
        shown = marks if self.workspace.marker.shows_marks else Marks(marks.shape)
        return partial(_with_marks, measure, shown)

    def _stripes(self) -> Measurement[StripeMap] | None:
        workspace, frame = self.workspace, self.workspace.shown
        # Going through all of a large S after every iteration would slow the run down.
        if (
            frame
            and workspace.runner.is_working
            and Scorer(frame.source, frame.run.window).is_partial
        ):
            frame = None
        known = workspace.estimator.stripe_map
        self.origin.say(f"From the S of {frame.title}" if frame else "As estimated" * bool(known))
        if frame and not (known := frame.run.stripe_map if frame.is_last else None):
            parts = frame.source, frame.estimates, frame.step.stripes_view, frame.run.window
            return partial(StripeMap.measured, *parts)
        return (lambda checkpoint: known) if known else None

    def draw(self, measured: tuple[StripeMap, Array]) -> None:
        stripes, verdicts = measured
        self.stripes, strength, estimates = stripes, stripes.strength, stripes.estimates
        (count, bands), left = strength.shape, stripes.first - 0.5
        self.image.setImage(strength, autoLevels=False)
        self.image.setRect(extent := QRectF(left, -0.5, count, bands))
        for verdict, lines in self.marked.items():
            line, edge = np.nonzero(np.diff(verdicts == verdict, prepend=False, append=False))
            lines.setData(line + stripes.first, edge - 0.5, connect="pairs")
        for shades in self.shades:
            shades.place(np.arange(bands))
        self.bar.setLevels((0, max(float(np.percentile(strength, 99.8)), 0.5)))
        self.map.setLabel("bottom", line_name(lines_of(estimates)).capitalize())
        if extent != self._extent:  # else the zoom stays
            self._extent = extent
            self.map.setRange(extent, padding=0)
        set_curve(self.noise_plot, self.noise, estimates.noise, np.arange(bands))
        highest = float(np.nan_to_num(estimates.noise).max()) or 1
        self.noise_plot.setXRange(0, highest)
        middle = float(f"{highest / 2:.1g}")  # the plot is too narrow for more labels
        self.noise_plot.getAxis("bottom").setTicks([[(0, "0"), (middle, f"{middle:g}")]])
        self._mark_band()

    def _mark_band(self) -> None:
        for line in self.markers:
            line.setValue(self.workspace.display.sliders.band)

    def _forget_zoom(self) -> None:
        self.stripes, self._extent = None, QRectF()

    def _click(self, plot: pg.PlotItem, x: float, y: float) -> None:
        """Go to the band. With a tool for lines in hand, mark the one that was clicked."""
        workspace, stripes = self.workspace, self.stripes
        if not (stripes and (source := workspace.source)):
            return
        band = int(np.clip(round(y), 0, source.shape[2] - 1))
        workspace.display.go_to_band(band)
        if plot is self.map and workspace.marker.tool in LINES:
            lines = lines_of(stripes.estimates)
            if 0 <= round(x) < lines.count:
                line = lines.labels(*source.whole) == round(x)
                workspace.marking.mark(line, [band], f"{line_name(lines)} {round(x)}")

    def _go_to_worst(self) -> None:
        if self.stripes:
            self.workspace.display.go_to_band(self.stripes.worst_band)

    def _export(self) -> None:
        if self.stripes and (source := self.workspace.source):
            write = partial(self.stripes.export, wavelengths=source.cube.wavelengths)
            save_with_dialog(self, "detector-elements.csv", write, self.workspace.messages)


def _with_marks(
    measure: Measurement[StripeMap], marks: Marks, checkpoint: Checkpoint
) -> tuple[StripeMap, Array]:
    stripes = measure(checkpoint)
    verdicts = marked_lines(marks, lines_of(stripes.estimates), checkpoint)
    return stripes, verdicts[stripes.first : stripes.first + len(stripes.size)]
