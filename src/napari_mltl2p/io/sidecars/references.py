"""Dark and white references: captures with the shutter closed, and of an even white target."""

import dataclasses
import math
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..lazy.window import Key, Sliceable, Window, row_blocks
from ..listing import bare_name, cubes_in
from ..model.cube import Cube
from ..model.errors import quietly, warn
from ..reading import read_cube
from .reference_doubts import warn_if_beyond, warn_if_saturated, warn_if_scene

Reference = Cube | np.ndarray | str | os.PathLike[str]
KINDS = ("dark", "white")
SAID = "([-_ ]?(ref(erence)?|current|frame|cal))"  # after "dark" or "white", in a file's name
FAINTEST = 0.05  # of the light that its band's elements get; an element with less is dead
# ENVI fields that describe the values as they were before.
OF_RAW_VALUES = (
    r"(?i).*(scale factor|gain values|offset values|data units|z plot|ceiling|stretch).*"
)


class Levelled:
    """(stored − dark) × factor, as floats with NaN for no-data."""

    def __init__(self, cube: Cube, dark: np.ndarray, factor: np.ndarray) -> None:
        self.stored, self.nodata, self.shape = cube.data, cube.nodata, cube.data.shape
        self.dtype = np.result_type(cube.data.dtype, np.float32)
        self.dark, self.factor = dark.astype(self.dtype), factor.astype(self.dtype)

    def __getitem__(self, key: Key) -> np.ndarray:
        values = _floats(np.asarray(self.stored[key]), self.nodata, self.dtype)
        return (values - self.dark[key[1:]]) * self.factor[key[1:]]

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        raise ValueError("A cube with its references applied cannot be changed in place.")


def with_references(
    cube: Cube,
    dark: Reference | None = None,
    white: Reference | None = None,
    *,
    reflectance: bool = False,
) -> Cube:
    """A capture less its dark reference, and evened out by its white one. One row of it is read.

    Parameters
    ----------
    cube : Cube
        A crop lines up by its origin.
    dark, white : file, `Cube`, or array of (rows, columns, bands) or (columns, bands)
        Of any number of rows, which are averaged.
    reflectance : bool
        Give (cube − dark) / (white − dark). Otherwise that is multiplied by each band's median of
        white − dark, and so keeps the capture's units.

    Returns
    -------
    Cube
        Lazy floats, with NaN for no-data. An element whose white is hardly above its dark reads 0
        in every row: a dead line, which `restore` fills.
    """
    if reflectance and white is None:
        raise ValueError("Reflectance needs a white reference. Give one (--white, or white=).")
    given = {k: _as_cube(v) for k, v in zip(KINDS, (dark, white), strict=True) if v is not None}
    if not given:
        return cube
    if cube.references or (cube.record or {}).get("references"):
        raise ValueError(f"{cube.source or 'The cube'} has had its references. Give none again.")
    places = {kind: _place(cube, reference, kind) for kind, reference in given.items()}
    means = {kind: _mean(reference) for kind, reference in given.items()}
    zero = means["dark"][places["dark"]] if "dark" in given else _stored_zero(cube)
    factor = np.ones(cube.data.shape[1:])
    if "white" in given:
        is_alike = "dark" in given and given["dark"].origin[1:] == given["white"].origin[1:]
        if is_alike and means["dark"].shape == means["white"].shape:
            factor = _factor(means["white"] - means["dark"], reflectance)[places["white"]]
        else:
            factor = _factor(means["white"][places["white"]] - zero, reflectance)
    factor = np.where(np.isfinite(zero), factor, 0)
    if (share := np.mean(factor == 0)) > 0.5:
        raise ValueError(
            f"The references show no light on {share:.0%} of the detector. Check that the white "
            "one is brighter than the dark one, and that they are not swapped."
        )
    if "white" in given:
        warn_if_saturated(means["white"][places["white"]], given["white"])
    for kind, reference in given.items():
        warn_if_scene(reference, kind)
    warn_if_beyond(cube, {kind: means[kind][places[kind]] for kind in given}, zero)
    if count := np.count_nonzero(factor == 0):
        warn(f"The references show no light on {count:,} of the elements, which are taken as dead.")
    return _described(cube, Levelled(cube, np.nan_to_num(zero), factor), given, reflectance)


def references_beside(path: Path) -> dict[str, Path]:
    """The "dark" and "white" references of a capture, of those whose names say so.

    Where there are several, the one that bears the capture's name; if none does, none is guessed.
    """
    folder, name = path.parent if path.is_file() else path / "capture", bare_name(path).lower()
    try:
        files = {file for files in cubes_in(folder) for file in files}
    except (OSError, ValueError):  # there is no such folder, or it is not ours to list
        return {}
    found = {}
    for kind in KINDS:
        own, others = [], []
        for file in files:
            stem = bare_name(file).lower()
            if match := re.search(f"(?<![a-z]){kind}{SAID}?(?![a-z])", stem):
                rest = (stem[: match.start()] + stem[match.end() :]).strip("-_ .")
                own += [file] * (rest == name)
                others += [file] * bool(match[1] or not rest)  # "white_wine" is no reference
        if name in (bare_name(file).lower() for file in others):
            return {}
        if len(fitting := own or others) == 1:
            found[kind] = fitting[0]
    return found


def whole_shape(cube: Cube) -> tuple[int, ...]:
    """The shape that a crop was cut from, with 0 for a size that is not known."""
    shape, origin = cube.data.shape, cube.origin
    if (source := cube.provenance) is None:
        return (0, 0, 0) if any(origin) else tuple(shape)
    with quietly(), suppress(ValueError, OSError):  # the file may have gone since
        asked = {"variable": source.variable, "axes": source.axes, "index": source.index}
        shape = read_cube(source.path, **asked, lazy=True).data.shape  # type: ignore[arg-type]
        origin = source.origin
    return tuple(0 if start else size for size, start in zip(shape, origin, strict=True))


def first_pixel(cube: Cube) -> list[int]:
    """The row and column, from 0, at which an ENVI header says that its file starts."""
    header, first = {key.lower(): value for key, value in cube.header.items()}, [0, 0]
    for axis, name in enumerate(("y start", "x start")):
        with suppress(KeyError, ValueError, OverflowError):
            first[axis] = max(round(float(header[name])) - 1, 0)
    return first


def _as_cube(reference: Reference) -> Cube:
    if isinstance(reference, str | os.PathLike):
        return read_cube(reference, lazy=True)
    if isinstance(reference, Cube):
        return reference
    return Cube(reference[None] if np.ndim(reference) == 2 else reference)


def _place(cube: Cube, reference: Cube, kind: str) -> tuple[slice, ...]:
    """Where the cube's columns and bands lie in a reference of the same detector and units."""
    title = f"The {kind} reference {reference.source}".strip()
    sizes = [np.array(c.data.shape[1:]) for c in (cube, reference)]
    wholes = [np.array(whole_shape(c)[1:]) for c in (cube, reference)]
    start = np.subtract(cube.origin[1:], reference.origin[1:])
    is_other = (wholes[0] != wholes[1]) & (wholes[0] * wholes[1] > 0)
    if is_other.any() or (start < 0).any() or (start + sizes[0] > sizes[1]).any():
        shown = [np.where(is_other, whole, size) for whole, size in zip(wholes, sizes, strict=True)]
        raise ValueError(
            f"{title} has {shown[1][0]} columns and {shown[1][1]} bands, which do not line up with "
            f"the capture's {shown[0][0]} and {shown[0][1]}. Give one that was taken with the "
            "same camera, window and binning."
        )
    columns, bands = (slice(int(a), int(a + n)) for a, n in zip(start, sizes[0], strict=True))
    for name, absent in (("scale", 1), ("offset", 0)):
        own, other = getattr(cube, name), getattr(reference, name)
        if not np.allclose(
            absent if own is None else own, absent if other is None else other[bands]
        ):
            raise ValueError(f"{title} has another {name} than the capture. Give both as recorded.")
    ours, theirs = cube.nanometres, reference.nanometres
    if ours is not None and theirs is not None and not np.allclose(ours, theirs[bands], 0.005):
        warn(f"{title} has other wavelengths than the capture. Check that it is of this camera.")
    return columns, bands


def _floats(stored: np.ndarray, nodata: float | None, dtype: np.dtype) -> np.ndarray:
    values = stored.astype(dtype)
    with np.errstate(over="ignore"):
        values[np.isinf(values) | (False if nodata is None else stored == nodata)] = np.nan
    return values


def _mean(reference: Cube) -> np.ndarray:
    """(columns, bands), with NaN where no row has a value."""
    total, count = np.zeros((2, *reference.data.shape[1:]))
    for rows in row_blocks(reference.data):
        values = _floats(np.asarray(reference.data[rows, :, :]), reference.nodata, np.dtype(float))
        total += np.nansum(values, axis=0)
        count += np.isfinite(values).sum(axis=0)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _stored_zero(cube: Cube) -> np.ndarray:
    """The stored value that stands for no light, if there is no dark reference to say."""
    offset, scale = (
        0 if cube.offset is None else cube.offset,
        1 if cube.scale is None else cube.scale,
    )
    return np.zeros(cube.data.shape[1:]) - offset / scale


def _factor(light: np.ndarray, reflectance: bool) -> np.ndarray:
    """What evens out white − dark; 0 for a dead element."""
    light = np.nan_to_num(light)
    usual = np.ma.filled(np.ma.median(np.ma.masked_less_equal(light, 0), axis=0), 0)
    alive = light > FAINTEST * usual
    return alive * (1 if reflectance else usual) / np.where(alive, light, 1)


def _described(cube: Cube, data: Sliceable, given: dict[str, Cube], reflectance: bool) -> Cube:
    """The new values, with only the metadata that is still true of them."""
    used = " and ".join(f"the {k} reference {c.source}".strip() for k, c in given.items())
    said = f"{'Reflectance, from' if reflectance else 'Corrected with'} {used}."
    return dataclasses.replace(
        cube,
        data=Window(data),
        nodata=None if cube.nodata is None else math.nan,
        scale=None if reflectance else cube.scale,
        offset=None,
        source_dtype=data.dtype.name,
        references={kind: reference.source for kind, reference in given.items()}
        | ({"output": "reflectance"} if reflectance else {}),
        description=f"{cube.description} {said}".strip(),
        header={k: v for k, v in cube.header.items() if not re.fullmatch(OF_RAW_VALUES, k)}
        if reflectance
        else cube.header,
        # The product's own fields would go on calling the values raw.
        provenance=cube.provenance and dataclasses.replace(cube.provenance, can_copy=False),
    )
