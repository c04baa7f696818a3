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
from ..core.pipeline.placing import flight_of, lines_of
from ..core.pipeline.restorer import Checkpoint, Restorer
from ..io import Cube, write_cube
from ..io.reading import loaded
from ..proof.evidence import MOST_VALUES, Evidence, gather
from ..proof.table import Row, rows
from ..results import PART_NAMES, result_cube
from .defects import with_defects
from .planning import WRITING, fits_in_memory, spare_memory
from .scheduling import collected_warnings
from .tiles import Tiled, restore_tiled

Report = Callable[[str, int, int], None]
REPORTING = 100  # bytes for each value that a report looks at


class Account(NamedTuple):
    """What a job has to tell."""

    seconds: float
    findings: list[str]
    warnings: list[str]  # the doubts are among them
    evidence: list[Evidence]
    corrections: list[Row]


class Output(NamedTuple):
    """Where and how an output is saved."""

    path: Path
    format: str | None
    dtype: str | None


@dataclass(frozen=True)
class Job:
    """A lazy cube, and the file that each output goes to."""

    cube: Cube
    settings: Settings
    outputs: dict[str, Output]  # by their names in `OUTPUTS`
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
        return replace(self, outputs={n: o for n, o in self.outputs.items() if o not in done})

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
                    evidence.append(job._evidence(cubes[-1], result))
                whose = f"{job.cube.source}: " * (job is not self)
                findings += [whose + finding for finding in result.findings]
                corrections += rows(result.corrections, whose)
                doubts += [whose + doubt for doubt in result.doubts]
            if "clean" in self.outputs:  # last, as it marks the job as done
                self._save("clean", cubes[0], report, cubes[1:])
        others = (str(warning) for warning in caught if not isinstance(warning, RestorationWarning))
        warnings = [*doubts, *dict.fromkeys(others)]
        return Account(time.perf_counter() - start, findings, warnings, evidence, corrections)

    def run_on_worker(self) -> Account:
        return self.run(lambda *_: None, tiled=False)

    def described(self, values: Sliceable, name: str = "clean", run: Tiled | None = None) -> Cube:
        """An output, with its record."""
        detector = self.detector if run is None or run.used_detector else None
        return result_cube(
            self.cube, values, self.settings, run, name, marks=self.marks, detector=detector
        )

    def _with_others_saved(self, result: Tiled, report: Report) -> Cube:
        """L, once the other outputs are saved."""
        for name in (name for name in self.outputs if name != "clean"):
            self._save(name, self.described(result.view(name), name, result), report, [])
        return self.described(result.clean, "clean", result)

    def _evidence(self, clean: Cube, result: Tiled) -> Evidence:
        release_freed_memory()
        return gather(
            self.cube,
            clean,
            self.cube.with_data(result.stripes, part="S"),
            result.lines,
            most_values=min(MOST_VALUES, max(spare_memory(self.memory) // REPORTING, 2**18)),
            outputs={n: result.view(n) for n in self.outputs if n not in ("clean", "stripes")},
        )

    def _save(self, name: str, cube: Cube, report: Report, also: list[Cube]) -> None:
        path, format, dtype = self.outputs[name]
        release_freed_memory()
        write_cube(
            path,
            cube,
            format=format,
            also=also,
            dtype=dtype,
            overwrite=self.overwrite,
            memory=max(spare_memory(self.memory), WRITING // 2),
            progress=partial(report, f"writing {PART_NAMES[name]}, row"),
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
        views = {}
        for name in ("clean", "stripes", "residual", *self.outputs):
            if not step.has(name):
                report(f"working out the {name}", 0, 1)
            views[name] = step.view(name, checkpoint)
        estimates = restorer.estimate(self.settings)
        return Tiled(
            findings=step.findings,
            doubts=step.doubts,
            fibres=None if flight_of(estimates) else estimates.fibres,
            used_detector=has_pattern(estimates.given),
            corrections=step.corrections,
            lines=lines_of(estimates),
            used_settings=step.used_settings,
            noise=step.noise,
            angles=step.angles,
            **views,
        )

    def _tiled(self, marks: Marks | None, report: Report, checkpoint: Checkpoint) -> Tiled:
        return restore_tiled(
            self.cube.data,
            self.settings,
            nodata=self.cube.nodata,
            marks=marks,
            detector=self.detector,
            glt=self.cube.glt,
            outputs=self.outputs,
            memory=self.memory,
            progress=report,
            checkpoint=checkpoint,
        )
