"""How good the result is: against a reference if there is one, and without."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..jobs import Checkpoint
from ..meter import FORMATS, formatted
from ..parts import Choice, Note, labelled
from ..workspace import Workspace
from .chart import BLUE, Panel, curve, marker, set_curve
from .convergence import mark_iterations

MEANINGS = (
    "<p>Higher is better for MPSNR, MSSIM and MFSIM; lower for the rest.</p>"
    "<p><b>Stripes left</b>: the energy of the lines that run through L, against the "
    "input's.</p><p><b>Residual structure</b>: near 0 if only noise was removed, and towards 1 if "
    "the scene was.</p>"
)


class QualityPanel(Panel):
    hint = "With a reference, which Simulate noise sets, a run's PSNR is plotted here."

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace, workspace.result_changed)
        self.by_iteration = self.chart.add("Iteration", "MPSNR (dB)")
        self.by_band = self.chart.add("Band", "PSNR (dB)")
        self.mpsnr = curve(self.by_iteration, BLUE, dots=True)
        self.psnr = curve(self.by_band, BLUE)
        self.boundary = marker(self.by_iteration)
        self.reference = Choice("The clean cube that the result should match.")
        self.reference.chosen.connect(workspace.set_reference)
        self.figures = Note()
        self.figures.setToolTip(MEANINGS)
        self.body.insertWidget(0, self.figures)
        self.body.addLayout(labelled({"Reference": self.reference}))
        workspace.inputs_changed.connect(self._offer)
        self._offer()

    def measurement(self) -> Callable[[Checkpoint], Any] | None:
        self.figures.say(self._summary())
        run = self.workspace.shown
        if run is None or run.band_psnr is None:
            return None
        measured = (run.points, run.band_psnr)
        return lambda checkpoint: measured

    def draw(self, measured: Any) -> None:
        points, psnr = measured
        values = np.array([point.mpsnr for point in points])
        set_curve(self.by_iteration, self.mpsnr, np.arange(1, len(points) + 1), values)
        mark_iterations(self.by_iteration, self.boundary, points)
        set_curve(self.by_band, self.psnr, np.arange(len(psnr)), psnr)

    def _summary(self) -> str:
        run, meter = self.workspace.shown, self.workspace.meter
        if run is None or meter is None:
            return ""
        if run is self.workspace.runner.run:
            live = run.points[-1].mpsnr
            return "" if np.isnan(live) else f"MPSNR about {formatted('MPSNR', live)}"
        known = [name for name in FORMATS if name in run.figures]
        words = [f"{n} {formatted(n, run.figures[n])}".replace(" ", "\xa0") for n in known]
        if meter.is_partial:
            words.append("on the central {} × {} pixels".format(*meter.size))
        return "  ·  ".join(words + ["measuring…"] * (not run.scored))

    def _offer(self) -> None:
        workspace = self.workspace
        others = [(v.name, v) for v in workspace.candidates if v is not workspace.layer]
        self.reference.offer([("none", None), *others], workspace.reference)
