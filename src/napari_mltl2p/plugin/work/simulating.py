"""A noisy copy of a cube, in the sensor's frame or flown onto a map."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from ... import lab
from ...io import Cube
from ...io.model.cube import fitted
from ...machine import available_memory
from .jobs import Checkpoint
from .source import valid_values

WORKING_COPIES = 10  # of the cube as floats: the parts, the result and temporaries
FLOWN_COPIES = 6  # of the map


class Simulated(NamedTuple):
    noisy: Cube
    truth: Cube | None  # on the map; None where the clean cube itself is the truth
    mpsnr: float


def simulate(
    cube: Cube,
    noise: lab.Noise,
    seed: int,
    flight: lab.Flight | None,
    with_table: bool,
    checkpoint: Checkpoint,
) -> Iterator[Simulated]:
    rows, columns, bands = cube.data.shape
    pixels = WORKING_COPIES * rows * columns
    pixels += FLOWN_COPIES * int(np.prod(flight.map_shape(cube.data.shape))) if flight else 0
    needed = pixels * bands * max(cube.data.dtype.itemsize, 4)
    if needed > (free := available_memory()):
        raise MemoryError(
            f"Adding noise needs about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. "
            "Load a crop or fewer bands."
        )
    values = lab.simulate(cube.data, noise, rng=seed, nodata=cube.nodata).noisy
    checkpoint()
    noisy, truth = cube.with_data(values, noise, "noisy"), None
    about = {"seed": seed} | ({"flight": asdict(flight)} if flight else {})
    noisy = replace(noisy, record=(noisy.record or {}) | about)
    if flight:
        noisy, truth = _flown(noisy, flight, with_table), _flown(cube, flight, False)
    yield Simulated(noisy, truth, lab.mpsnr(noisy.data, (truth or cube).data, nodata=noisy.nodata))


def _flown(cube: Cube, flight: lab.Flight, with_table: bool) -> Cube:
    """With its bands' metadata, and nothing that was said of its pixels."""
    flown = flight.fly(valid_values(cube.data, cube.nodata))
    kept = fitted(cube.metadata | {"shape": (0, 0, cube.data.shape[2])}, flown.data.shape)
    kept |= {"nodata": None, "origin": (0, 0, cube.origin[2])}
    if with_table:
        kept |= {"glt": flown.glt, "glt_source": "the simulated flight"}
    return Cube(flown.data, **kept)
