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
from ..products.specim import DARK_FRAMES
from ..reading import find_cubes, read_cube
from .reference_doubts import warn_if_beyond, warn_if_saturated, warn_if_scene
from .reference_exposure import times_longer, warn_if_other_exposure, white_factor

Reference = Cube | np.ndarray | str | os.PathLike[str]
KINDS = ("dark", "white")
WHITE_DARK = "white's dark"
WHOLE: tuple[slice, ...] = (slice(None), slice(None))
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
    white_dark: Reference | None = None,
) -> Cube:
    """A capture less its dark reference, and evened out by its white one. One row of it is read.

    Parameters
    ----------
    cube : Cube
        A crop lines up by its origin.
    dark, white : file, `Cube`, or array of (rows, columns, bands) or (columns, bands)
        Of any number of rows, which are averaged. Of a file that ends in dark frames, `dark`
        takes those.
    reflectance : bool
        Give (cube − dark) / (white − dark). Otherwise that is multiplied by each band's median of
        white − dark, and so keeps the capture's units. A white of another exposure, by its
        header, is scaled to the capture's.
    white_dark : as `dark`
        The white's own dark. By default it is the WHITEDARKREF beside a WHITEREF, or the dark
        frames that the white ends in, and else `dark`.

    Returns
    -------
    Cube
        Lazy floats, with NaN for no-data. An element whose white is hardly above its dark reads 0
        in every row: a dead line, which `restore` fills.
    """
    if reflectance and white is None:
        raise ValueError("Reflectance needs a white reference. Give one (--white, or white=).")
    given = _opened(dark, white, white_dark)
    if not given:
        return cube
    if cube.references or (cube.record or {}).get("references"):
        raise ValueError(f"{cube.source or 'The cube'} has had its references. Give none again.")
    places = {kind: _place(cube, reference, kind) for kind, reference in given.items()}
    means = {kind: _mean(reference) for kind, reference in given.items()}
    zero = means["dark"][places["dark"]] if "dark" in given else _stored_zero(cube)
    factor, lit = np.ones(cube.data.shape[1:]), {}
    if "dark" in given:
        warn_if_other_exposure(given["dark"], cube, "the capture")
        lit["dark"] = zero
    if "white" in given:
        own = WHITE_DARK if WHITE_DARK in given else "dark"
        light, place = means["white"][places["white"]] - zero, WHOLE
        if own in given:
            warn_if_other_exposure(given[own], given["white"], "the white one")
            if _extent(given[own]) == _extent(given["white"]):  # a crop then levels as the whole
                light, place = means["white"] - means[own], places["white"]
            else:
                light = means["white"][places["white"]] - means[own][places[own]]
        is_raw = "dark" in given or (cube.data.dtype.kind in "iu" and cube.scale is None)
        ratio = white_factor(cube, given["white"], is_raw) if reflectance else 1
        factor = _factor(ratio * light, reflectance)[place]
        lit["white"] = zero + light[place] * times_longer(cube, given["white"])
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
    warn_if_beyond(cube, lit, zero)
    if count := np.count_nonzero(factor == 0):
        warn(f"The references show no light on {count:,} of the elements, which are taken as dead.")
    return _described(cube, Levelled(cube, np.nan_to_num(zero), factor), given, reflectance)


def references_beside(path: Path) -> dict[str, Path]:
    """The "dark" and "white" references of a capture, of those whose names say so.

    Where there are several, the one that bears the capture's name; if none does, none is guessed.
    A capture that ends in dark frames is its own dark reference, if it has no other.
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
    return ({"dark": path} if "dark" not in found and _ends_in_dark(path) else {}) | found


def whole_shape(cube: Cube) -> tuple[int, ...]:
    """The shape that a crop was cut from, with 0 for a size that is not known."""
    shape, origin = cube.data.shape, cube.origin
    if (source := cube.provenance) is None:
        return (0, 0, 0) if any(origin) else tuple(shape)
    with quietly(), suppress(ValueError, OSError):  # the file may have gone since
        asked = {"variable": source.variable, "axes": source.axes, "index": source.index}
        shape = read_cube(source.path, **asked, lazy=True, glt=False).data.shape  # type: ignore[arg-type]
        origin = source.origin
    return tuple(0 if start else size for size, start in zip(shape, origin, strict=True))


def first_pixel(cube: Cube) -> list[int]:
    """The row and column, from 0, at which an ENVI header says that its file starts."""
    header, first = {key.lower(): value for key, value in cube.header.items()}, [0, 0]
    for axis, name in enumerate(("y start", "x start")):
        with suppress(KeyError, ValueError, OverflowError):
            first[axis] = max(round(float(header[name])) - 1, 0)
    return first


def _opened(
    dark: Reference | None, white: Reference | None, white_dark: Reference | None
) -> dict[str, Cube]:
    given = {k: _as_cube(v, k) for k, v in zip(KINDS, (dark, white), strict=True) if v is not None}
    if white_dark is not None and (dark is None or white is None):
        raise ValueError("white_dark goes with a dark and a white reference. Give both.")
    if len(given) == 2 and white_dark is None and (source := given["white"].provenance):
        white_dark = _own_dark(source.path)
    return given | ({} if white_dark is None else {WHITE_DARK: _as_cube(white_dark, WHITE_DARK)})


def _own_dark(white: Path) -> Path | None:
    """The frames that a white reference ends in, or Specim's WHITEDARKREF of its WHITEREF."""
    if _ends_in_dark(white):
        return white
    name, count = re.subn("white(?=[-_ ]?ref)", "whitedark", bare_name(white).lower())
    beside = (file for files in (cubes_in(white.parent) if count else ()) for file in files)
    return next((file for file in beside if bare_name(file).lower() == name), None)


def _ends_in_dark(path: Path) -> bool:
    with quietly(), suppress(ValueError, OSError):
        return any(cube.name == DARK_FRAMES for cube in find_cubes(path))
    return False


def _extent(reference: Cube) -> tuple[int, ...]:
    return (*reference.origin[1:], *reference.data.shape[1:])


def _as_cube(reference: Reference, kind: str) -> Cube:
    if isinstance(reference, str | os.PathLike):
        if not _ends_in_dark(Path(reference).expanduser()):
            return read_cube(reference, lazy=True)
        with quietly():
            part = None if kind == "white" else DARK_FRAMES
            return read_cube(reference, variable=part, lazy=True)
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
