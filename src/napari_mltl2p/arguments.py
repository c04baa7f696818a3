"""From the arguments of `restore`, `iterate` and `restore_tiled` to a `Restorer`."""

import os
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from .core.inputs.detector import DetectorProfile
from .core.inputs.marks import Bands, Corrections, Marks, broadcastable, listed
from .core.numerics.arrays import Sliceable
from .core.pipeline.restorer import Restorer, checked
from .detector_file import load_detector
from .io import Cube
from .io.conventions.dimensions import letter_of
from .io.conventions.labelled import by_name, measured
from .io.sidecars.references import first_pixel

if TYPE_CHECKING:
    from xarray import DataArray

Detector = DetectorProfile | str | os.PathLike[str]


def restorer_for(
    data: Sliceable,
    nodata: float | None,
    bad: ArrayLike | None,
    keep: ArrayLike | None,
    skip_bands: Bands | None,
    marks: Marks | None,
    detector: Detector | None,
    reject: Corrections = (),
    accept: Corrections = (),
    glt: ArrayLike | None = None,
) -> Restorer:
    """`bad`, `keep`, `skip_bands`, `reject` and `accept` are added to `marks`."""
    labelled = cast("DataArray", data) if hasattr(data, "dims") else None
    if labelled is not None:
        given = {} if nodata is None else {"_FillValue": nodata}
        data, nodata = measured(labelled.assign_attrs(given))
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
    reject, accept = listed("reject", reject), listed("accept", accept)
    if both_ways := [
        one for one in reject for other in accept if one.subject.is_same(other.subject)
    ]:
        raise ValueError(
            f"This is in both reject and accept; take it out of one. {both_ways[0].summary}"
        )
    marks = marks.with_bad(bad).with_kept(keep).with_rejected(reject).with_accepted(accept)
    marks.require_fit(tuple(data.shape))
    return Restorer(data, nodata, marks=marks, detector=detector, glt=glt)


def _in_order(name: str, mask: ArrayLike, cube: "DataArray | None") -> ArrayLike:
    """As (rows, columns, bands). A mask with no names broadcasts to the cube as that was given."""
    order = () if cube is None else by_name(cube).dims
    if not hasattr(mask, "dims"):
        if cube is None:
            return mask
        own = [dim for dim in cube.dims if dim in order]
        shape = tuple(cube.sizes[dim] for dim in own)
        mask = np.reshape(mask, shape) if np.shape(mask) == cube.shape else mask
        return broadcastable(name, mask, shape).transpose([*map(own.index, order)])
    labelled = cast("DataArray", mask)
    order = order or tuple(
        next((dim for dim in labelled.dims if letter_of(str(dim)) == letter), axis)
        for axis, letter in (("y", "r"), ("x", "c"), ("band", "b"))
    )
    labelled = labelled.squeeze([d for d, n in labelled.sizes.items() if n == 1 and d not in order])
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
    if cube.glt is not None:  # the table says which elements, and the run takes them
        count, first = len(profile.gain), profile.origin[0]
        spans = (count, count, shape[2]), (first, first, cube.origin[2]), (0, 0, whole[2])
        return profile.lined_up(*spans)
    origin, uncropped = list(cube.origin), list(whole)
    if whole[axis] != profile.whole[0] and (start := first_pixel(cube)[axis]):
        origin[axis], uncropped[axis] = origin[axis] + start, 0
    return profile.lined_up(shape, tuple(origin), tuple(uncropped))
