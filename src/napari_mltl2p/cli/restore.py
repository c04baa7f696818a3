"""Remove stripes and noise from cubes, from file to file."""

import argparse
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

from ..core.pipeline.outputs import OUTPUTS
from ..detector_file import load_detector
from ..io.reading import read_record
from ..io.sidecars.record import GIVEN
from ..io.writing.saving import SOURCE
from ..marks_file import load_marks
from ..results import PART_NAMES
from ..scale.batch import Batch, Entry
from ..scale.naming import FORMAT_SUFFIXES
from ..scale.request import Request
from . import options
from .console import Progress, say

FURTHER = [name for name in OUTPUTS if name != "clean"]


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
    for name in FURTHER:
        meaning = f"also save NAME_{PART_NAMES[name]}. {OUTPUTS[name].help}"
        group.add_argument(f"--{name}", action="store_true", help=meaning)
    group.add_argument(
        "--report", metavar="PAGE", type=Path, help="also write an HTML page on the results"
    )
    group.add_argument(
        "--corrections", metavar="FILE", type=Path, help="also list what was decided, as a .csv"
    )
    options.add_settings(parser)
    group = parser.add_argument_group("what you know")
    group.add_argument(
        "--detector", metavar="FILE", type=Path, help="a profile from mltl2p calibrate"
    )
    group.add_argument(
        "--marks", metavar="FILE", type=Path, help="saved marks, with any verdicts on corrections"
    )
    group.add_argument(
        "--skip-bands",
        metavar="A:B,...",
        type=options.band_runs,
        action="extend",
        default=[],
        help="pass these through untouched, such as 0:5,104:113; counted from 0 in the file",
    )
    group.add_argument(
        "--skip-bad-bands", action="store_true", help="and those that the file calls bad"
    )
    group.add_argument(
        "--ignore-quality-mask",
        action="store_true",
        help="do not take as bad what the product's own mask calls defective",
    )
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
    paths = options.cubes(arguments)
    request = Request(
        output=arguments.output,
        settings=options.chosen_settings(arguments),
        format=arguments.format,
        dtype=arguments.dtype,
        parts=tuple(name for name in FURTHER if getattr(arguments, name)),
        overwrite=arguments.overwrite,
        skip_existing=arguments.skip_existing,
        memory=arguments.memory,
        scheduler=arguments.scheduler,
        report=arguments.report,
        corrections=arguments.corrections,
        open_cube=options.opener(paths, arguments),
        marks=arguments.marks and load_marks(arguments.marks),
        skip_bands=tuple(arguments.skip_bands),
        skip_bad_bands=arguments.skip_bad_bands,
        ignore_quality_mask=arguments.ignore_quality_mask,
        detector=arguments.detector and load_detector(arguments.detector),
        protected=options.other_files(arguments),
    )
    if arguments.settings:
        _warn_of_what_settings_lack(arguments)
    batch = Batch(paths, request)
    with closing(Reporter(len(batch.entries), arguments.quiet)) as reporter:
        batch.run(reporter)
    failed = any(entry.error for entry in batch.entries)
    if len(batch.entries) > 1 and (failed or not arguments.quiet):
        say(batch.tally())
    return int(failed)


def _warn_of_what_settings_lack(arguments: argparse.Namespace) -> None:
    """An earlier result names its marks, profile and references, but does not hold them."""
    given = {
        "marks": arguments.marks or arguments.skip_bands or arguments.skip_bad_bands,
        "detector": arguments.detector,
        "references": arguments.dark or arguments.white,
    }
    with suppress(ValueError):  # a settings file is no cube
        record = read_record(Path(arguments.settings).expanduser()) or {}
        if lost := [GIVEN[key] for key in given if key in record and not given[key]]:
            say(
                f"warning: Only the settings of {arguments.settings} are taken. To use its "
                f"{' and '.join(lost)} too, give their options again."
            )


class Reporter:
    """Tells how a batch goes. If `quiet`, only its warnings and errors."""

    def __init__(self, cubes: int, quiet: bool) -> None:
        self._progress = None if quiet else Progress(cubes)
        self._warned = Counter[Entry]()

    def __call__(self, entry: Entry) -> None:
        name = entry.source.name
        for warning in entry.warnings[self._warned[entry] :]:
            is_named = warning.startswith(
                (name, str(entry.source), str(entry.target.absolute().with_suffix("")))
            )
            say(f"warning: {warning}" if is_named else f"warning: {name}: {warning}")
        self._warned[entry] = len(entry.warnings)
        if entry.error:
            say(f"error: {entry.error}")
        if not self._progress:
            return
        if entry.state == "restored":
            for finding in entry.findings:
                say(f"{name}: {finding}")
            say(f"{entry.source} -> {entry.target} ({entry.seconds:.1f} s)")
        if entry.is_settled:
            self._progress.count_one()
        else:
            self._progress.show(name, *entry.progress)

    def close(self) -> None:
        if self._progress:
            self._progress.close()
