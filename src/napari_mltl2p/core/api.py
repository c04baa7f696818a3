"""The two functions that most programs need."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from .arrays import Array, Sliceable
from .doubts import warn
from .memory import release_freed_memory, require_memory
from .outcome import output_type
from .restorer import Restorer
from .settings import Settings
from .step import Result, Step

if TYPE_CHECKING:
    from xarray import DataArray

# The names of a DataArray's dimensions, in lower case.
BANDS = r".*(band|channel|wave|spectr|lambda).*|wv?ls?"
SERIES = r"t|.*time.*|dates?|depth|lev(el)?"
ROWS = r"y|lat(itude)?|rows?|lines?|northing|(down|along)_?track"
COLUMNS = r"x|lon(gitude)?|col(umn)?s?|samples|easting|cross_?track|pixels(_per_line)?"
LARGE = 200_000_000  # bytes; for less, asking the system for memory anew costs more than it saves


def iterate(
    data: Sliceable,
    preset: str | None = None,
    *,
    settings: Settings | None = None,
    nodata: float | None = None,
    diagnostics: bool = False,
    stationarity: bool = False,
) -> Iterator[Step]:
    """Restore a cube step by step.

    Takes the arguments of `restore`, and yields a `Step` after every iteration of both phases.

    Parameters
    ----------
    diagnostics : bool
        Also report L_g, L_l and L_nl, and their relative changes.
    stationarity : bool
        Also report the three stationarity residuals.
    """
    chosen = _chosen(preset, settings)
    if hasattr(data, "dims"):
        cube, nodata = _by_name(cast("DataArray", data), nodata)
        data = cube.data
    restorer = Restorer(data, nodata)
    return _warning_at_end(
        restorer.steps(chosen, diagnostics=diagnostics, stationarity=stationarity)
    )


def _warning_at_end(steps: Iterator[Step]) -> Iterator[Step]:
    for step in steps:
        yield step
    warn(step.doubts)


def restore(
    data: Sliceable,
    preset: str | None = None,
    *,
    settings: Settings | None = None,
    nodata: float | None = None,
) -> Result:
    """Split a cube into a clean cube L, a stripe cube S, and noise.

    A phase stops after its number of iterations, or once the relative changes of L and S are
    both within its tolerance.

    Parameters
    ----------
    data : array of (rows, columns, bands)
        Of any real type and in any units. It is not changed. An `xarray.DataArray` is taken by
        its dimension names, and L and S come back with its dimensions and coordinates.
    preset : {"auto", "paper", "paper-dead-lines"}
        The default is "auto", which estimates its settings from the cube.
    settings : Settings
        In place of a preset.
    nodata : float
        A value that marks missing data, as NaN and ±Inf always do.

    Returns
    -------
    Result
        `clean` and `stripes` in the input's shape and units; float32, or float64 where the
        input's type needs it. `findings` say what was found, and each of `doubts` is also given as
        a `RestorationWarning`.

    Examples
    --------
    >>> from napari_mltl2p import lab
    >>> sample = lab.indian_pines()
    >>> lab.mpsnr(restore(sample.striped).clean, sample.clean) > 30
    True
    """
    if hasattr(data, "dims"):
        given = cast("DataArray", data)
        cube, nodata = _by_name(given, nodata)
        plain = restore(cube.data, preset, settings=settings, nodata=nodata)
        clean, stripes = (
            cube.copy(data=part).drop_encoding().transpose(*given.dims)
            for part in (plain.clean, plain.stripes)
        )
        stripes.attrs.pop("add_offset", None)  # S is a difference
        return replace(plain, clean=cast(Array, clean), stripes=cast(Array, stripes))
    chosen, restorer = _chosen(preset, settings), Restorer(data, nodata)
    shape = restorer.data.shape
    results = 2 * int(np.prod(shape)) * output_type(restorer.data).itemsize
    require_memory(results, shape)
    last = deque(restorer.steps(chosen), maxlen=1).pop()
    del restorer  # and with it the end of phase 1
    if results > LARGE:
        release_freed_memory()
    warn(last.doubts)
    return Result(last.clean, last.stripes, chosen, last.findings, last.doubts)


def _by_name(data: "DataArray", nodata: float | None) -> tuple["DataArray", float | None]:
    """A DataArray as (rows, columns, bands), and its no-data value unless one is given."""

    def fit(name: object, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, str(name).lower()))

    others = [name for name in data.dims if not fit(name, f"{ROWS}|{COLUMNS}")]
    bands = [name for name in others if fit(name, BANDS)]
    if not bands and not any(fit(name, SERIES) for name in others):
        bands = others[-1:]
    if len(data.dims) != 3 or len(bands) != 1:
        raise ValueError(
            f"The dimensions are {', '.join(map(str, data.dims))}; a cube has three, such as y, x "
            "and band. Pick one time or depth with isel(), or rename() the bands' axis to band."
        )
    grid = [name for name in data.dims if name not in bands]
    grid.sort(key=lambda name: fit(name, COLUMNS) - fit(name, ROWS))
    return data.transpose(*grid, *bands), data.attrs.get("_FillValue") if nodata is None else nodata


def _chosen(preset: str | None, settings: Settings | None) -> Settings:
    if settings is None:
        return Settings.preset("auto" if preset is None else preset)
    if preset is not None:
        raise ValueError("Both a preset and settings were given; pass one of them.")
    return settings
