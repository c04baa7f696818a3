"""Add seeded noise, stripes and dead lines to a clean cube."""

import argparse
import dataclasses
from pathlib import Path

from .. import lab
from ..io import Cube, write_cube
from ..io.reading import loaded
from ..lab.noise import RANDOM
from ..settings_file import changed
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", nargs="?", type=Path, help="a cube; without it, the clean sample"
    )
    options.add_writing(parser, "the file; its extension picks the format")
    group = parser.add_argument_group("noise")
    group.add_argument(
        "--case",
        choices=(*lab.CASES, RANDOM, "none"),
        default="case2",
        help="the noise to start from, or none; case1 to case4 are the paper's, case2 the default; "
        "random draws an instrument from the seed",
    )
    options.add_changes(group, "stripes.share=0.3")
    group.add_argument("--seed", type=int, default=0, help="0 by default")
    options.add_reading(parser, for_a_run=False)


def run(arguments: argparse.Namespace) -> int:
    start = (
        lab.Noise()
        if arguments.case == "none"
        else lab.Noise.preset(arguments.case, arguments.seed)
    )
    noise = changed(start, dict(arguments.set))
    if arguments.input:
        cube = loaded(options.open_cube(arguments.input, arguments))
    else:
        cube = options.adjusted(_sample(), arguments)
    noisy = lab.simulate(cube.data, noise, rng=arguments.seed, nodata=cube.nodata).noisy
    result = cube.with_data(noisy, noise, "noisy")
    result = dataclasses.replace(result, record={**(result.record or {}), "seed": arguments.seed})
    print(
        write_cube(arguments.output, result, dtype=arguments.dtype, overwrite=arguments.overwrite)
    )
    return 0


def _sample() -> Cube:
    sample = lab.indian_pines()
    return Cube(
        sample.clean,
        sample.wavelengths,
        wavelength_units="nm",
        description=sample.credit,
        source="Indian Pines",
    )
