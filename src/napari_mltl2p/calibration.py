"""Learn a detector profile from cubes, and line one up with a cube."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .core.calibration.from_run import profile_of
from .core.calibration.learning import Capture, fibre_axis, learn
from .core.calibration.pattern import Report
from .core.diagnostics.doubts import warn
from .core.flight.frame import frame_of
from .core.flight.table import Misfit, checked_table, flight_of_table
from .core.geometry.flight import Flight
from .core.inputs.detector import FIBRES, DetectorProfile
from .core.numerics.arrays import Sliceable
from .core.numerics.parallel import Threads
from .core.pipeline.memory import require_memory
from .core.pipeline.step import Step
from .core.sensor.estimates import Estimates
from .io import Cube, read_cube
from .io.sidecars.references import whole_shape

if TYPE_CHECKING:
    from xarray import DataArray

Given = Cube | Sliceable | str | os.PathLike[str]
T = TypeVar("T")
MOST_CAPTURES = 64


def calibrate(
    captures: Iterable[Given],
    *,
    glt: Iterable[ArrayLike | None] | None = None,
    progress: Report | None = None,
) -> DetectorProfile:
    """Learn a camera's pattern from several of its captures together, in bounded memory.

    Parameters
    ----------
    captures : files, `Cube`s, or arrays of (rows, columns, bands)
        Of different scenes, with the same columns and bands. Their lengths may differ.
    glt : look-up tables, one for each capture
        Of flights that are on a map. By default, a file's or a `Cube`'s own is used.
    progress : callable, optional
        Called with a stage's name, how much of it is done, and of how much. It may raise to cancel.

    Returns
    -------
    DetectorProfile
        For ``restore(..., detector=)`` and `save_detector`.
    """
    if isinstance(captures, str | os.PathLike | Cube) or getattr(captures, "ndim", 4) != 4:
        raise ValueError("Give the captures as a list, such as [first, second, third].")
    captures = list(captures)
    if not captures:
        raise ValueError("There are no captures. Give several, of different scenes.")
    if isinstance(glt, np.ndarray) and glt.ndim == 3:
        glt = [glt] * len(captures)
    tables: list[ArrayLike | None] = [None] * len(captures) if glt is None else list(glt)
    if len(tables) != len(captures):
        raise ValueError(
            f"There are {len(captures)} captures and {len(tables)} look-up tables. Give one each."
        )
    chosen = spread_over(list(zip(captures, tables, strict=True)))
    cubes = _in_sensor_frame([(_as_cube(capture), table) for capture, table in chosen])
    require_memory(0, cubes[0].data.shape)
    named = [Capture(c.source or f"capture {n}", c.data, c.nodata) for n, c in enumerate(cubes)]
    axis = fibre_axis(named)
    for cube, capture in zip(cubes, named, strict=True):
        _require_alike(cube, capture.name, cubes[0], named[0].name, axis)
    profile, doubts = learn(named, axis, progress or (lambda *_: None))
    warn(doubts)
    return _placed(profile, cubes)


def _in_sensor_frame(captures: list[tuple[Cube, ArrayLike | None]]) -> list[Cube]:
    """Flights get the same elements, whichever of them their maps have skipped."""
    cubes, flights = [cube for cube, _ in captures], [_flight(*capture) for capture in captures]
    ends = [(f.first_element or 0) + f.shape[1] for f in flights if f]
    if not ends:
        return cubes
    width = max(ends + [c.data.shape[1] for c, f in zip(cubes, flights, strict=True) if not f])
    return [
        cube
        if flight is None
        else Cube(
            frame_of(cube.data, flight.widened(width), Threads()),
            **{name: getattr(cube, name) for name in ("nodata", "scale", "offset", "source")},
            origin=(0, 0, cube.origin[2]),
        )
        for cube, flight in zip(cubes, flights, strict=True)
    ]


def _flight(cube: Cube, glt: ArrayLike | None) -> Flight | None:
    if (glt := cube.glt if glt is None else glt) is None:
        return None
    table = checked_table(glt, cube.data.shape)
    try:
        return flight_of_table(table, cube.data, cube.nodata, Threads())
    except Misfit as reason:
        raise ValueError(
            f"The look-up table does not fit {cube.source or 'its capture'}: {reason}. Give that "
            "flight line's own table."
        ) from None


def spread_over(captures: Sequence[T]) -> list[T]:
    """As many of them as are worth opening."""
    if (count := len(captures)) <= MOST_CAPTURES:
        return list(captures)
    warn([f"Of the {count} captures, {MOST_CAPTURES} are used, evenly spread over their order."])
    return [captures[at * count // MOST_CAPTURES] for at in range(MOST_CAPTURES)]


def profile_of_run(cube: Cube, step: Step, estimates: Estimates) -> DetectorProfile:
    """What a run on the whole of this cube has found."""
    profile = profile_of(step, estimates, cube.nodata)
    if profile.applied(cube.data, cube.nodata).data is cube.data:
        raise ValueError(
            "The stripes of this run are no fixed gains and offsets, so their profile would not "
            "even fit this cube. Use the auto preset, or learn one from several captures."
        )
    return _placed(profile, [cube])


def _require_alike(cube: Cube, name: str, first: Cube, first_name: str, axis: int) -> None:
    def elements(one: Cube) -> str:
        fibres, bands = (f"{one.origin[a]}:{one.origin[a] + one.data.shape[a]}" for a in (axis, 2))
        return f"{FIBRES[axis]} {fibres} and bands {bands}"

    if elements(cube) != elements(first):
        raise ValueError(
            f"{name} has {elements(cube)}, but {first_name} has {elements(first)}. Give captures "
            "of one camera, with the same binning and crop."
        )
    for field, absent in (("scale", 1), ("offset", 0)):
        one, other = (absent if (v := getattr(c, field)) is None else v for c in (cube, first))
        if not np.allclose(one, other, atol=0):
            raise ValueError(
                f"{name} has another {field} than {first_name}. Give captures in the same units."
            )


def _placed(profile: DetectorProfile, cubes: list[Cube]) -> DetectorProfile:
    origin, whole = ((a[profile.axis], a[2]) for a in (cubes[0].origin, whole_shape(cubes[0])))
    names = tuple(cube.source for cube in cubes)
    return replace(profile, origin=origin, whole=whole, captures=names)


def _as_cube(capture: Given) -> Cube:
    if isinstance(capture, str | os.PathLike):
        return read_cube(Path(capture), lazy=True)
    if hasattr(capture, "dims"):
        return Cube.from_xarray(cast("DataArray", capture))
    return capture if isinstance(capture, Cube) else Cube(capture)
