"""The mean of each column of the band on show; of each row or slanted fibre, if stripes are."""

from functools import partial

import numpy as np

from ....core.numerics.arrays import Array
from ....core.sensor.estimates import Estimates
from ....lab.blind import fibre_means
from ...work.jobs import Checkpoint
from ...work.run import Frame
from ...work.source import Source
from ...work.stripe_map import fibre_name
from ...workspace import Workspace
from .chart import BLUE, GREY, curve, set_curve
from .panel import Measurement, Panel

Profiles = tuple[str, int, Array, dict[str, Array]]  # a fibre's name, the band, x, and the curves


class ProfilePanel(Panel):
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

    def measurement(self) -> Measurement[Profiles]:
        workspace, band = self.workspace, self.workspace.display.sliders.band
        assert workspace.source
        estimates = workspace.estimator.estimates
        return partial(_profiles, workspace.source, workspace.shown, band, estimates)

    def draw(self, measured: Profiles) -> None:
        fibre, band, x, profiles = measured
        self.plot.setLabels(bottom=fibre.capitalize(), left=f"Mean, band {band}")
        for name, line in self.curves.items():
            set_curve(self.plot, line, x, profiles.get(name))


def _profiles(
    source: Source,
    frame: Frame | None,
    band: int,
    estimates: Estimates | None,
    checkpoint: Checkpoint,
) -> Profiles:
    """Over the pixels that the result covers, so that before and after compare."""
    window = frame.run.window if frame else source.whole
    images = {"Input": source.read(source.cube.data, (*window, band))}
    if frame:
        images["L"] = source.read(frame.step.clean_view, np.s_[:, :, band])
    fibres = estimates.fibres.labels(*window) if estimates else np.mgrid[window][1]
    x = np.arange(fibres.min(), fibres.max() + 1)
    profiles = {name: fibre_means(image, fibres)[0][x] for name, image in images.items()}
    return fibre_name(estimates.angle if estimates else 0), band, x, profiles
