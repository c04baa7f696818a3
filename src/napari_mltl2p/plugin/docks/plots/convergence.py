"""By iteration: the objective, the relative changes, the share of lines in S, and the MPSNR."""

from collections.abc import Sequence

import numpy as np
from qtpy.QtWidgets import QCheckBox

from ...work.run import Point
from ...workspace import Workspace
from ..controls import set_checked
from .chart import BLUE, GREEN, ORANGE, PINK, RED, curve, set_curve
from .iterations import IterationAxis
from .panel import Measurement, Panel

CHANGES = {
    "clean": ("L", BLUE),
    "global": ("L<sub>g</sub>", ORANGE),
    "local": ("L<sub>l</sub>", GREEN),
    "nonlocal": ("L<sub>nl</sub>", PINK),
    "stripes": ("S", RED),
}


def _log_ticks(points: Sequence[Point]) -> list[tuple[float, str]]:
    """A handful of round values; pyqtgraph's own labels overprint on a low logarithmic axis."""
    logs = np.log10([v for point in points for v in point.changes.values() if 0 < v < np.inf] or 1)
    span = np.ptp(logs)
    decades = range(int(np.floor(logs.min())), int(logs.max()) + 1, int(span // 6) + 1)
    steps = (1, 2, 3, 5) if span < 1 else (1, 3) if span < 2.5 else (1,)
    return [(power + np.log10(n), f"{n * 10.0**power:g}") for power in decades for n in steps]


class ConvergencePanel(Panel):
    hint = "Press Run to follow the solver here."

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace, workspace.result_changed)
        labels = ("Objective", "Relative change", "Lines in S (%)", "MPSNR (dB)")
        objective, changes, share, quality = (
            self.chart.add("Iteration", label) for label in labels
        )
        self.chart.ci.layout.setColumnStretchFactor(1, 2)
        self.chart.add_legend(changes, len(CHANGES))
        changes.setLogMode(y=True)
        # The phases minimise different sums, so their objectives are not joined.
        self.objectives = {phase: curve(objective, BLUE, dots=True) for phase in (1, 2)}
        self.changes = {k: curve(changes, c, name, dots=True) for k, (name, c) in CHANGES.items()}
        self.share = curve(share, RED, dots=True)
        self.mpsnr = curve(quality, BLUE, dots=True)
        self.axes = [IterationAxis(workspace, self.chart, plot) for plot in self.chart.plots]
        changes.setLabel("bottom", "Iteration (dashed: phase 2)")
        self.scales = QCheckBox("Scales")
        self.scales.setToolTip(
            "What the global, local and nonlocal scales each make of the cube, as layers."
        )
        self.scales.toggled.connect(self._show_scales)
        self.add_controls(self.scales, width=70)
        self.chart_controls.append(self.scales)
        workspace.display.changed.connect(self._follow)

    def measurement(self) -> Measurement[tuple[Sequence[Point], int]] | None:
        if (frame := self.workspace.shown) is None:
            return None
        measured = frame.run.points, frame.index
        return lambda checkpoint: measured

    def draw(self, measured: tuple[Sequence[Point], int]) -> None:
        points, index = measured
        objective, changes, share, quality = self.chart.plots
        x = np.arange(1, len(points) + 1)
        for phase, line in self.objectives.items():
            values = [point.objective if point.phase == phase else np.nan for point in points]
            set_curve(objective, line, x, np.array(values))
        for key, line in self.changes.items():
            values = [point.changes.get(key) or np.nan for point in points]  # 0 has no logarithm
            set_curve(changes, line, x, np.array(values))
        changes.getAxis("left").setTicks([_log_ticks(points)])
        set_curve(share, self.share, x, np.array([100 * point.fibre_share for point in points]))
        mpsnr = np.array([point.mpsnr for point in points])
        set_curve(quality, self.mpsnr, x, mpsnr)
        self.chart.set_shown(quality, bool(np.isfinite(mpsnr).any()))
        for axis in self.axes:
            axis.mark(points, index)

    def _show_scales(self, shown: bool) -> None:
        together = {"side_by_side": True, "shows_rgb": False} if shown else {}
        self.workspace.display.switch(shows_scales=shown, **together)
        if shown and (frame := self.workspace.shown):
            self.workspace.scrub(frame.index)  # one that was computed again may have no scales

    def _follow(self) -> None:
        set_checked(self.scales, self.workspace.display.shows_scales)
