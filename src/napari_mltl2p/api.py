"""The two functions that most programs need."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Detector, restorer_for
from .core.diagnostics.doubts import warn
from .core.inputs.marks import Bands, Corrections, Marks
from .core.inputs.settings import Settings
from .core.numerics.arrays import Sliceable, output_type
from .core.pipeline.memory import require_memory
from .core.pipeline.outputs import OUTPUTS, Flag, output_names
from .core.pipeline.result import Result
from .core.pipeline.step import Step
from .io.conventions.labelled import like

if TYPE_CHECKING:
    from xarray import DataArray

OFFSETS, SCALES = ("add_offset", "offsets"), ("scale_factor", "scales", "units")
UNFIT = {"value": (), "difference": OFFSETS, "ratio": OFFSETS + SCALES, "bits": OFFSETS + SCALES}


def iterate(
    data: Sliceable,
    preset: str | None = None,
    *,
    settings: Settings | None = None,
    nodata: float | None = None,
    bad: ArrayLike | None = None,
    keep: ArrayLike | None = None,
    skip_bands: Bands | None = None,
    marks: Marks | None = None,
    detector: Detector | None = None,
    reject: Corrections = (),
    accept: Corrections = (),
    glt: ArrayLike | None = None,
    diagnostics: bool = False,
    stationarity: bool = False,
) -> Iterator[Step]:
    """Restore a cube step by step.

    Takes the arguments of `restore` but `outputs`, and yields a `Step` after each iteration.

    Parameters
    ----------
    diagnostics : bool
        Also report L_g, L_l and L_nl, and their relative changes.
    stationarity : bool
        Also report the three stationarity residuals.
    """
    chosen = _chosen(preset, settings)
    restorer = restorer_for(
        data, nodata, bad, keep, skip_bands, marks, detector, reject, accept, glt
    )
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
    bad: ArrayLike | None = None,
    keep: ArrayLike | None = None,
    skip_bands: Bands | None = None,
    marks: Marks | None = None,
    detector: Detector | None = None,
    reject: Corrections = (),
    accept: Corrections = (),
    glt: ArrayLike | None = None,
    outputs: str | Iterable[str] = (),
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
    bad, keep : boolean arrays that broadcast to the cube
        Values to replace, whatever they hold; and values that are scene, of which nothing goes to
        S. A DataArray is taken by its dimension names.
    skip_bands : band numbers, or one boolean a band
        Bands that pass through untouched.
    marks : Marks
        As from `load_marks`. The three arguments above are added to them.
    detector : DetectorProfile, or its file
        Its pattern is taken out first, and only what has changed is fitted.
    reject, accept : entries of an earlier result's `corrections`
        What those would take stays in L; and these are made, whatever their evidence.
    glt : integers of (rows, columns, 2)
        The look-up table of a flight that is on a map, as in an ENVI GLT and in `Cube.glt`.
    outputs : some of "uncertainty", "flags", "residual" and "change"
        Further cubes for the result to hold: the standard error of each value of L, the bits of
        `Flag`, D − L − S, and (D − L)/σ.

    Returns
    -------
    Result
        `clean` and `stripes` in the input's shape and units; float32, or float64 where the
        input's type needs it. `corrections` list what was decided, `findings` say it in short, and
        each of `doubts` is also given as a `RestorationWarning`. `noise` is each band's σ.

    Examples
    --------
    >>> from napari_mltl2p import lab
    >>> sample = lab.indian_pines()
    >>> lab.mpsnr(restore(sample.striped).clean, sample.clean) > 30
    True
    """
    chosen = _chosen(preset, settings)
    restorer = restorer_for(
        data, nodata, bad, keep, skip_bands, marks, detector, reject, accept, glt
    )
    shape, names = restorer.data.shape, output_names(["clean", "stripes", *output_names(outputs)])
    types = (np.dtype(OUTPUTS[name].dtype or output_type(restorer.data)) for name in names)
    require_memory(int(np.prod(shape)) * sum(kind.itemsize for kind in types), shape)
    result = restorer.result(chosen, names)
    warn(result.doubts)
    if hasattr(data, "dims"):
        return _labelled(result, cast("DataArray", data), restorer.nodata)
    return result


def _labelled(result: Result, given: "DataArray", nodata: float | None) -> Result:
    # The 0 of a difference means that nothing was removed, so it is no fill.
    fills = {"clean": nodata, "stripes": nodata or None, "residual": nodata or None}
    cubes = {}
    for name, output in OUTPUTS.items():
        if (values := getattr(result, name)) is not None:
            cube = cubes[name] = like(given, values, fills.get(name))
            cube.attrs = {k: v for k, v in cube.attrs.items() if k not in UNFIT[output.kind]}
    if "flags" in cubes:
        masks, meanings = np.array(list(Flag), np.uint8), " ".join(Flag.__members__).lower()
        cubes["flags"].attrs |= {"flag_masks": masks, "flag_meanings": meanings}
    return replace(result, **cast("dict[str, Any]", cubes))


def _chosen(preset: str | None, settings: Settings | None) -> Settings:
    if settings is None:
        return Settings.preset("auto" if preset is None else preset)
    if preset is not None:
        raise ValueError("Both a preset and settings were given; pass one of them.")
    return settings
