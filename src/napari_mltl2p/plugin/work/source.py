"""A cube that is being restored, with its reference, its marks and its cached estimates."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from operator import length_hint
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from ...core.inputs.marks import Marks
from ...core.inputs.settings import Settings
from ...core.numerics.arrays import Array, Sliceable, Window
from ...core.numerics.parallel import Item, Mapper, Out, Threads
from ...core.pipeline.framing import Framed
from ...core.pipeline.restorer import Restorer
from ...core.sensor.estimates import Estimates
from ...io import Cube
from ...io.sidecars.references import whole_shape
from ...scale.defects import with_defects
from .knowledge import Knowledge

BLOCK_VALUES = 2**21
LARGE_VALUES = 2**24  # beyond them, the estimates take seconds


class Pass(NamedTuple):
    """How far a pass over the cube has got. `total` is 0 where it is not known."""

    number: int
    done: int
    total: int


class WatchedRestorer(Restorer):
    """A Restorer whose estimation another thread can follow, whichever job it is part of."""

    estimating: Pass | None = None
    estimated_at = 0.0  # when the last pass ended, on the performance counter

    def __init__(self, cube: Cube, knowledge: Knowledge) -> None:
        super().__init__(
            cube.data,
            cube.nodata,
            marks=knowledge.marks or None,
            detector=knowledge.detector,
            glt=cube.glt,
        )
        self.knowledge = knowledge
        self.findings = [f"The look-up table is {name}." for name in [cube.glt_source] if name]
        self._unread: Cube | None = cube  # until a worker has read its mask of defects

    def framed(self, settings: Settings, checkpoint: Callable[[], object] | None = None) -> Framed:
        if self._unread:
            marks, found = with_defects(self._unread, self.marks)
            self.marks, self.findings, self._unread = (
                marks or self.marks,
                found + self.findings,
                None,
            )
        return super().framed(settings, checkpoint)

    def estimate(
        self,
        settings: Settings,
        *,
        checkpoint: Callable[[], object] | None = None,
        run: Mapper | None = None,
    ) -> Estimates:
        mapper = run or Threads(checkpoint)

        def counted(work: Callable[[Item], Out], items: Iterable[Item], /) -> Iterator[Out]:
            number = self.estimating.number + 1 if self.estimating else 1
            self.estimating = started = Pass(number, 0, length_hint(items))
            for done, result in enumerate(mapper(work, items), 1):
                self.estimating = started._replace(done=done)
                yield result

        try:
            return super().estimate(settings, checkpoint=checkpoint, run=counted)
        finally:
            if self.estimating:
                self.estimating, self.estimated_at = None, time.perf_counter()


class Source:
    """What runs, previews and sweeps work on. Each takes the `restorer` as it is at its start."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self.reference: Cube | None = None
        self.shape: tuple[int, int, int] = tuple(cube.data.shape)
        self.whole: Window = (slice(0, self.shape[0]), slice(0, self.shape[1]))
        self.earlier_marks: list[Marks] = []  # for Undo
        self._restorers: WeakValueDictionary[Knowledge, WatchedRestorer] = WeakValueDictionary()
        self.adopt(Knowledge(Marks(self.shape, cube.origin)))

    def adopt(self, knowledge: Knowledge) -> None:
        """From now on, restore with these. Estimates that a kept result has made still serve."""
        self.knowledge = knowledge
        self.restorer = self._restorers.setdefault(knowledge, WatchedRestorer(self.cube, knowledge))

    @cached_property
    def uncropped(self) -> tuple[int, ...]:
        """The shape that it was cut from, with 0 for a size that is not known."""
        return whole_shape(self.cube)

    @property
    def is_large(self) -> bool:
        return math.prod(self.shape) > LARGE_VALUES

    def band_label(self, band: int) -> str:
        if self.cube.wavelengths is None:
            return f"Band {band}"
        units = self.cube.wavelength_units or ""
        return f"Band {band}, {self.cube.wavelengths[band]:.5g} {units}".strip()

    def read(self, view: Sliceable, key: slice | tuple[slice | int, ...]) -> Array:
        """Part of this cube or of a result, as floats with NaN for no-data."""
        return valid_values(view[key], self.cube.nodata)


def row_blocks(rows: slice, values_in_a_row: int) -> Iterator[slice]:
    """Runs of rows that are small enough to hold at once."""
    stride = max(BLOCK_VALUES // values_in_a_row, 1)
    return (slice(at, min(at + stride, rows.stop)) for at in range(rows.start, rows.stop, stride))


def valid_values(values: Sliceable, nodata: float | None) -> Array:
    """A float copy, with NaN for no-data."""
    stored = np.asarray(values)
    valid = np.isfinite(stored) if nodata is None else np.isfinite(stored) & (stored != nodata)
    return np.where(valid, stored.astype(np.result_type(stored, np.float32)), np.nan)
