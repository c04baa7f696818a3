"""Remove stripes and noise from cubes, from file to file."""

import argparse
import dataclasses
import math
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any

from ..io.atomic import require_room
from ..io.conversion import saved_type
from ..io.errors import explain
from ..io.listing import own_name
from ..io.writing import FORMATS, SOURCE, files_of, format_of, part_path, require_savable
from ..scale import connect
from ..scale.scheduling import cluster_workers
from . import options
from .batch import by_product, cubes_in, files_read, identity, result_name
from .console import Progress, say
from .job import Account, Job, Output

FORMAT_SUFFIXES = {"envi": ".hdr"} | {n: f".{n}" for n in ("tif", "mat", "h5", "npy", "nc", "zarr")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", metavar="IN", nargs="+", type=Path, help="cubes, or folders of them"
    )
    group = options.add_writing(
        parser, "a folder; or, for one cube, a file whose extension picks the format"
    )
    group.add_argument("--skip-existing", action="store_true", help="pass over finished cubes")
    group.add_argument(
        "--format",
        choices=(*FORMAT_SUFFIXES, SOURCE),
        help="of results in a folder; source copies the whole product, with new values in its cube",
    )
    group.add_argument("--stripes", action="store_true", help="also save S, as NAME_S")
    group.add_argument("--residual", action="store_true", help="also save NAME_residual")
    options.add_settings(parser)
    options.add_reading(parser)
    group = parser.add_argument_group("running")
    group.add_argument(
        "--memory",
        metavar="SIZE",
        type=options.memory_size,
        help="use at most this much, such as 2GB; a cube that needs more is restored in tiles",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask cluster")
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> int:
    batch = Batch(arguments)
    with connect(arguments.scheduler) if arguments.scheduler else nullcontext() as client:
        batch.run(client)
    if len(batch.targets) > 1 and (batch.failed or not arguments.quiet):
        say(batch.tally())
    return int(bool(batch.failed))


class Batch:
    """Every cube of one command. A cube that fails is reported, and the rest go on."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.settings = options.chosen_settings(arguments)
        sources = cubes_in(arguments.inputs)
        self.groups = (
            by_product(sources) if arguments.format == SOURCE else {s: [] for s in sources}
        )
        self.targets = _targets(list(self.groups), arguments)
        self.inputs = {file for source in sources for file in files_read(source)}
        self.claimed: dict[str, list[tuple[Path, Path]]] = defaultdict(list)
        self.failed: list[Path] = []
        self.skipped: list[Path] = []

    def run(self, client: Any) -> None:
        """On a cluster, each worker takes whole cubes; a lone or large cube goes as tiles."""
        sent = {}
        for number, source in enumerate(self.targets, 1):
            with self._going_on_after(source):
                if (job := self._job(source)) is None:
                    continue
                if client and len(self.targets) > 1 and job.fits(self._worker_memory()):
                    # The targets are checked; a job that lost its worker must be free to repeat.
                    job = dataclasses.replace(job, overwrite=True)
                    sent[client.submit(job.run_on_worker, pure=False)] = source
                    continue
                count = f"[{number}/{len(self.targets)}] " if len(self.targets) > 1 else ""
                progress = Progress(count + source.name, self.arguments.quiet)
                tiled = bool(client) or not job.fits(self.arguments.memory)
                self._done(source, job.run(progress, tiled))
        if sent:
            self._gather(sent)

    def tally(self) -> str:
        """How it went, in a line."""
        restored = len(self.targets) - len(self.failed) - len(self.skipped)
        skipped = f", {len(self.skipped)} skipped" if self.skipped else ""
        names = ", ".join(source.name for source in self.failed)
        return f"{restored} restored{skipped}, {len(self.failed)} failed{names and ': '}{names}"

    def _job(self, source: Path) -> Job | None:
        """The job for a cube, with all checked that can be before the work; None to skip it."""
        asked, target = self.arguments, self.targets[source]
        copy = options.open_cube(source, asked) if asked.format == SOURCE else None
        outputs = {source: self._outputs(source, target)}
        outputs |= {o: self._outputs(o, target.with_name(o.name)) for o in self.groups[source]}
        saved = [output for parts in outputs.values() for output in parts.values()]
        plain = (output.path for output in saved if not output.format)
        files = [*(files_of(target, copy) if copy else ()), *chain(*map(files_of, plain))]
        self._claim(files, source)
        if asked.skip_existing and all(file.exists() for file in files):
            self.skipped.append(source)
            return None
        jobs = []
        for path, parts in outputs.items():
            cube = copy if copy and path == source else options.open_cube(path, asked)
            for output in parts.values():
                require_savable(output.path, cube, output.format, output.dtype, asked.overwrite)
            size = math.prod(cube.data.shape) * saved_type(cube, asked.dtype).itemsize
            require_room(target, size * (len(parts) - bool(copy)))
            jobs.append(Job(cube, self.settings, parts, asked.overwrite, asked.memory))
        return dataclasses.replace(jobs[0], also=tuple(jobs[1:]))

    def _outputs(self, source: Path, target: Path) -> dict[str, Output]:
        asked, target = self.arguments, target.absolute()
        clean = Output(target, SOURCE if asked.format == SOURCE else None, asked.dtype)
        if clean.format:  # S and the residual are no products, so they take the usual format
            target = target.with_name(result_name(target, Path(result_name(source, None)).suffix))
        extras = [
            part for part, on in {"S": asked.stripes, "residual": asked.residual}.items() if on
        ]
        return {"L": clean} | {p: Output(part_path(target, p), None, asked.dtype) for p in extras}

    def _claim(self, files: list[Path], source: Path) -> None:
        """Refuse a result that would replace an input, or another cube's result."""
        for file in map(Path.resolve, files):
            if identity(file) in self.inputs:
                raise ValueError(f"The result would replace the input {file}. Choose another OUT.")
            alike = self.claimed[str(file).casefold()]
            for taken, other in alike:
                if other != source and identity(taken) == identity(file):
                    raise ValueError(
                        f"The results of {source} and {other} would both be {file}. Rename one."
                    )
            alike.append((file, source))

    def _worker_memory(self) -> int | None:
        workers = cluster_workers()
        shares = [w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"]]
        return min(filter(None, [*shares, self.arguments.memory]), default=None)

    def _gather(self, sent: dict[Any, Path]) -> None:
        from distributed import as_completed

        progress = Progress("cluster", self.arguments.quiet)
        progress("cubes", 0, len(sent))
        for number, future in enumerate(as_completed(sent), 1):
            with self._going_on_after(sent[future]):
                self._done(sent[future], future.result())
            future.release()  # or the loss of its worker would run it again
            progress("cubes", number, len(sent))

    def _done(self, source: Path, account: Account) -> None:
        seconds, findings, warnings = account
        for warning in warnings:
            say(f"warning: {source.name}: {warning}")
        if not self.arguments.quiet:
            for finding in findings:
                say(f"{source.name}: {finding}")
            say(f"{source} -> {self.targets[source]} ({seconds:.1f} s)")

    @contextmanager
    def _going_on_after(self, source: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = explain(error)
            say(f"error: {cause}" if str(source) in cause else f"error: {source}: {cause}")
            self.failed.append(source)


def _targets(sources: list[Path], arguments: argparse.Namespace) -> dict[Path, Path]:
    """Where each cube's L goes."""
    output, suffix = Path(arguments.output), FORMAT_SUFFIXES.get(arguments.format)
    is_copy, is_store = arguments.format == SOURCE, output.suffix.lower() in FORMATS["Zarr"]
    is_folder = output.is_dir() or arguments.output.endswith(("/", os.sep)) or not output.suffix
    is_folder &= not is_store
    if not is_folder and len(sources) == 1:
        if not is_copy and suffix not in (None, *FORMATS[format_of(output)]):
            raise ValueError(f"--format {arguments.format} contradicts the name {output}.")
        output.parent.mkdir(parents=True, exist_ok=True)
        return {sources[0]: output}
    is_cube_name = any(output.suffix.lower() in suffixes for suffixes in FORMATS.values())
    if output.is_file() or (is_cube_name and not is_folder):
        raise ValueError(f"{output} names a file, but {len(sources)} cubes need a folder.")
    output.mkdir(parents=True, exist_ok=True)
    if is_copy:
        return {source: output / own_name(source) for source in sources}
    return {source: output / result_name(source, suffix) for source in sources}
