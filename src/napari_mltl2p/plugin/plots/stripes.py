"""Where the stripes are, by column and band, beside each band's noise level."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QRectF
from scipy import sparse

from ..jobs import Checkpoint
from ..parts import button, row, save_with_dialog
from ..session import Session
from ..source import Source, row_blocks
from ..tables import fibre_name, write_elements
from .chart import BLUE, Panel, curve, marker, set_curve


class StripesPanel(Panel):
    hint = "Press Estimate or Run to map the stripes."

    def __init__(self, session: Session) -> None:
        super().__init__(session, session.estimator.changed, session.stage.results.updated)
        self.map = self.chart.add("Column", "Band")
        self.image, self.bar = self.chart.add_image(self.map, "inferno")
        self.bar.axis.setLabel("Mean |S| in σ")
        self.noise_plot = self.chart.add("Noise σ", "Band")
        self.noise_plot.setYLink(self.map)
        self.chart.ci.layout.setColumnStretchFactor(0, 5)
        self.chart.ci.layout.setColumnStretchFactor(1, 2)
        self.noise = curve(self.noise_plot, BLUE)
        self.markers = [marker(plot, angle=0) for plot in self.chart.plots]
        self.strength: np.ndarray | None = None
        tip = "Show the band whose stripes stand out most from its noise."
        self.worst = button("Go to worst band", tip, self._go_to_worst)
        tip = "Save the list of striped and dead detector elements as CSV."
        self.export = button("Export elements…", tip, self._export)
        controls = row(self.worst, self.export)
        controls.addStretch()
        self.body.addLayout(controls)
        self.chart.clicked.connect(self._go_to_band)
        session.watcher.band_changed.connect(self._mark_band)

    def measurement(self) -> Callable[[Checkpoint], Any] | None:
        session = self.session
        for control in (self.worst, self.export):
            control.setEnabled(
                session.estimator.estimates is not None and self.strength is not None
            )
        if session.estimator.estimates is None or session.source is None:
            return None
        run, meter = session.shown, session.meter
        # Going through all of a large S after every iteration would slow the run down.
        too_costly = session.runner.is_working and meter and meter.is_partial
        current = run and run.estimates is session.estimator.estimates and not too_costly
        stripes = run.step.stripes_view if run and current else None
        return partial(_strength, session.source, stripes, session.estimator.estimates)

    def draw(self, measured: tuple[np.ndarray, Any]) -> None:
        strength, estimates = measured
        self.strength = strength
        fibres, bands = strength.shape
        self.image.setImage(strength, autoLevels=False)
        self.image.setRect(QRectF(-0.5, -0.5, fibres, bands))
        self.bar.setLevels((0, max(float(np.percentile(strength, 99.8)), 0.5)))
        self.map.setLabel("bottom", fibre_name(estimates.angle).capitalize())
        self.map.setRange(xRange=(-0.5, fibres - 0.5), yRange=(-0.5, bands - 0.5), padding=0)
        set_curve(self.noise_plot, self.noise, estimates.noise, np.arange(bands))
        self.noise_plot.setXRange(0, float(np.nan_to_num(estimates.noise).max()) or 1)
        for control in (self.worst, self.export):
            control.setEnabled(True)
        self._mark_band()

    def _mark_band(self) -> None:
        for line in self.markers:
            line.setValue(self.session.stage.results.band)

    def _go_to_band(self, plot: Any, x: float, y: float) -> None:
        if source := self.session.source:
            self.session.stage.go_to_band(int(np.clip(round(y), 0, source.shape[2] - 1)))

    def _go_to_worst(self) -> None:
        if self.strength is not None:
            self.session.stage.go_to_band(int(np.square(self.strength).sum(axis=0).argmax()))

    def _export(self) -> None:
        session = self.session
        if session.source and session.estimator.estimates is not None:
            write = partial(
                write_elements, source=session.source, estimates=session.estimator.estimates
            )
            save_with_dialog(self, "detector-elements.csv", write, session.say)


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
