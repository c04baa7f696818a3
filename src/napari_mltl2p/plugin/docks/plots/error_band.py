"""On a spectrum of L: the band of its errors, and a cross on each flagged value."""

from typing import NamedTuple

import numpy as np
import pyqtgraph as pg

from ....core.numerics.arrays import Array
from ....core.pipeline.outputs import MEANINGS, Flag
from ...work.run import Frame
from .chart import BLUE, RED

NEEDED = "uncertainty", "flags"
STANDARD_ERRORS = 2


class Errors(NamedTuple):
    """One value a band."""

    clean: Array
    uncertainty: Array
    flags: Array

    @staticmethod
    def at(frame: Frame, row: int, column: int) -> "Errors":
        pixel = row - frame.window[0].start, column - frame.window[1].start
        clean = frame.source.read(frame.step.clean_view, pixel)
        return Errors(clean, *(frame.step.view(name)[pixel] for name in NEEDED))

    @property
    def key(self) -> list[str]:
        crossed = self.flags[np.isfinite(self.clean)]
        counts = {flag: np.count_nonzero(crossed & flag.value) for flag in Flag}
        flagged = ", ".join(f"{count} {flag_name(flag)}" for flag, count in counts.items() if count)
        return [f"Shade: ± {STANDARD_ERRORS} errors", *[f"×: {flagged}"] * bool(flagged)]


class ErrorBand:
    def __init__(self, plot: pg.PlotItem) -> None:
        # As faint curves, so that an exported table has their numbers.
        self.edges = [pg.PlotDataItem(pen=f"{BLUE}22", connect="finite") for _ in range(2)]
        for edge, sign in zip(self.edges, "−+", strict=True):
            plot.addItem(edge)
            edge.opts["name"] = f"L {sign} {STANDARD_ERRORS} errors"
        self.shade = pg.FillBetweenItem(*self.edges, brush=f"{BLUE}55")
        self.crosses = pg.ScatterPlotItem(
            symbol="x", size=9, pen=None, brush=RED, hoverable=True, tip=_meaning
        )
        self.crosses.setZValue(1)
        for item in (self.shade, self.crosses):
            plot.vb.addItem(item, ignoreBounds=True)

    def draw(self, x: Array, errors: Errors | None) -> None:
        clean, uncertainty, flags = errors or (np.full(len(x), np.nan), 0, np.zeros(len(x), int))
        for edge, sign in zip(self.edges, (-1, 1), strict=True):
            y = clean + sign * STANDARD_ERRORS * uncertainty
            edge.setData(*((x, y) if np.isfinite(y).any() else ([], [])))
        self.shade.setVisible(bool(np.isfinite(y).any()))  # it keeps its last shape when emptied
        at = (flags != 0) & np.isfinite(clean)
        self.crosses.setData(x[at], clean[at], data=flags[at].tolist())


def flag_name(flag: Flag) -> str:
    return str(flag.name).lower().replace("_", " ")


def _meaning(x: float, y: float, data: int) -> str:
    return "\n".join(f"{flag_name(flag).capitalize()}: {MEANINGS[flag]}" for flag in Flag(data))
