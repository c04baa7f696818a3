"""Restore one cube from file to file, here or on a cluster's worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..core.diagnostics.doubts import RestorationWarning
from ..core.inputs.detector import DetectorProfile
from ..core.inputs.given import has_pattern
from ..core.inputs.marks import Marks
from ..core.inputs.settings import Settings
from ..core.numerics.arrays import Sliceable
from ..core.pipeline.memory import release_freed_memory
from ..core.pipeline.placing import flight_of
from ..core.pipeline.restorer import Checkpoint, Restorer
from ..io import Cube, write_cube
from ..io.reading import loaded
from ..proof.evidence import Evidence, gather
from ..proof.table import Row, rows
from .defects import with_defects
from .planning import fits_in_memory, spare_memory
from .scheduling import collected_warnings
from .tiles import Tiled, restore_tiled

Report = Callable[[str, int, int], None]


class Account(NamedTuple):
    """What a job has to tell."""

    seconds: float
    findings: list[str]
    warnings: list[str]  # the doubts are among them
    evidence: list[Evidence]
    corrections: list[Row]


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
    with_evidence: bool = False  # for a report
    marks: Marks | None = None  # lined up with the cube, as the profile is
    detector: DetectorProfile | None = None

    def fits(self, memory: int | None) -> bool:
        """Whether it can be restored whole."""
        bands = sum(job.cube.data.shape[2] for job in (self, *self.also))
        return fits_in_memory((*self.cube.data.shape[:2], bands), self.settings, memory)

    def without(self, done: list[Output]) -> "Job":
        """The same, but these are not saved again."""
        return replace(self, outputs={p: o for p, o in self.outputs.items() if o not in done})

    def run(self, report: Report, tiled: bool, checkpoint: Checkpoint = None) -> Account:
        """Restore and save."""
        start, cubes, findings, doubts = time.perf_counter(), [], list[str](), list[str]()
        evidence, corrections = [], []
        with collected_warnings() as caught:
            for job in (self, *self.also):
                result = job._restored(report, tiled, checkpoint)
                cubes.append(job._with_others_saved(result, report))
                if self.with_evidence:
                    report("measuring", 0, 1)
                    stripes = job.cube.with_data(result.stripes, part="S")
                    evidence.append(gather(job.cube, cubes[-1], stripes, result.fibres))
                whose = f"{job.cube.source}: " * (job is not self)
                findings += [whose + finding for finding in result.findings]
                corrections += rows(result.corrections, whose)
                doubts += [whose + doubt for doubt in result.doubts]
            if "L" in self.outputs:  # last, as it marks the job as done
                self._save("L", cubes[0], report, cubes[1:])
        others = (str(warning) for warning in caught if not isinstance(warning, RestorationWarning))
        warnings = [*doubts, *dict.fromkeys(others)]
        return Account(time.perf_counter() - start, findings, warnings, evidence, corrections)

    def run_on_worker(self) -> Account:
        return self.run(lambda *_: None, tiled=False)

    def described(self, values: Sliceable, part: str = "L") -> Cube:
        """A part of the result, with its record."""
        return self.cube.with_data(
            values, self.settings, part, marks=self.marks, detector=self.detector
        )

    def _with_others_saved(self, result: Tiled, report: Report) -> Cube:
        """L, once the other parts are saved."""
        parts = {"L": result.clean, "S": result.stripes, "residual": result.residual}
        done = self if result.used_detector else replace(self, detector=None)
        cubes = {part: done.described(parts[part], part) for part in ("L", *self.outputs)}
        for part in (part for part in cubes if part != "L"):
            self._save(part, cubes[part], report, [])
        return cubes["L"]

    def _save(self, part: str, cube: Cube, report: Report, also: list[Cube]) -> None:
        path, format, dtype = self.outputs[part]
        release_freed_memory()
        write_cube(
            path,
            cube,
            format=format,
            also=also,
            dtype=dtype,
            overwrite=self.overwrite,
            memory=max(spare_memory(self.memory), 1),
            progress=partial(report, f"writing {part}, row"),
        )

    def _restored(self, report: Report, tiled: bool, checkpoint: Checkpoint) -> Tiled:
        """With what the product itself brings: a mask of defects, and a look-up table."""
        marks, found = with_defects(self.cube, self.marks)
        found += [f"The look-up table is {name}." for name in [self.cube.glt_source] if name]
        result = (self._tiled if tiled else self._whole)(marks, report, checkpoint)
        return replace(result, findings=(*found, *result.findings))

    def _whole(self, marks: Marks | None, report: Report, checkpoint: Checkpoint) -> Tiled:
        """As one tile."""
        report("estimating", 0, 1)
        data, nodata, glt = loaded(self.cube).data, self.cube.nodata, self.cube.glt
        restorer = Restorer(data, nodata, marks=marks, detector=self.detector, glt=glt)
        for step in restorer.steps(self.settings, checkpoint=checkpoint):
            phase = self.settings.phase1 if step.phase == 1 else self.settings.phase2
            report(f"phase {step.phase}, iteration", step.iteration, phase.iterations)
        views = step.clean_view, step.stripes_view, step.residual_view
        estimates = restorer.estimate(self.settings)
        used = has_pattern(estimates.given)
        fibres = None if flight_of(estimates) else estimates.fibres
        return Tiled(*views, step.findings, step.doubts, fibres, used, step.corrections)

    def _tiled(self, marks: Marks | None, report: Report, checkpoint: Checkpoint) -> Tiled:
        return restore_tiled(
            self.cube.data,
            self.settings,
            nodata=self.cube.nodata,
            marks=marks,
            detector=self.detector,
            glt=self.cube.glt,
            memory=self.memory,
            progress=report,
            checkpoint=checkpoint,
        )
