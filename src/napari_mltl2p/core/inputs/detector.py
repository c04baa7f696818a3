"""A detector profile: what each element of a camera does to its light, in every capture alike."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Sliceable, Window, output_type
from ..numerics.bend import Bend
from ..numerics.sampling import piles, sample_lines, without_piles
from ..numerics.views import LazyCube
from .agreement import agreement, look_sound

Triple = tuple[int, ...]  # rows, columns, bands
FIBRES = ("rows", "columns")  # by the axis that counts them
CHECKED_VALUES, FEWEST_CHECKED = 2**21, 8  # values and lines, to see whether a profile fits it


class Corrected(NamedTuple):
    """A cube with a profile's pattern taken out, and what there is to say about that."""

    data: Sliceable  # lazy, in the cube's units; no-data and saturated values are as they came
    dead: Array  # broadcasts to the cube
    findings: tuple[str, ...]
    doubts: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class DetectorProfile:
    """Each element reads ``gain * scene + offset``. The arrays are (columns, bands), read-only.

    Attributes
    ----------
    gain, offset : array of float
        The offset is in the stored units of the captures.
    dead : array of bool
        Elements that are stuck, blind or erratic.
    gain_error, offset_error : array of float
        Standard errors. The offset's holds at a typical value of its band.
    fibres : {"columns", "rows"}
        What one element draws. "rows" is for captures that are stored transposed.
    origin : (int, int)
        The first column and band, if the profile is of a crop.
    whole : (int, int)
        The columns and bands of the uncropped detector; 0 where that is not known.
    name : str
        Its file's name, once it has one.
    captures : tuple of str
        What it was learnt from.
    curvature, pivot, reach : array of float, optional
        Where the response bends, that straight reading u becomes
        ``u + curvature * (u - pivot) ** 2``. Beyond `reach` from the pivot, and where its slope
        would fall under 0.4, the curve follows its tangent. All are 0 unless given.
    """

    gain: Array
    offset: Array
    dead: Array
    gain_error: Array
    offset_error: Array
    fibres: str = "columns"
    origin: tuple[int, ...] = (0, 0)
    whole: tuple[int, ...] = ()
    name: str = ""
    captures: tuple[str, ...] = ()
    curvature: Array = field(default_factory=partial(np.zeros, ()))
    pivot: Array = field(default_factory=partial(np.zeros, ()))
    reach: Array = field(default_factory=partial(np.zeros, ()))

    def __post_init__(self) -> None:
        shape = np.shape(self.gain)
        for name, kind in ARRAYS.items():
            values: Array = np.array(getattr(self, name), kind, order="C")
            if name in Bend._fields and not values.ndim:
                values = np.full(shape, values)
            if values.ndim != 2 or values.shape != shape or not values.size:
                raise ValueError(f"The {name} has shape {values.shape}; give (columns, bands).")
            if not np.isfinite(values).all():
                raise ValueError(f"The {name} is not finite everywhere; mark such elements dead.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if (self.gain <= 0).any():
            raise ValueError("A gain is not above 0; give it 1, and mark its element dead.")
        if (self.reach < 0).any() or (self.curvature.any() and not self.reach.any()):
            raise ValueError("A curvature holds within a reach of its pivot; give one above 0.")
        origin, whole = (tuple(map(int, pair)) for pair in (self.origin, self.whole or shape))
        if self.fibres not in FIBRES or len(origin) != 2 or len(whole) != 2 or min(origin) < 0:
            raise ValueError("A profile follows 'columns' or 'rows', from a first line and band.")
        object.__setattr__(self, "origin", origin)
        object.__setattr__(self, "whole", whole)

    def __repr__(self) -> str:
        count, bands = self.gain.shape
        return f"<DetectorProfile {self.name!r} of {count} {self.fibres} × {bands} bands>"

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # unpickled arrays are writeable

    @property
    def axis(self) -> int:
        """The cube's axis that counts the fibres."""
        return FIBRES.index(self.fibres)

    @property
    def bend(self) -> Bend | None:
        """The curvature, the pivot and the reach; None if every response is straight."""
        return Bend(self.curvature, self.pivot, self.reach) if self.curvature.any() else None

    def with_bend(self, bend: Bend) -> "DetectorProfile":
        """The same straight readings, bent like this."""
        return replace(self, **bend._asdict())

    @cached_property
    def digest(self) -> str:
        """SHA-256 of all that decides a result, whatever the file is called."""
        digest = hashlib.sha256(repr((self.fibres, self.origin, self.gain.shape)).encode())
        for values in (self.gain, self.offset, self.dead, *(self.bend or ())):
            digest.update(values.astype("<f8").tobytes())
        return digest.hexdigest()

    def record(self) -> dict[str, str]:
        """What a result's record says of it."""
        return {"name": self.name, "id": self.digest[:16]}

    def lined_up(
        self, shape: Triple, origin: Triple = (0, 0, 0), whole: Triple | None = None
    ) -> "DetectorProfile":
        """The part under a cube of this shape; a ValueError if it is of another detector's size.

        For a crop, `origin` is its first (row, column, band) and `whole` the shape that it was
        cut from, with 0 for a size that is not known.
        """
        size, first, full = ((a[self.axis], a[2]) for a in (shape, origin, whole or shape))
        if any(own and other and own != other for own, other in zip(self.whole, full, strict=True)):
            own, other = (
                f"{a[0] or b[0]} {self.fibres} and {a[1] or b[1]} bands"
                for a, b in ((self.whole, self.gain.shape), (full, size))
            )
            raise ValueError(
                f"{self._title} is of {own}, and the cube of {other}. Use a profile of this "
                "camera, with the same binning."
            )
        key = []
        for name, start, count, own_start, own_count in zip(
            (self.fibres, "bands"), first, size, self.origin, self.gain.shape, strict=True
        ):
            if start < own_start or start + count > own_start + own_count:
                raise ValueError(
                    f"{self._title} covers {name} {own_start}:{own_start + own_count}, and the "
                    f"cube {start}:{start + count}. Crop the cube, or learn from whole captures."
                )
            key.append(slice(start - own_start, start - own_start + count))
        parts = {name: getattr(self, name)[*key] for name in ARRAYS}
        part = replace(self, **parts, origin=first, whole=size)
        vars(part)["digest"] = self.digest  # a record names the profile, not the part of it
        return part

    def applied(self, data: Sliceable, nodata: float | None = None) -> Corrected:
        """Take the pattern out of a cube of the profile's size, unless that would make it worse."""
        if (data.shape[self.axis], data.shape[2]) != self.gain.shape:
            self.lined_up(data.shape)  # says how the sizes differ
            raise ValueError(f"{self._title} is of a crop. Crop the cube alike.")
        lines = max(CHECKED_VALUES // self.gain.size, FEWEST_CHECKED)
        sample = sample_lines(data, nodata, self.axis, lines)
        alive = np.where(self.dead, np.nan, sample)
        bounds = piles(alive)
        fit = agreement(without_piles(alive, bounds), self.gain, self.offset, self.bend)
        if fit.is_harmful:
            doubt = (
                f"{self._title} does not fit this cube, which shows {max(fit.share, 0):.0%} of its "
                "pattern, and was not used. Check that it is of this camera and in these units, "
                "and that the cube is not shifted, flipped or corrected already."
            )
            return Corrected(data, np.zeros((1, 1, 1), bool), (), (doubt,))
        doubts = [
            f"{self._title} fits only in part: the cube shows its {part} {share:.2g} times as "
            "strong. Check the units and the exposure, or calibrate again."
            for part, share in fit.loose.items()
        ]
        dead = self.dead
        if look_sound(sample, dead):
            dead = np.zeros_like(dead)
            doubts.append(
                f"{self._title} has dead elements that look sound in this cube, and were kept. "
                "Check that it is of this camera, and that the cube is not corrected already."
            )
        compute = partial(self._corrected, data, nodata, bounds)
        return Corrected(
            LazyCube(tuple(data.shape), output_type(data), compute),
            np.expand_dims(dead, 1 - self.axis),
            (f"{self._title} was taken out first: {self.summary()}.",),
            tuple(doubts),
        )

    def summary(self) -> str:
        """How strong the pattern is, in a few words."""
        gain, offset = (np.sqrt(np.mean(a**2, dtype=float)) for a in (self.gain - 1, self.offset))
        dead = int(self.dead.sum())
        bent = ", a bent response" * bool(self.bend)
        return (
            f"gains of ±{gain:.2%}, offsets of ±{np.float32(offset):.3g}{bent} and {dead:,} dead "
            f"element{'s' * (dead != 1)}"
        )

    @property
    def _title(self) -> str:
        return f"The detector profile {self.name}".strip()

    def _corrected(
        self, data: Sliceable, nodata: float | None, bounds: Array, window: Window, bands: Array
    ) -> Array:
        first = int(bands.min())
        stored = np.asarray(data[*window, first : int(bands.max()) + 1])[..., bands - first]
        values = stored.astype(output_type(data))
        gain, offset, *bend = (
            np.expand_dims(a[window[self.axis]][:, bands], 1 - self.axis).astype(values.dtype)
            for a in (self.gain, self.offset, *(self.bend or ()))
        )
        floor, ceiling = bounds[:, bands].astype(values.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            corrected = ((Bend(*bend).straightened(values) if bend else values) - offset) / gain
            measured = np.isfinite(values) & (values != floor) & (values != ceiling)
            measured &= True if nodata is None else stored != nodata
        # A pile stays at the end of its band's range, where the restoration knows it for a bound.
        np.maximum(corrected, floor, out=corrected, where=values > floor)
        np.minimum(corrected, ceiling, out=corrected, where=values < ceiling)
        return np.where(measured, corrected, values)


ARRAYS: dict[str, type] = {
    "gain": np.float64,
    "offset": np.float64,
    "dead": bool,
    "gain_error": np.float32,
    "offset_error": np.float32,
    **dict.fromkeys(Bend._fields, np.float64),
}
