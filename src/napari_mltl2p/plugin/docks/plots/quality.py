"""How good the result is: against a reference if there is one, and without."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ....core.numerics.arrays import Array
from ...work.jobs import Worker
from ...work.reporting import report
from ...work.run import Point
from ...work.scoring import FORMATS, Scorer, formatted
from ...workspace import Workspace
from ..controls import Choice, Note, ask_save_path, button
from .bands import BandShades
from .chart import BLUE, curve, set_curve
from .iterations import IterationAxis
from .panel import Measurement, Panel

Curves = tuple[Sequence[Point], int, Array]  # with the iteration on show, and its bands' PSNR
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
        self.shades = BandShades(workspace, self.by_band, self)
        self.axis = IterationAxis(workspace, self.chart, self.by_iteration)
        self.reference = Choice("The clean cube that the result should match.")
        self.reference.chosen.connect(workspace.set_reference)
        self.figures = Note()
        self.figures.setToolTip(MEANINGS)
        tip = "Save one HTML page on the run: before and after, figures, warnings and settings."
        self.report = button("Report…", tip, self._report)
        self._reporter = Worker(workspace.messages, workspace)
        self.destroyed.connect(self._reporter.retire)
        self.add_controls(self.reference, self.report, self.figures)
        workspace.inputs.offered.connect(self._offer)
        self._offer()

    def measurement(self) -> Measurement[Curves] | None:
        self.figures.say(self._summary())
        if (frame := self.workspace.shown) is None:
            return None
        exact = frame.run.band_psnr if frame.is_last else None
        psnr = frame.run.points[frame.index].band_psnr if exact is None else exact
        if psnr is None:
            return None
        measured = frame.run.points, frame.index, psnr
        return lambda checkpoint: measured

    def draw(self, measured: Curves) -> None:
        points, index, psnr = measured
        values = np.array([point.mpsnr for point in points])
        set_curve(self.by_iteration, self.mpsnr, np.arange(1, len(points) + 1), values)
        self.axis.mark(points, index)
        set_curve(self.by_band, self.psnr, np.arange(len(psnr)), psnr)
        self.shades.place(np.arange(len(psnr)))

    def _summary(self) -> str:
        if (frame := self.workspace.shown) is None:
            return ""
        run, title = frame.run, frame.title.capitalize()
        if run is self.workspace.runner.run or not frame.is_last:
            live = run.points[frame.index].mpsnr
            later = "figures are worked out for the last iteration only"
            return f"{title}: " + (
                later if np.isnan(live) else f"MPSNR about {formatted('MPSNR', live)}"
            )
        known = [name for name in FORMATS if name in run.figures]
        words = [f"{n} {formatted(n, run.figures[n])}".replace(" ", "\xa0") for n in known]
        if (scorer := Scorer(frame.source, run.window)).is_partial:
            words.append("on the central {} × {} pixels".format(*scorer.size))
        outdated = ", outdated" * self.workspace.is_outdated(frame)
        return f"{title}{outdated}: " + "  ·  ".join(words + ["measuring…"] * (not run.scored))

    def _report(self) -> None:
        messages = self.workspace.messages
        if (frame := self.workspace.result) is None or self.workspace.runner.is_working:
            messages.complain("There is no result to report on yet. Press Run, and let it end.")
        elif path := ask_save_path(self, "report.html"):
            messages.say(f"Writing the report on {frame.title}…")
            self._reporter.start(
                "report",
                partial(report, frame, path),
                lambda _: messages.say(f"Saved the report on {frame.title} as {path}."),
                messages.complain,
            )

    def _offer(self) -> None:
        inputs = self.workspace.inputs
        others = [(v.name, v) for v in inputs.candidates if v is not inputs.layer]
        self.reference.offer([("none", None), *others], inputs.reference)
