"""The cubes that can be compared, all on the input's grid and in its units."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import numpy as np

from ...core.numerics.arrays import Array, Window
from ...core.numerics.views import LazyCube
from ...io import Cube
from ...io.formats.candidate import Certainty
from ...io.model.errors import FileError, warn
from ...io.model.text import shape_text
from ...io.reading import find_cubes, open_candidate, rivals
from .jobs import Checkpoint
from .run import Run
from .source import Source, WatchedRestorer, valid_values

SAMPLED_SIDE, SAMPLED_BANDS = 48, 8
FAR_APART = 3  # times, in the size of two cubes' values


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    cube: Cube
    run: Run | None = None


def of_run(run: Run, source: Source, checkpoint: Checkpoint) -> Side:
    """One whose result the history has let go of is made again."""
    if frame := run.frame():
        return Side(f"Run {run.number}", frame.cubes()["L"], run)
    restorer = WatchedRestorer(source.cube, run.knowledge)
    (step,) = deque(restorer.steps(run.settings, checkpoint=checkpoint), 1)
    return Side(f"Run {run.number}", source.cube.with_data(step.clean_view, run.settings), run)


def of_file(path: Path, source: Source) -> Side:
    """Of the input's size, or of that of the file which the input was cropped from."""
    found = find_cubes(path)
    fitting: list[tuple[str, Cube]] = []
    for candidate in found:
        is_known = candidate.certainty is Certainty.KNOWN
        for axes in [candidate.axes] if is_known else map("".join, permutations("rcb")):
            cube = open_candidate(path, candidate, axes, dict.fromkeys(candidate.indices, 0))
            if lined_up := _lined_up(cube, source):
                fitting.append((candidate.name, lined_up))
    if not fitting:
        raise FileError(
            f"{path} is {shape_text(rivals(found)[0].array.shape)}, and the input "
            f"{shape_text(source.shape)}. Choose a cube of the same pixels and bands."
        )
    if len(names := list(dict.fromkeys(name for name, _ in fitting))) > 1:
        raise FileError(
            f"{path} holds several such cubes: {', '.join(names)}. Load the one that you mean, "
            "go back to the input, and choose that layer here."
        )
    # Where the file leaves the order of its axes open, the right one looks most like the input.
    cube = max((cube for _, cube in fitting), key=lambda cube: _likeness(cube, source.cube))
    return of_cube(path.name, cube, source)


def of_cube(name: str, cube: Cube, source: Source) -> Side:
    """Any other cube of the input's shape."""
    own = source.cube
    gain, shift = np.ones(source.shape[2]), np.zeros(source.shape[2])
    if cube.scale is not None:  # else it is taken to have the input's, as most tools leave it
        unit, zero = (1 if own.scale is None else own.scale), _offset(own)
        gain, shift = cube.scale / unit, (_offset(cube) - zero) / unit

    def compute(window: Window, bands: Array) -> Array:
        return np.asarray(read_valid(cube, window, bands) * gain[bands] + shift[bands])

    made = _like(own, LazyCube(source.shape, np.dtype(np.float32), compute))
    sizes = sorted(float(np.nanmean(np.abs(_sample(each)))) for each in (made, own))
    if sizes[1] > FAR_APART * sizes[0]:
        warn(f"The values of {name} are far from the input's in size. It may be in other units.")
    return Side(name, made)


def wiped(first: Side, second: Side, column: int) -> Cube:
    """The first up to a column, and the second from there on."""

    def compute(window: Window, bands: Array) -> Array:
        is_left = np.arange(first.cube.data.shape[1])[window[1], None] < column
        return np.where(
            is_left, *(read_valid(side.cube, window, bands) for side in (first, second))
        )

    return _like(first.cube, LazyCube(first.cube.data.shape, np.dtype(np.float32), compute))


def difference(first: Side, second: Side) -> Cube:
    def compute(window: Window, bands: Array) -> Array:
        return np.asarray(
            read_valid(first.cube, window, bands) - read_valid(second.cube, window, bands)
        )

    values = LazyCube(first.cube.data.shape, np.dtype(np.float32), compute)
    return replace(_like(first.cube, values), offset=None)


def _like(cube: Cube, values: LazyCube) -> Cube:
    return replace(cube.with_data(values), nodata=None, provenance=None)


def _offset(cube: Cube) -> Array:
    return np.zeros(cube.data.shape[2]) if cube.offset is None else np.asarray(cube.offset)


def read_valid(cube: Cube, window: Window, bands: Array) -> Array:
    """These bands of a window, with NaN for no-data."""
    span = slice(int(bands.min()), int(bands.max()) + 1)
    return valid_values(cube.data[*window, span], cube.nodata)[..., bands - span.start]


def _lined_up(cube: Cube, source: Source) -> Cube | None:
    if (shape := tuple(cube.data.shape)) == source.shape:
        return cube
    if shape != source.uncropped:
        return None
    return cube.crop(
        *(slice(at, at + n) for at, n in zip(source.cube.origin, source.shape, strict=True))
    )


def _sample(cube: Cube) -> Array:
    most = SAMPLED_SIDE, SAMPLED_SIDE, SAMPLED_BANDS
    spans = (
        slice(None, None, -(-size // n)) for size, n in zip(cube.data.shape, most, strict=True)
    )
    return valid_values(cube.data[tuple(spans)], cube.nodata)


def _likeness(cube: Cube, other: Cube) -> float:
    samples = np.stack([_sample(cube).ravel(), _sample(other).ravel()])
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    return (
        float(np.corrcoef(samples)[0, 1]) if samples.size and np.ptp(samples, axis=1).all() else 0.0
    )
