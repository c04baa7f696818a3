"""Where the stripes are, by column and band, beside each band's noise level."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QRectF
from scipy import sparse

from ..jobs import Checkpoint
from ..parts import button, row, save_with_dialog
from ..source import Source, row_blocks
from ..tables import fibre_name, write_elements
from ..workspace import Workspace
from .chart import BLUE, Panel, curve, marker, set_curve


class StripesPanel(Panel):
    hint = "Press Run to map the stripes."

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace, workspace.estimator.changed, workspace.stage.results.updated)
        self.map = self.chart.add("Column", "Band")
        self.image, self.bar = self.chart.add_image(self.map, "inferno")
        self.bar.axis.setLabel("Mean |S| in σ")
        self.noise_plot = self.chart.add("Noise σ", "Band")
        self.noise_plot.setYLink(self.map)
        self.chart.ci.layout.setColumnStretchFactor(0, 5)
        self.chart.ci.layout.setColumnStretchFactor(1, 2)
        self.noise = curve(self.noise_plot, BLUE)
        self.markers = [marker(plot, angle=0) for plot in self.chart.plots]
        self.strength: Any = None
        self._estimates: Any = None
        tip = "Show the band whose stripes stand out most from its scene."
        self.worst = button("Go to worst band", tip, self._go_to_worst)
        tip = "Save the list of striped and dead detector elements as CSV."
        self.export = button("Export elements…", tip, self._export)
        controls = row(self.worst, self.export)
        controls.addStretch()
        self.body.addLayout(controls)
        self.chart_controls += [self.worst, self.export]
        self.chart.clicked.connect(self._go_to_band)
        workspace.watcher.band_changed.connect(self._mark_band)

    def measurement(self) -> Callable[[Checkpoint], Any] | None:
        workspace, estimates = self.workspace, self.workspace.estimator.estimates
        run, meter = workspace.shown, workspace.meter
        # Going through all of a large S after every iteration would slow the run down.
        too_costly = workspace.runner.is_working and meter and meter.is_partial
        stripes = run.step.stripes_view if run and not too_costly else None
        if run and stripes is not None:
            estimates = run.estimates
        if not (workspace.source and estimates):
            return None
        if stripes is None and not estimates.survey.extensions.offsets:
            return None
        return partial(_strength, workspace.source, stripes, estimates)

    def draw(self, measured: tuple[np.ndarray, Any]) -> None:
        strength, estimates = measured
        self.strength, self._estimates = measured
        fibres, bands = strength.shape
        self.image.setImage(strength, autoLevels=False)
        self.image.setRect(QRectF(-0.5, -0.5, fibres, bands))
        self.bar.setLevels((0, max(float(np.percentile(strength, 99.8)), 0.5)))
        self.map.setLabel("bottom", fibre_name(estimates.angle).capitalize())
        self.map.setRange(xRange=(-0.5, fibres - 0.5), yRange=(-0.5, bands - 0.5), padding=0)
        set_curve(self.noise_plot, self.noise, estimates.noise, np.arange(bands))
        highest = float(np.nan_to_num(estimates.noise).max()) or 1
        self.noise_plot.setXRange(0, highest)
        middle = float(f"{highest / 2:.1g}")  # the plot is too narrow for more labels
        self.noise_plot.getAxis("bottom").setTicks([[(0, "0"), (middle, f"{middle:g}")]])
        self._mark_band()

    def _mark_band(self) -> None:
        for line in self.markers:
            line.setValue(self.workspace.stage.results.band)

    def _go_to_band(self, plot: Any, x: float, y: float) -> None:
        if source := self.workspace.source:
            self.workspace.stage.go_to_band(int(np.clip(round(y), 0, source.shape[2] - 1)))

    def _go_to_worst(self) -> None:
        if self.strength is not None:
            sizes = np.linalg.norm(self.strength, axis=0) * self._estimates.noise
            visible = sizes / np.maximum(self._estimates.spread, np.finfo(float).tiny)
            self.workspace.stage.go_to_band(int(visible.argmax()))

    def _export(self) -> None:
        if source := self.workspace.source:
            found = {"estimates": self._estimates, "strength": self.strength}
            write = partial(write_elements, source=source, **found)
            save_with_dialog(self, "detector-elements.csv", write, self.workspace.say)


def _strength(
    source: Source, stripes: Any, estimates: Any, checkpoint: Checkpoint
) -> tuple[np.ndarray, Any]:
    """Each fibre's mean |S| over the band's noise level; before a run, as it was estimated."""
    size = np.abs(estimates.stripe_strength)
    if stripes is not None:
        rows, columns, bands = source.shape
        total, count = np.zeros((2, *size.shape))
        for block in row_blocks(slice(0, rows), columns * bands):
            checkpoint()
            fibres = estimates.fibres.labels(block, slice(0, columns)).ravel()
            members = (np.ones(fibres.size, np.float32), (fibres, np.arange(fibres.size)))
            along = sparse.csr_array(members, shape=(len(size), fibres.size))
            values = np.abs(source.read(stripes, block)).reshape(-1, bands)
            total += along @ np.nan_to_num(values)
            count += along @ np.isfinite(values)
        size = total / np.maximum(count, 1)
    noise = np.where(estimates.noise > 0, estimates.noise, np.inf)
    return np.nan_to_num(size / noise), estimates
