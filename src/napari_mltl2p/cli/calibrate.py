"""Learn a camera's pattern from several of its captures, for restore --detector."""

import argparse
from contextlib import closing
from functools import partial
from pathlib import Path

from ..calibration import calibrate, spread_over
from ..detector_file import is_profile, require_savable_profile, save_detector
from . import options
from .console import Progress, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        metavar="IN",
        nargs="+",
        type=Path,
        help="captures of different scenes, or folders of them",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, required=True, help="such as camera.h5"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier profile")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    output = arguments.output.expanduser()
    require_savable_profile(output, arguments.overwrite)
    paths = [path for path in options.cubes(arguments) if not is_profile(path)]
    cubes = list(map(options.opener(paths, arguments), spread_over(paths)))
    with closing(Progress(1)) as progress:
        show = None if arguments.quiet else partial(progress.show, output.name)
        profile = calibrate(cubes, progress=show)
    save_detector(output, profile, overwrite=arguments.overwrite)
    if not arguments.quiet:
        count, bands = profile.gain.shape
        say(f"{output}: {count} {profile.fibres} × {bands} bands, with {profile.summary()}.")
    return 0
