"""Restore one cube from file to file, here or on a cluster's worker."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .. import Settings, iterate
from ..io import Cube, write_cube
from ..io.reading import loaded
from ..scale import fits_in_memory, restore_tiled
from ..scale.scheduling import collected_warnings

Report = Callable[[str, int, int], None]


class Output(NamedTuple):
    """Where and how a part of a result is saved."""

    path: Path
    format: str | None
    dtype: str | None


@dataclass(frozen=True)
class Job:
    """A lazy cube, and the file that each part of its result goes to."""

    cube: Cube
    settings: Settings
    outputs: dict[str, Output]
    overwrite: bool
    memory: int | None
    also: tuple["Job", ...] = ()  # for the product's other cubes, whose L goes into the same copy

    def fits(self, memory: int | None) -> bool:
        """Whether it can be restored whole."""
        bands = sum(job.cube.data.shape[2] for job in (self, *self.also))
        return fits_in_memory((*self.cube.data.shape[:2], bands), self.settings, memory)

    def run(self, report: Report, tiled: bool) -> float:
        """Restore and save; returns the seconds that took."""
        start = time.perf_counter()
        clean, *others = (job._restored(report, tiled) for job in (self, *self.also))
        self._save("L", clean, report, others)  # last, as it marks the job as done
        return time.perf_counter() - start

    def run_on_worker(self) -> tuple[float, list[str]]:
        """As `run`, with the warnings to pass on."""
        with collected_warnings() as caught:
            seconds = self.run(lambda *_: None, tiled=False)
        return seconds, [*map(str, caught)]

    def _restored(self, report: Report, tiled: bool) -> Cube:
        """L, once the other parts are saved."""
        parts = self._tiled(report) if tiled else self._whole(report)
        cubes = {
            part: self.cube.with_data(parts[part], self.settings, part) for part in self.outputs
        }
        for part in (part for part in cubes if part != "L"):
            self._save(part, cubes[part], report, [])
        return cubes["L"]

    def _save(self, part: str, cube: Cube, report: Report, also: list[Cube]) -> None:
        path, format, dtype = self.outputs[part]
        write_cube(
            path,
            cube,
            format=format,
            also=also,
            dtype=dtype,
            overwrite=self.overwrite,
            memory=self.memory and self.memory // 2,
            progress=partial(report, f"writing {part}, row"),
        )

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
