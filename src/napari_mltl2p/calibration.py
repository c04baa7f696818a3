"""Learn a detector profile from cubes, and line one up with a cube."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from .core.arrays import Sliceable
from .core.calibration.from_run import profile_of
from .core.calibration.learning import Report, learn
from .core.detector import DetectorProfile
from .core.estimation.estimates import Estimates
from .core.step import Step
from .io import Cube, read_cube
from .io.references import whole_shape

Given = Cube | Sliceable | str | os.PathLike[str]


def calibrate(captures: Iterable[Given], *, progress: Report | None = None) -> DetectorProfile:
    """Learn a camera's pattern from several of its captures together, in bounded memory.

    Parameters
    ----------
    captures : files, `Cube`s, or arrays of (rows, columns, bands)
        Of different scenes, with the same columns and bands. Their lengths may differ.
    progress : callable, optional
        Called with a stage's name, how much of it is done, and of how much. It may raise to cancel.

    Returns
    -------
    DetectorProfile
        For ``restore(..., detector=)`` and `save_detector`.
    """
    cubes = [_as_cube(capture) for capture in captures]
    found = learn([(cube.data, cube.nodata) for cube in cubes], progress or (lambda *_: None))
    return _placed(found, cubes)


def profile_of_run(cube: Cube, step: Step, estimates: Estimates) -> DetectorProfile:
    """What a run on the whole of this cube has found."""
    return _placed(profile_of(step, estimates, cube.nodata), [cube])


def _placed(profile: DetectorProfile, cubes: list[Cube]) -> DetectorProfile:
    origin, whole = ((a[profile.axis], a[2]) for a in (cubes[0].origin, whole_shape(cubes[0])))
    names = tuple(cube.source for cube in cubes)
    return replace(profile, origin=origin, whole=whole, captures=names)


def _as_cube(capture: Given) -> Cube:
    if isinstance(capture, str | os.PathLike):
        return read_cube(Path(capture), lazy=True)
    return capture if isinstance(capture, Cube) else Cube(capture)
