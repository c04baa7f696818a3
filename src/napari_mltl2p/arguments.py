"""From the arguments of `restore`, `iterate` and `restore_tiled` to a `Restorer`."""

import os
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from .core.arrays import Sliceable
from .core.detector import DetectorProfile
from .core.marks import Bands, Marks, broadcastable
from .core.restorer import Restorer, checked
from .detector_file import load_detector
from .io import Cube
from .io.references import first_pixel

if TYPE_CHECKING:
    from xarray import DataArray

Detector = DetectorProfile | str | os.PathLike[str]
# The names of a DataArray's dimensions, in lower case.
BANDS = r".*(band|channel|wave|spectr|lambda).*|wv?ls?"
SERIES = r"t|.*time.*|dates?|depth|lev(el)?"
ROWS = r"y|lat(itude)?|rows?|lines?|northing|(down|along)_?track"
COLUMNS = r"x|lon(gitude)?|col(umn)?s?|samples|easting|cross_?track|pixels(_per_line)?"


def restorer_for(
    data: Sliceable,
    nodata: float | None,
    bad: ArrayLike | None,
    keep: ArrayLike | None,
    skip_bands: Bands | None,
    marks: Marks | None,
    detector: Detector | None,
) -> Restorer:
    """`bad`, `keep` and `skip_bands` are added to `marks`."""
    labelled = cast("DataArray", data) if hasattr(data, "dims") else None
    if labelled is not None:
        cube, nodata = by_name(labelled, nodata)
        data = cube.data
    data = checked(data)
    if not isinstance(marks, Marks | None):
        raise ValueError("marks must be Marks, as from load_marks(); give masks as bad or keep.")
    if not isinstance(detector, DetectorProfile | str | os.PathLike | None):
        raise ValueError("detector must be a DetectorProfile, or the path of a saved one.")
    if isinstance(detector, str | os.PathLike):
        detector = load_detector(detector)
    marks = marks or Marks(data.shape)
    marks.require_fit(tuple(data.shape))
    if skip_bands is not None:
        marks = marks.with_skipped([*marks.skipped, *marks.with_skipped(skip_bands).skipped])
    bad = False if bad is None else _in_order("bad", bad, labelled)
    keep = False if keep is None else _in_order("keep", keep, labelled)
    alone = Marks(data.shape, skipped=marks.skipped).with_bad(bad)
    if (both := alone.with_kept(keep)) != alone and (
        count := int(alone.counts.bad.sum() - both.counts.bad.sum())
    ):
        raise ValueError(
            f"bad and keep share {count:,} of the values. Say which holds there, as with "
            "keep & ~bad."
        )
    marks = marks.with_bad(bad).with_kept(keep)
    marks.require_fit(tuple(data.shape))
    return Restorer(data, nodata, marks=marks, detector=detector)


def by_name(data: "DataArray", nodata: float | None) -> tuple["DataArray", float | None]:
    """A DataArray as (rows, columns, bands), and its no-data value unless one is given."""
    others = [name for name in data.dims if not _fits(name, f"{ROWS}|{COLUMNS}")]
    bands = [name for name in others if _fits(name, BANDS)]
    if not bands and not any(_fits(name, SERIES) for name in others):
        bands = others[-1:]
    if len(data.dims) != 3 or len(bands) != 1:
        raise ValueError(
            f"The dimensions are {', '.join(map(str, data.dims))}; a cube has three, such as y, x "
            "and band. Pick one time or depth with isel(), or rename() the bands' axis to band."
        )
    grid = [name for name in data.dims if name not in bands]
    grid.sort(key=lambda name: _fits(name, COLUMNS) - _fits(name, ROWS))
    return data.transpose(*grid, *bands), data.attrs.get("_FillValue") if nodata is None else nodata


def _fits(name: Hashable, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, str(name).lower()))


def _in_order(name: str, mask: ArrayLike, cube: "DataArray | None") -> ArrayLike:
    """As (rows, columns, bands). A mask with no names broadcasts to the cube as that was given."""
    order = () if cube is None else by_name(cube, None)[0].dims
    if not hasattr(mask, "dims"):
        if cube is None:
            return mask
        return broadcastable(name, mask, cube.shape).transpose(cube.get_axis_num(order))
    labelled = cast("DataArray", mask)
    order = order or tuple(
        next((dim for dim in labelled.dims if _fits(dim, pattern)), axis)
        for axis, pattern in (("y", ROWS), ("x", COLUMNS), ("band", BANDS))
    )
    if others := [dim for dim in labelled.dims if dim not in order]:
        raise ValueError(
            f"{name} has the dimension {others[0]}; rename() it to one of "
            f"{', '.join(map(str, order))}."
        )
    for dim, index in labelled.indexes.items():
        if cube is not None and dim in cube.indexes and not index.equals(cube.indexes[dim]):
            raise ValueError(
                f"{name} has other {dim} coordinates than the cube. Align it first, with "
                "reindex_like(cube, fill_value=False)."
            )
    absent = [dim for dim in order if dim not in labelled.dims]
    return np.asarray(labelled.expand_dims(absent).transpose(*order))


def profile_under(cube: Cube, profile: DetectorProfile, whole: tuple[int, ...]) -> DetectorProfile:
    """The part that the cube covers. A file of another size lines up if its header says where in
    the detector it starts, as that of a subset saved by ENVI does."""
    shape, axis = cube.data.shape, profile.axis
    origin, uncropped = list(cube.origin), list(whole)
    if whole[axis] != profile.whole[0] and (start := first_pixel(cube)[axis]):
        origin[axis], uncropped[axis] = origin[axis] + start, 0
    return profile.lined_up(shape, tuple(origin), tuple(uncropped))
