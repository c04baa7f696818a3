"""Compare a cube with the truth: MPSNR, MSSIM, MFSIM, ERGAS and spectral angle."""

import argparse
import json
import math
from pathlib import Path

import numpy as np

from .. import lab
from ..io.reading import loaded
from ..lab.cubes import as_float
from . import options

UNITS = {"MPSNR": " dB", "SAM": "°"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("estimate", metavar="ESTIMATE", type=Path, help="the cube to judge")
    parser.add_argument("truth", metavar="TRUTH", type=Path, help="the clean cube")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    options.add_reading(parser, for_a_run=False)


def run(arguments: argparse.Namespace) -> int:
    def values(path: Path) -> np.ndarray:
        cube = loaded(options.open_cube(path, arguments))
        return as_float(cube.data, path.name, cube.nodata)  # each has its own no-data value

    figures = lab.score(values(arguments.estimate), values(arguments.truth))
    if arguments.json:
        print(json.dumps({name: v if math.isfinite(v) else None for name, v in figures.items()}))
    else:
        for name, value in figures.items():
            print(f"{name:6} {value:.4f}{UNITS.get(name, '')}")
    return 0
