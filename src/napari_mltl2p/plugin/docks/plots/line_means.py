"""The mean along each line of the band on show, before and after."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....core.geometry.flight import OUTSIDE
from ....core.numerics.arrays import Array
from ....core.pipeline.placing import lines_of
from ....core.sensor.estimates import Estimates
from ....lab.blind import fibre_means
from ...work.jobs import Checkpoint
from ...work.run import Frame
from ...work.source import Source
from ...work.stripe_map import line_name
from ...workspace import Workspace
from ..controls import Choice
from .chart import BLUE, GREY, curve, set_curve
from .panel import Measurement, Panel

DIRECTIONS = [("Along the stripes", ""), ("Along columns", "column"), ("Along rows", "row")]


class Means(NamedTuple):
    line: str  # what one is called
    band: int
    numbers: Array
    curves: dict[str, Array]


class LineMeansPanel(Panel):
    def __init__(self, workspace: Workspace) -> None:
        triggers = (
            workspace.display.sliders.band_changed,
            workspace.frame_changed,
            workspace.estimator.changed,
        )
        super().__init__(workspace, *triggers)
        self.plot = self.chart.add("Column", "Mean")
        self.chart.add_legend(self.plot, 2)
        self.curves = {n: curve(self.plot, c, n) for n, c in {"Input": GREY, "L": BLUE}.items()}
        self.direction = Choice("The lines to average along.", DIRECTIONS)
        self.direction.chosen.connect(self.chart.zoom_out)
        self.direction.chosen.connect(self.refresh)
        self.add_controls(self.direction)

    def measurement(self) -> Measurement[Means]:
        workspace, band = self.workspace, self.workspace.display.sliders.band
        assert workspace.source
        estimates, line = workspace.estimator.estimates, self.direction.value
        return partial(_means, workspace.source, workspace.shown, band, estimates, line)

    def draw(self, means: Means) -> None:
        self.plot.setLabels(bottom=means.line.capitalize(), left=f"Mean, band {means.band}")
        for name, line in self.curves.items():
            set_curve(self.plot, line, means.numbers, means.curves.get(name))


def _means(
    source: Source,
    frame: Frame | None,
    band: int,
    estimates: Estimates | None,
    line: str,
    checkpoint: Checkpoint,
) -> Means:
    """Over the pixels that the result covers, so that before and after compare."""
    window = frame.run.window if frame else source.whole
    images = {"Input": source.read(source.cube.data, (*window, band))}
    if frame:
        images["L"] = source.read(frame.step.clean_view, np.s_[:, :, band])
    if estimates and not line:
        lines, line = lines_of(estimates).labels(*window), line_name(lines_of(estimates))
    else:
        lines, line = np.mgrid[window][int(line != "row")], line or "column"
    inside = lines != OUTSIDE
    numbers = np.arange(lines[inside].min(), lines.max() + 1)
    curves = {n: fibre_means(v[inside], lines[inside])[0][numbers] for n, v in images.items()}
    return Means(line, band, numbers, curves)
