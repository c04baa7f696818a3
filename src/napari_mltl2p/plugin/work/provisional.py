"""A quick picture of a cube, to look at while its estimates are made. It is no result."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import Settings
from ...core.numerics.arrays import Array, Sliceable, Window, length, spans, widened
from ...core.numerics.views import LazyCube
from ...core.pipeline.restorer import Restorer
from ...io import Cube
from ...scale.defects import with_defects
from .jobs import Checkpoint, Worker
from .knowledge import Knowledge
from .messages import Messages
from .model import Model
from .run import PARTS
from .source import BLOCK_VALUES, Source

PROVISIONAL = "provisional"  # the part that such a layer's record names
SHARE, MOST_VALUES = 1 / 60, 2**22  # of the cube's values, which are restored for the picture
LEAST_SIDE = 48  # rows and columns, for estimates of their own


@dataclass(frozen=True, eq=False)
class Provisional:
    """A window of the cube, restored from some of its rows and columns with their own estimates."""

    source: Source
    window: Window
    strides: tuple[int, int]
    views: dict[str, Sliceable]  # by role, at the window's full size
    is_preview: bool
    stays: bool = False  # nothing is on its way to replace it

    @property
    def summary(self) -> str:
        part = "the region" if self.is_preview and not self.stays else "the view"
        thinned = f", from 1 pixel in {math.prod(self.strides)}" * (self.strides != (1, 1))
        exact = "exact preview" if self.is_preview else "run"
        sequel = "Zoom in, or press Run." if self.stays else f"The {exact} will replace it."
        return f"Provisional: {part} by itself{thinned}. {sequel}"

    def cubes(self) -> dict[str, Cube]:
        cube = replace(self.source.cube.crop(*self.window), provenance=None)
        return {
            role: replace(cube.with_data(view, part=role), record={"part": PROVISIONAL})
            for role, view in self.views.items()
        }


class FirstPicture(Model):
    """Has a Restorer of its own. The solver's job is held meanwhile, and loses no work."""

    made = Signal(object)  # a Provisional

    def __init__(self, solver: Worker, parent: QObject) -> None:
        super().__init__(parent)
        self._solver = solver
        # What fails or is doubtful in a sample may be fine in the cube, whose own job will say.
        self._worker = Worker(Messages(self), self)
        self._worker.changed.connect(self._hold_solver)

    def request(
        self,
        source: Source,
        settings: Settings,
        window: Window,
        is_preview: bool,
        stays: bool = False,
    ) -> None:
        """A preview is for tuning, and so gets both phases; a run's picture only the first."""
        if source.cube.glt is not None:
            return  # some rows and columns of a map hold too little of any detector's line
        if not is_preview:
            second = 0 if settings.phase1.iterations else min(settings.phase2.iterations, 1)
            settings = settings.changed({"phase2.iterations": second})
        work = partial(_restore, source, source.knowledge, settings, window, is_preview)
        self._worker.start(
            "provisional", work, lambda made: self.made.emit(replace(made, stays=stays))
        )

    def cancel(self) -> None:
        self._worker.cancel()

    def _hold_solver(self) -> None:
        self._solver.hold(bool(self._worker.task))


def can_thin(source: Source) -> bool:
    """Whether a provisional picture of all of it would come well before the run's first."""
    return math.prod(span.step for span in thinned(source.whole, source.shape)) > 1


def thinned(window: Window, shape: tuple[int, int, int]) -> Window:
    """Rows and columns that cover the window, few enough to restore at once.

    Evenly spaced ones keep the stripes of their columns and rows.
    """
    rows, columns = (
        widened(span, max(LEAST_SIDE - length(span), 0), size)
        for span, size in zip(window, shape, strict=False)
    )
    pixels = max(min(SHARE * math.prod(shape), MOST_VALUES) / shape[2], 4 * LEAST_SIDE**2)
    excess, shorter = length(rows) * length(columns) / pixels, min(rows, columns, key=length)
    stride = max(round(math.sqrt(excess)), 1)
    across = min(stride, max(length(shorter) // LEAST_SIDE, 1))
    along = round(stride**2 / across)
    down, right = (across, along) if shorter is rows else (along, across)
    return slice(rows.start, rows.stop, down), slice(columns.start, columns.stop, right)


def _restore(
    source: Source,
    knowledge: Knowledge,
    settings: Settings,
    window: Window,
    is_preview: bool,
    checkpoint: Checkpoint,
) -> Iterator[Provisional]:
    rows, columns = taken = thinned(window, source.shape)
    if settings.angle and settings.angle % 90:
        slope = math.tan(math.radians(settings.angle)) * rows.step / columns.step
        settings = settings.changed({"angle": math.degrees(math.atan(slope))})
    values, knowledge = _read(source, taken, checkpoint), knowledge.thinned(taken)
    defects = None if source.cube.defects is None else source.cube.defects[rows, columns, :]
    marks, _ = with_defects(Cube(values, defects=defects), knowledge.marks or None)
    restorer = Restorer(values, source.cube.nodata, marks=marks, detector=knowledge.detector)
    (step,) = deque(restorer.steps(settings, checkpoint=checkpoint), 1)
    parts = step.clean_view, step.stripes_view, step.residual_view
    views = {role: _enlarged(v, taken, window) for role, v in zip(PARTS, parts, strict=True)}
    yield Provisional(source, window, (rows.step, columns.step), views, is_preview)


def _read(source: Source, taken: Window, checkpoint: Checkpoint) -> Array:
    data, (rows, columns, bands) = source.cube.data, source.shape
    lines = range(rows)[taken[0]]
    values = np.empty((len(lines), len(range(columns)[taken[1]]), bands), data.dtype)
    for block in spans(len(lines), BLOCK_VALUES // values[0].size):
        checkpoint()
        part = lines[block]
        values[block] = data[part.start : part.stop : part.step, taken[1], :]
    return values


def _enlarged(view: Sliceable, taken: Window, window: Window) -> Sliceable:
    """A lazy cube over the window, in which each pixel is the nearest one that was taken."""
    rows, columns = (
        np.minimum((np.arange(own.start, own.stop) - at.start + at.step // 2) // at.step, size - 1)
        for own, at, size in zip(window, taken, view.shape, strict=False)
    )

    def compute(part: Window, bands: Array) -> Array:
        values: Array = view[rows[part[0]], columns[part[1]], bands]
        return values

    return LazyCube((len(rows), len(columns), view.shape[2]), view.dtype, compute)
