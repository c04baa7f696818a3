"""Restore one cube from file to file, here or on a cluster's worker."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .. import Settings, iterate
from ..io import Cube, write_cube
from ..io.reading import loaded
from ..scale import fits_in_memory, restore_tiled

Report = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Job:
    """A lazy cube, and the file that each part of its result goes to."""

    cube: Cube
    settings: Settings
    outputs: dict[str, Path]
    dtype: str
    overwrite: bool
    memory: int | None

    def fits(self, memory: int | None) -> bool:
        """Whether it can be restored whole."""
        return fits_in_memory(self.cube.data.shape, self.settings, memory)

    def run(self, report: Report, tiled: bool) -> float:
        """Restore and save; returns the seconds that took."""
        start = time.perf_counter()
        parts = self._tiled(report) if tiled else self._whole(report)
        for part, path in reversed(self.outputs.items()):  # L last: it marks the job as done
            write_cube(
                path,
                self.cube.with_data(parts[part], self.settings, part),
                dtype=self.dtype,
                overwrite=self.overwrite,
                memory=self.memory and self.memory // 2,
                progress=partial(report, f"writing {part}, row"),
            )
        return time.perf_counter() - start

    def run_on_worker(self) -> tuple[float, list[str]]:
        """As `run`, with the warnings to pass on."""
        with warnings.catch_warnings(record=True) as caught:
            seconds = self.run(lambda *_: None, tiled=False)
        return seconds, [str(warning.message) for warning in caught]

    def _whole(self, report: Report) -> dict[str, Any]:
        def steps() -> Iterator[Any]:
            data = loaded(self.cube).data
            for step in iterate(data, settings=self.settings, nodata=self.cube.nodata):
                phase = self.settings.phase1 if step.phase == 1 else self.settings.phase2
                report(f"phase {step.phase}, iteration", step.iteration, phase.iterations)
                yield step

        report("estimating", 0, 1)
        (last,) = deque(steps(), maxlen=1)
        return {"L": last.clean_view, "S": last.stripes_view, "residual": last.residual_view}

    def _tiled(self, report: Report) -> dict[str, Any]:
        result = restore_tiled(
            self.cube.data,
            self.settings,
            nodata=self.cube.nodata,
            memory=self.memory,
            progress=report,
        )
        return {"L": result.clean, "S": result.stripes, "residual": result.residual}
