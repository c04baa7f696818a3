"""The figures of a result, at a cost that does not grow with the scene."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import lab
from ...core.numerics.arrays import Array, Sliceable, Window, length, relative
from ...core.pipeline.placing import lines_of
from ...core.pipeline.step import Step
from ...core.sensor.estimates import Estimates
from ...io import Cube
from ...lab.blind import ERROR, MOST_VALUES
from ...lab.cubes import central, finite_mean, unit_scale
from .jobs import Checkpoint
from .source import Source, valid_values

SCORED_VALUES = 2**24  # a larger cube is scored on its centre
LIVE_ROWS = 8  # during a run, on evenly spaced rows of that
FORMATS = {
    ERROR: "{:.3f} σ",
    "Stripes left": "{:.1f} %",
    "Residual structure": "{:.2f}",
    "MPSNR": "{:.2f} dB",
    "MSSIM": "{:.3f}",
    "MFSIM": "{:.3f}",
    "ERGAS": "{:.2f}",
    "SAM": "{:.2f}°",
}
BLIND = (ERROR, "Stripes left", "Residual structure")
MEANINGS = {
    ERROR: "how far the values lie from the truth, in units of the noise, as far as that can be "
    "told without it, on at most 128 × 128 pixels. A fault that was missed is not in it.",
    "Stripes left": "the energy of the lines that stand out from end to end, against the input's.",
    "Residual structure": "near 0 if only noise was removed, and towards 1 if the scene was.",
    "The others": "need a reference. Higher is better for MPSNR, MSSIM and MFSIM.",
}


class Figures(NamedTuple):
    values: dict[str, float]
    band_psnr: Array | None = None
    of_input: dict[str, float] | None = None  # those that only a run can tell
    is_rough: bool = False


def formatted(name: str, value: float | None) -> str:
    return "–" if value is None or math.isnan(value) else FORMATS[name].format(value)


class Scorer:
    """Scores the restorations of a window of a cube, against its reference if it has one."""

    def __init__(self, source: Source, window: Window) -> None:
        self._source, self._region = source, window
        self.window = self._middle(SCORED_VALUES)  # what is scored, in the whole cube
        self._local = self._within(self.window)
        self.size = length(self.window[0]), length(self.window[1])
        self.is_partial = self.size != tuple(map(length, window))
        self._live: tuple[Cube, slice, Array, Array] | None = None

    @property
    def caveat(self) -> str:
        """Which figures are of a part only."""
        blind = tuple(map(length, self._middle(MOST_VALUES)))
        if blind == tuple(map(length, self._region)) and not self.is_partial:
            return ""
        said = "The first three are of the central {} × {} pixels".format(*blind)
        has_others = self._source.reference and self.is_partial
        return said + (", the others of {} × {}.".format(*self.size) if has_others else ".")

    def live_psnr(self, clean: Sliceable) -> Array | None:
        """An estimate of each band's PSNR that is cheap enough for every iteration."""
        if (reference := self._source.reference) is None:  # which may change during a run
            return None
        if not self._live or self._live[0] is not reference:
            down, truth = self._local[0], self._values(reference)
            step = -(-self.size[0] // LIVE_ROWS)
            rows = slice(down.start + step // 2, down.stop, step)
            self._live = reference, rows, truth[step // 2 :: step].copy(), unit_scale(truth)[1]
        _, rows, truth, peak = self._live
        sample = clean[rows, self._local[1]]
        try:
            return lab.band_psnr(sample, truth, nodata=self._source.cube.nodata, peak=peak)
        except ValueError:  # these rows hold no data, which must not end the run
            return None

    def removed(self, result: Cube) -> Array:
        """By band, the root mean square of the input less a result."""
        source, window = self._source, self._middle(MOST_VALUES)
        change = source.read(source.cube.data, window) - valid_values(
            result.data[self._within(window)], result.nodata
        )
        size: Array = np.sqrt(finite_mean(change**2, axis=(0, 1)))
        return size

    def final(self, step: Step, checkpoint: Checkpoint) -> Iterator[Figures]:
        """Yield the figures so far: the quick ones first."""
        figures, reference = Figures({}), self._source.reference
        if reference:
            values = self._source.read(step.clean_view, self._local)
            for figures in _against(values, self._values(reference), checkpoint):
                yield figures
        blind = lab.blind_figures(step, checkpoint)  # as slow as two runs
        before, after = ({name: pair[side] for name, pair in blind.items()} for side in (0, 1))
        yield figures._replace(values=figures.values | after, of_input=before)

    def of_cube(
        self, cube: Cube, estimates: Estimates | None, checkpoint: Checkpoint
    ) -> Iterator[Figures]:
        """The same for any cube on the input's grid, as far as they need no run."""
        source, window = self._source, self._middle(MOST_VALUES)
        pair = (valid_values(one.data[window], one.nodata) for one in (source.cube, cube))
        lines = lines_of(estimates).labels(*window) if estimates else None
        yield Figures(blind := lab.blind_score(*pair, fibres=lines))
        if reference := source.reference:
            for figures in _against(self._values(cube), self._values(reference), checkpoint):
                yield figures._replace(values=blind | figures.values)

    def _middle(self, values: int) -> Window:
        shape = self._source.shape
        return central(shape, max(values // shape[2], 1), self._region)

    def _within(self, window: Window) -> Window:
        rows, columns = map(relative, window, self._region)
        return rows, columns

    def _values(self, cube: Cube) -> Array:
        return valid_values(cube.data[self.window], cube.nodata)


def _against(values: Array, truth: Array, checkpoint: Checkpoint) -> Iterator[Figures]:
    psnr = lab.band_psnr(values, truth)
    yield Figures({"MPSNR": lab.mpsnr(values, truth)}, psnr)
    yield Figures(lab.score(values, truth, checkpoint=checkpoint), psnr)
