"""The two functions that most programs need."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from .arrays import Sliceable
from .memory import release_freed_memory, require_memory
from .outcome import output_type
from .restorer import Restorer
from .settings import Settings
from .step import Result, Step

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
    return Restorer(data, nodata).steps(chosen, diagnostics=diagnostics, stationarity=stationarity)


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
        Of any real type and in any units. It is not changed.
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
        input's type needs it.

    Examples
    --------
    >>> from napari_mltl2p import lab
    >>> sample = lab.indian_pines()
    >>> lab.mpsnr(restore(sample.striped).clean, sample.clean) > 30
    True
    """
    chosen, restorer = _chosen(preset, settings), Restorer(data, nodata)
    shape = restorer.data.shape
    results = 2 * int(np.prod(shape)) * output_type(restorer.data).itemsize
    require_memory(results, shape)
    last = deque(restorer.steps(chosen), maxlen=1).pop()
    del restorer  # and with it the end of phase 1
    if results > LARGE:
        release_freed_memory()
    return Result(last.clean, last.stripes, chosen)


def _chosen(preset: str | None, settings: Settings | None) -> Settings:
    if settings is None:
        return Settings.preset("auto" if preset is None else preset)
    if preset is not None:
        raise ValueError("Both a preset and settings were given; pass one of them.")
    return settings
