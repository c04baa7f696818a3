"""The figures of a result, at a cost that does not grow with the scene."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ... import lab
from ...core.numerics.arrays import Array, Sliceable, Window, length
from ...core.pipeline.step import Step
from ...core.sensor.estimates import Estimates
from ...lab.cubes import unit_scale
from ...proof.sampling import centre
from .jobs import Checkpoint
from .source import Source, valid_values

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


def formatted(name: str, value: float | None) -> str:
    return "–" if value is None or math.isnan(value) else FORMATS[name].format(value)


class Scorer:
    """Scores the restorations of a window of a cube, against its reference if it has one."""

    def __init__(self, source: Source, window: Window) -> None:
        self._cube, self._reference = source.cube, source.reference
        whole = tuple(map(length, window))
        self._local = centre(whole, SCORED_VALUES // source.shape[2])
        rows, columns = (
            slice(outer.start + span.start, outer.start + span.stop)
            for outer, span in zip(window, self._local, strict=True)
        )
        self.window = rows, columns  # what is scored, in the whole cube
        self.size = length(rows), length(columns)
        self.is_partial = self.size != whole

    @cached_property
    def _live(self) -> tuple[slice, Array, Array]:
        """The sampled rows, the truth on them, and each band's peak in the whole window."""
        down, truth = self._local[0], self._truth()
        step = -(-self.size[0] // LIVE_ROWS)
        rows = slice(down.start + step // 2, down.stop, step)
        return rows, truth[step // 2 :: step].copy(), unit_scale(truth)[1]

    def live_psnr(self, clean: Sliceable) -> Array | None:
        """An estimate of each band's PSNR that is cheap enough for every iteration."""
        if self._reference is None:
            return None
        rows, truth, peak = self._live
        sample = clean[rows, self._local[1]]
        try:
            return lab.band_psnr(sample, truth, nodata=self._cube.nodata, peak=peak)
        except ValueError:  # these rows hold no data, which must not end the run
            return None

    def final(
        self, step: Step, estimates: Estimates, checkpoint: Checkpoint
    ) -> Iterator[tuple[dict[str, float], Array | None]]:
        """Yield the figures so far, and each band's PSNR: the quick ones first."""
        nodata = self._cube.nodata
        clean = np.asarray(step.clean_view[self._local])
        figures, psnr = {}, None
        if self._reference is not None:
            truth = self._truth()
            psnr = lab.band_psnr(clean, truth, nodata=nodata)
            figures = {"MPSNR": lab.mpsnr(clean, truth, nodata=nodata)}
            yield figures, psnr
        cubes = (self._cube.data[self.window], clean, step.stripes_view[self._local])
        fibres = step.lines[self._local]
        figures = figures | lab.blind_score(*cubes, fibres=fibres, nodata=nodata)
        yield figures, psnr
        if self._reference is not None:
            yield figures | lab.score(clean, truth, nodata=nodata, checkpoint=checkpoint), psnr

    def _truth(self) -> Array:
        assert self._reference
        return valid_values(self._reference.data[self.window], self._reference.nodata)
