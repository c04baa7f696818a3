"""The mean of each column of the band on show; of each row or slanted fibre, if stripes are."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...lab.blind import fibre_means
from ..jobs import Checkpoint
from ..source import Source
from ..tables import fibre_name
from ..workspace import Workspace
from .chart import BLUE, GREY, Panel, curve, set_curve


class ProfilePanel(Panel):
    def __init__(self, workspace: Workspace) -> None:
        triggers = (
            workspace.watcher.band_changed,
            workspace.stage.results.updated,
            workspace.estimator.changed,
        )
        super().__init__(workspace, *triggers)
        self.plot = self.chart.add("Column", "Mean")
        self.chart.add_legend(self.plot, 2)
        self.curves = {n: curve(self.plot, c, n) for n, c in {"Input": GREY, "L": BLUE}.items()}

    def measurement(self) -> Callable[[Checkpoint], Any]:
        source, results = self.workspace.source, self.workspace.stage.results
        assert source
        cubes = {"Input": source.cube.data, "L": results.view("L")}
        return partial(_profiles, source, cubes, results.band, self.workspace.estimator.estimates)

    def draw(self, measured: tuple[str, int, dict[str, np.ndarray]]) -> None:
        fibre, band, profiles = measured
        self.plot.setLabels(bottom=fibre.capitalize(), left=f"Mean, band {band}")
        for name, line in self.curves.items():
            set_curve(self.plot, line, np.arange(len(profiles["Input"])), profiles.get(name))


def _profiles(
    source: Source, cubes: dict[str, Any], band: int, estimates: Any, checkpoint: Checkpoint
) -> tuple[str, int, dict[str, np.ndarray]]:
    rows, columns, _ = source.shape
    if estimates is None:
        name, fibres = "column", np.broadcast_to(np.arange(columns), (rows, columns))
    else:
        name = fibre_name(estimates.angle)
        fibres = estimates.fibres.labels(slice(0, rows), slice(0, columns))
    profiles = {
        key: fibre_means(source.read(cube, np.s_[:, :, band]), fibres)[0]
        for key, cube in cubes.items()
        if cube is not None
    }
    return name, band, profiles
