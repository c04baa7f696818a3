"""Many cubes from file to file, for the command line and the window alike."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..arguments import profile_under
from ..core.inputs.detector import DetectorProfile
from ..core.inputs.marks import Mark, Marks
from ..core.inputs.settings import Settings
from ..core.pipeline.outputs import OUTPUTS
from ..io import Cube, read_cube
from ..io.model.cube import NO_DEFECTS
from ..io.model.errors import explain, quietly, warn
from ..io.reading import find_cubes, read_record
from ..io.sidecars.record import given_otherwise
from ..io.sidecars.references import whole_shape
from ..io.writing.atomic import require_room, require_short
from ..io.writing.conversion import saved_type
from ..io.writing.saving import SOURCE, files_of, part_path, require_savable
from ..proof.evidence import Evidence
from ..proof.report import Chapter, require_reportable, write_report
from ..proof.table import Row, require_tabulable, write_table
from ..results import PART_NAMES
from .job import Account, Job, Output
from .naming import Identity, by_product, files_read, identity, result_name, targets
from .scheduling import ClusterLostError, as_completed, cluster_workers, collected_warnings, connect

if TYPE_CHECKING:
    from distributed import Future

State = Literal["waiting", "running", "restored", "skipped", "failed"]


def open_lazily(path: Path) -> Cube:
    return read_cube(path, lazy=True)


def on_whole_columns(marks: Marks) -> tuple[Mark, ...]:
    """Those that are of the detector, and so hold for every capture of it."""
    return tuple(part for part in marks.parts if part.box[0] is None)


def _file_of(cube: Cube) -> Identity | None:
    return identity(cube.provenance.path) if cube.provenance else None


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to do with every cube. The fields are the options of `mltl2p restore`."""

    output: str
    settings: Settings
    format: str | None = None
    dtype: str | None = None
    parts: tuple[str, ...] = ()  # to save beside L: of `OUTPUTS`, by name or as in `PART_NAMES`
    overwrite: bool = False
    skip_existing: bool = False
    memory: int | None = None
    scheduler: str | None = None
    report: Path | None = None
    corrections: Path | None = None
    open_cube: Callable[[Path], Cube] = open_lazily
    marks: Marks | None = None
    marked: Cube | None = None  # that the marks are of. Others then get those on whole columns.
    skip_bands: tuple[int | slice, ...] = ()  # counted in the file, before any crop
    skip_bad_bands: bool = False  # those that the file calls bad
    ignore_quality_mask: bool = False
    detector: DetectorProfile | None = None
    protected: tuple[Path, ...] = ()  # the files of the marks, the profile and the references

    def job(self, cube: Cube, outputs: dict[str, Output], overwrite: bool) -> Job:
        """With the marks and the profile lined up."""
        cube = replace(cube, **NO_DEFECTS) if self.ignore_quality_mask else cube
        shape = cube.data.shape
        whole = whole_shape(cube) if self.marks or self.detector or self.skip_bands else shape
        marks = self._marks_of(cube, whole)
        marks = marks.with_skipped([*marks.skipped, *self._skipped(cube, whole[2])])
        marks.require_fit(tuple(shape))
        profile = self.detector and profile_under(cube, self.detector, whole)
        return Job(
            cube, self.settings, outputs, overwrite, self.memory, marks=marks, detector=profile
        )

    def _marks_of(self, cube: Cube, whole: tuple[int, ...]) -> Marks:
        shape, origin = cube.data.shape, cube.origin
        if not self.marks:
            return Marks(shape, origin)
        if self.marked is None or _file_of(cube) == _file_of(self.marked):
            return self.marks.lined_up(shape, origin, whole)
        carried = on_whole_columns(self.marks)
        if carried and whole_shape(self.marked)[1:] != whole[1:]:
            warn(f"The marks are not used: {self.marked.source} has other columns or bands.")
            carried = ()
        return Marks(shape, origin, carried).lined_up(shape, origin)

    def _skipped(self, cube: Cube, in_file: int) -> Iterator[int]:
        first = cube.origin[2] - (cube.provenance.origin[2] if cube.provenance else 0)
        stop = first + cube.data.shape[2]
        named = Marks((1, 1, max(in_file, stop))).with_skipped(self.skip_bands)
        yield from named.crop(bands=slice(first, stop)).skipped
        if self.skip_bad_bands and cube.good_bands is None:
            warn("The file names no bad bands, so none was skipped for that.")
        elif self.skip_bad_bands:
            yield from (band for band, is_good in enumerate(cube.good_bands) if not is_good)


@dataclass(eq=False)
class Entry:
    """How one cube of a batch stands. Another thread may read it at any time."""

    source: Path
    target: Path
    state: State = "waiting"
    progress: tuple[str, int, int] = ("", 0, 1)  # the stage, and how much of how much is done
    seconds: float = 0.0
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str = ""
    evidence: tuple[Evidence, ...] = ()
    corrections: tuple[Row, ...] = ()
    is_interrupted: bool = False  # whatever it has written by now is its own to replace

    @property
    def is_settled(self) -> bool:
        return self.state in ("restored", "skipped", "failed")


class Batch:
    """A cube that fails is reported, and the rest go on."""

    def __init__(self, sources: Sequence[Path], request: Request) -> None:
        self.request = request
        is_copy = request.format == SOURCE
        self._groups = by_product(sources) if is_copy else {source: [] for source in sources}
        places = targets(list(self._groups), request.output, request.format)
        if request.report:
            require_reportable(request.report, request.overwrite)
        if request.corrections:
            require_tabulable(request.corrections, request.overwrite)
        self.entries = [Entry(source, target) for source, target in places.items()]
        self._inputs = {
            file for path in (*sources, *request.protected) for file in files_read(path)
        }
        self._claimed: dict[str, list[tuple[Path, Path]]] = defaultdict(list)

    def run(
        self, report: Callable[[Entry], object], checkpoint: Callable[[], object] = lambda: None
    ) -> None:
        """Do the cubes that wait. On a cluster, a worker takes whole cubes, or tiles of a lone one.

        `report` gets each entry that has changed. `checkpoint` may raise to cancel, and a further
        call then carries on.
        """
        address, sent = self.request.scheduler, {}
        try:
            with connect(address) if address else nullcontext() as client:
                for entry in [entry for entry in self.entries if entry.state == "waiting"]:
                    with _going_on_after(entry, report, checkpoint):
                        if (job := self._begin(entry)) is None:
                            continue
                        if client and len(self.entries) > 1 and job.fits(self._worker_memory()):
                            # The targets are checked; a job that lost its worker must be free to
                            # repeat.
                            work = replace(job, overwrite=True).run_on_worker
                            sent[client.submit(work, pure=False)] = entry
                            entry.progress = "on the cluster", 0, 1
                            continue
                        tiled = bool(client) or not job.fits(self.request.memory)
                        advance = partial(_advance, entry, report, checkpoint)
                        _settle(entry, job.run(advance, tiled, checkpoint))
                _gather(sent, report, checkpoint)
        finally:
            for entry in self.entries:
                if entry.state == "running":
                    entry.state, entry.is_interrupted = "waiting", True
        if path := self.request.corrections:
            write_table(
                path, ((e.source.name, e.corrections) for e in self.entries), self.request.overwrite
            )
        if path := self.request.report:
            chapters = [
                Chapter(
                    e.source.name,
                    e.state,
                    e.evidence,
                    e.findings,
                    e.warnings,
                    e.error,
                    e.corrections,
                )
                for e in self.entries
            ]
            write_report(path, chapters, self.request.settings, self.request.overwrite)

    def tally(self) -> str:
        """How it went, in a line."""
        count = Counter(entry.state for entry in self.entries)
        others = "".join(f", {count[s]} {s}" for s in ("skipped", "waiting") if count[s])
        names = ", ".join(entry.source.name for entry in self.entries if entry.error)
        failed = f"{count['failed']} failed{names and ': '}{names}"
        return f"{count['restored']} restored{others}, {failed}"

    def result(self, entry: Entry) -> Cube:
        """The saved L, left on disk."""
        source = self.request.format == SOURCE and self.request.open_cube(entry.source).provenance
        if not source:
            return open_lazily(entry.target)
        variable = source.variable if source.path.name == entry.target.name else None
        return read_cube(
            entry.target, variable=variable, axes=source.axes, index=source.index, lazy=True
        )

    def _begin(self, entry: Entry) -> Job | None:
        with collected_warnings() as caught:
            try:
                job = self._job(entry)
            finally:
                entry.warnings = tuple(dict.fromkeys(map(str, caught)))
        entry.state, entry.progress = "running" if job else "skipped", ("starting", 0, 1)
        return job

    def _job(self, entry: Entry) -> Job | None:
        """The job for a cube, with all checked that can be before the work; None to skip it."""
        asked, source, target = self.request, entry.source, entry.target
        overwrite = asked.overwrite or entry.is_interrupted
        copy = asked.open_cube(source) if asked.format == SOURCE else None
        outputs = {source: self._outputs(source, target)}
        outputs |= {o: self._outputs(o, target.with_name(o.name)) for o in self._groups[source]}
        saved = [output for parts in outputs.values() for output in parts.values()]
        for output in saved:
            require_short(output.path)
        written = {o: files_of(target, copy) if o.format else files_of(o.path) for o in saved}
        files = [*dict.fromkeys(chain(*written.values()))]
        self._claim(files, source)
        cubes = (copy if copy and path == source else asked.open_cube(path) for path in outputs)
        jobs = list(map(partial(asked.job, overwrite=overwrite), cubes, outputs.values()))
        existing = [file for file in files if file.exists()]
        if asked.skip_existing and existing == files:
            if others := _made_otherwise(jobs, files[0] if copy else target):
                warn(
                    f"{existing[0]} was left as it is, but was not made with the same "
                    f"{' and '.join(others)}. To make it again, replace results instead of "
                    "skipping them."
                )
            return None
        if asked.skip_existing and not overwrite:  # it was stopped between two parts
            done = [o for o in saved if not _made_otherwise(jobs, written[o][0])]
            existing = [file for file in existing if not any(file in written[o] for o in done)]
            jobs = [job.without(done) for job in jobs]
        if existing and not overwrite:
            raise FileExistsError(
                f"{existing[0]} exists. Choose another place, or replace results "
                "(--overwrite, or Replace them in the Batch tab)."
            )
        for job in jobs:
            for output in job.outputs.values():
                require_savable(output.path, job.cube, output.format, output.dtype, overwrite)
            types = (saved_type(job.cube, o.dtype) for o in job.outputs.values() if not o.format)
            require_room(target, math.prod(job.cube.data.shape) * sum(t.itemsize for t in types))
        return replace(jobs[0], also=tuple(jobs[1:]), with_evidence=bool(asked.report))

    def _outputs(self, source: Path, target: Path) -> dict[str, Output]:
        asked, target = self.request, target.absolute()
        clean = Output(target, SOURCE if asked.format == SOURCE else None, asked.dtype)
        if clean.format:  # the others are no products, so they take the usual format
            target = target.with_name(result_name(target, Path(result_name(source, None)).suffix))
        return {"clean": clean} | {
            name: Output(part_path(target, part), None, _dtype_of(name, asked.dtype))
            for name, part in PART_NAMES.items()
            if name != "clean" and {name, part} & {*asked.parts}
        }

    def _claim(self, files: list[Path], source: Path) -> None:
        """Refuse a result that would replace an input, or another cube's result."""
        for file in map(Path.resolve, files):
            if identity(file) in self._inputs:
                raise ValueError(
                    f"The result would replace the input {file}. Choose another place for it."
                )
            alike = self._claimed[str(file).casefold()]
            for taken, other in alike:
                if other != source and identity(taken) == identity(file):
                    raise ValueError(
                        f"The results of {source} and {other} would both be {file}. Rename one."
                    )
            alike.append((file, source))

    def _worker_memory(self) -> int | None:
        workers = cluster_workers()
        shares = [w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"]]
        return min(filter(None, [*shares, self.request.memory]), default=None)


def _dtype_of(output: str, asked: str | None) -> str | None:
    """One that has NaN for its gaps would be lost in whole numbers."""
    declared = OUTPUTS[output]
    return declared.dtype or (None if isinstance(declared.outside, float) else asked)


def _made_otherwise(jobs: list[Job], result: Path) -> list[str]:
    """What sets a saved result apart from the one that these jobs, of one product, would save."""
    record, size = None, 0
    with quietly(), suppress(ValueError, OSError):  # what cannot be read names nothing
        record, size = read_record(result), find_cubes(result)[0].array.size
    if not isinstance(record, dict) or not isinstance(settings := record.get("settings"), dict):
        return ["settings"]

    def differences(job: Job) -> list[str]:
        asked = job.described(job.cube.data).record or {}
        is_copy = any(output.format for output in job.outputs.values())  # of the whole product
        same = {
            "input": record.get("source") == asked["source"],
            "crop": record.get("origin") == asked["origin"]
            and (is_copy or size == math.prod(job.cube.data.shape)),
            "settings": settings.items() <= asked["settings"].items(),  # an older release had fewer
        }
        return [noun for noun in same if not same[noun]] + given_otherwise(record, asked)

    return min(map(differences, jobs), key=len)


@contextmanager
def _going_on_after(
    entry: Entry, report: Callable[[Entry], object], checkpoint: Callable[[], object]
) -> Iterator[None]:
    checkpoint()
    try:
        yield
    except ClusterLostError:
        raise
    except Exception as error:
        checkpoint()  # a cancelled cube has not failed
        cause = explain(error)
        entry.error = cause if str(entry.source) in cause else f"{entry.source}: {cause}"
        entry.state = "failed"
    report(entry)


def _advance(
    entry: Entry,
    report: Callable[[Entry], object],
    checkpoint: Callable[[], object],
    stage: str,
    done: int,
    total: int,
) -> None:
    checkpoint()
    entry.progress = stage, done, total
    report(entry)


def _settle(entry: Entry, account: Account) -> None:
    entry.seconds, entry.findings = account.seconds, tuple(account.findings)
    entry.warnings = tuple(dict.fromkeys([*entry.warnings, *account.warnings]))
    entry.corrections = tuple(account.corrections)
    entry.evidence, entry.state = tuple(account.evidence), "restored"


def _gather(
    sent: dict["Future", Entry], report: Callable[[Entry], object], checkpoint: Callable[[], object]
) -> None:
    for future in as_completed(sent, checkpoint) if sent else ():
        with _going_on_after(entry := sent.pop(future), report, checkpoint):
            _settle(entry, future.result())
        future.release()  # or the loss of its worker would run it again
