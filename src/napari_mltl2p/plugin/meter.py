"""The figures of a run, at a cost that does not grow with the scene. Runs off the GUI thread."""

import math
import time
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .. import lab
from ..io.cube import Cube
from ..lab.cubes import unit_scale
from .jobs import Checkpoint
from .source import valid_values

SCORED_VALUES = 2**24  # a larger cube is scored on its centre
LIVE_ROWS = 8  # during a run, on evenly spaced rows of that
FORMATS = {
    "MPSNR": "{:.2f} dB",
    "MSSIM": "{:.3f}",
    "MFSIM": "{:.3f}",
    "ERGAS": "{:.2f}",
    "SAM": "{:.2f}°",
    "Stripes left": "{:.1f} %",
    "Residual structure": "{:.2f}",
}
BLIND = ("Stripes left", "Residual structure")
BLIND_ADVICE = (
    "Stripes left and Residual structure should both be low. Blurring lowers the first, but "
    "raises the second."
)


def formatted(name: str, value: float | None) -> str:
    return "–" if value is None or math.isnan(value) else FORMATS[name].format(value)


def centre(shape: tuple[int, ...], pixels: int) -> tuple[slice, slice]:
    """The squarest central window of at most so many pixels."""
    rows = min(shape[0], max(math.isqrt(pixels), pixels // shape[1], 1))
    columns = min(shape[1], max(pixels // rows, 1))
    top, left = (shape[0] - rows) // 2, (shape[1] - columns) // 2
    return slice(top, top + rows), slice(left, left + columns)


class Meter:
    """Scores the restorations of one cube, against a reference if there is one."""

    def __init__(self, cube: Cube, reference: Cube | None) -> None:
        self.cube, self.reference = cube, reference
        shape = cube.data.shape
        self.window = centre(shape, SCORED_VALUES // shape[2])
        self.size = tuple(side.stop - side.start for side in self.window)
        self.is_partial = self.size != tuple(shape[:2])

    @cached_property
    def _live(self) -> tuple[slice, np.ndarray, np.ndarray]:
        """The sampled rows, the truth on them, and each band's peak in the whole window."""
        down, truth = self.window[0], self._truth()
        step = -(-self.size[0] // LIVE_ROWS)
        rows = slice(down.start + step // 2, down.stop, step)
        return rows, truth[step // 2 :: step].copy(), unit_scale(truth)[1]

    def live_psnr(self, view: Any) -> np.ndarray | None:
        """An estimate of each band's PSNR that is cheap enough for every iteration."""
        if self.reference is None:
            return None
        rows, truth, peak = self._live
        sample = view[rows, self.window[1]]
        try:
            return lab.band_psnr(sample, truth, nodata=self.cube.nodata, peak=peak)
        except ValueError:  # these rows hold no data, which must not end the run
            return None

    def final(
        self, step: Any, estimates: Any, checkpoint: Checkpoint
    ) -> Iterator[tuple[dict[str, float], np.ndarray | None]]:
        """Yield the figures so far, and each band's PSNR: the quick ones first."""
        time.sleep(0.08)  # the run's last picture comes first
        checkpoint()
        nodata = self.cube.nodata
        clean = np.asarray(step.clean_view[self.window])
        figures, psnr = {}, None
        if self.reference is not None:
            truth = self._truth()
            psnr = lab.band_psnr(clean, truth, nodata=nodata)
            figures = {"MPSNR": lab.mpsnr(clean, truth, nodata=nodata)}
            yield figures, psnr
        cubes = (self.cube.data[self.window], clean, step.stripes_view[self.window])
        fibres = estimates.fibres.labels(*self.window)
        figures = figures | lab.blind_score(*cubes, fibres=fibres, nodata=nodata)
        yield figures, psnr
        if self.reference is not None:
            yield figures | lab.score(clean, truth, nodata=nodata, checkpoint=checkpoint), psnr

    def _truth(self) -> np.ndarray:
        assert self.reference
        return valid_values(self.reference.data[self.window], self.reference.nodata)
