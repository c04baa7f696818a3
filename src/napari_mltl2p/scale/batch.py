"""Many cubes from file to file, for the command line and the window alike."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..io import Cube, read_cube
from ..io.model.errors import explain, warn
from ..io.writing.atomic import require_room, require_short
from ..io.writing.conversion import saved_type
from ..io.writing.saving import SOURCE, files_of, require_savable
from ..proof.evidence import Evidence
from ..proof.report import Chapter, require_reportable, write_report
from ..proof.table import Row, require_tabulable, write_table
from .job import Account, Job
from .naming import by_product, files_read, identity, targets
from .request import Request as Request
from .request import on_whole_columns as on_whole_columns
from .request import open_lazily
from .resuming import made_otherwise
from .scheduling import ClusterLostError, as_completed, cluster_workers, collected_warnings, connect

if TYPE_CHECKING:
    from distributed import Future

State = Literal["waiting", "running", "restored", "skipped", "failed"]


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
        outputs = {source: asked.outputs(source, target)}
        outputs |= {o: asked.outputs(o, target.with_name(o.name)) for o in self._groups[source]}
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
            if others := made_otherwise(jobs, files[0] if copy else target):
                warn(
                    f"{existing[0]} was left as it is, but was not made with the same "
                    f"{' and '.join(others)}. To make it again, replace results instead of "
                    "skipping them."
                )
            return None
        if asked.skip_existing and not overwrite:  # it was stopped between two parts
            done = [o for o in saved if not made_otherwise(jobs, written[o][0])]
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
