"""Which axis of a layer is which, and what is known of its cube, however the layer came.

An order of axes has a letter for each: "brc" is bands, rows, columns, and "t" any further axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from napari.layers import Image

from ...core.numerics.arrays import Array, Sliceable
from ...io import Cube
from ...io.conventions.dimensions import letter_of
from ...io.conventions.variables import key_of
from ...io.formats.candidate import Candidate, Certainty
from ...io.formats.tiff import first_page
from ...io.model.errors import blaming
from ...io.reading import find_cubes, open_candidate

if TYPE_CHECKING:
    from xarray import DataArray

KEY = "mltl2p"  # in a layer's metadata: the fields of its Cube
ORDERS = tuple(map("".join, permutations("brc")))
SAMPLED_SIDE, MATERIALS = 32, 4
FEW_BANDS, MANY_BANDS = 64, 500
CLEARLY = 0.8  # the share of the expected axis's misfit below which another is the bands


@dataclass(frozen=True)
class Layout:
    """How a layer's data hold a cube."""

    axes: str
    metadata: dict[str, Any] = field(default_factory=dict)
    is_guess: bool = False
    doubt: str = ""  # for the user, about the layer's file


def values_of(layer: Image) -> Sliceable:
    return layer.data[0] if layer.multiscale else layer.data


def plain_axes(ndim: int, rgb: bool = False) -> str:
    """The order in which napari shows a cube as pictures."""
    return ("rcb" if rgb else "brc")[-ndim:].rjust(ndim, "t")


def layout_of(layer: Image) -> Layout:
    """From the layer's own labels and metadata, else from its file, else from its values."""
    data, known = values_of(layer), layer.metadata.get(KEY)
    plain = plain_axes(len(data.shape), layer.rgb)
    named = plain if layer.rgb or layer.ndim == 2 else named_axes(layer.axis_labels)
    if known is not None:
        return Layout(named or plain, known)
    found, doubt = None, ""
    if path := _file_of(layer):
        is_tiff = path.suffix.lower() in (".tif", ".tiff")
        try:
            with blaming(path):
                # `find_cubes` refuses one band, whose position must not be lost for that.
                is_one_band = is_tiff and len(data.shape) == 2
                found = _from_file(
                    path, data, [first_page(path)] if is_one_band else find_cubes(path)
                )
        except (ValueError, OSError) as error:
            lost = "The result will be saved without this file's map position and wavelengths."
            doubt = f"{error} {lost}" * is_tiff  # other pictures are not expected to hold a cube
    if found and named in (None, found.axes):
        return replace(found, is_guess=found.is_guess and not named)
    axes = named or plain[:-3] + _guess(data, "brc")
    metadata = _coordinates(data, axes) | ({"source": path.name} if path else {})
    return Layout(axes, metadata, named is None, doubt)


def named_axes(labels: Sequence[str]) -> str | None:
    """The order that axis labels give; napari takes them from an xarray's dimensions too."""
    keys, kinds = [*map(key_of, labels)], [*map(letter_of, labels)]
    if "c" in keys and {"r", "c"} <= set(kinds):  # beside y and x it is no column, but a channel
        kinds[keys.index("c")] = "b"
    at = {kind: axis for axis, kind in enumerate(kinds) if kind in ("b", "r", "c")}
    if len(labels) < 3 or not ("b" in at or len(at) == 2):
        return None
    # What is not named takes the last of the other axes, in napari's order, but time last of all.
    free = sorted(set(range(len(kinds))) - set(at.values()), key=lambda a: (kinds[a] != "t", a))
    at |= {kind: free.pop() for kind in "crb" if kind not in at}
    letters = {axis: kind for kind, axis in at.items()}
    return "".join(letters.get(axis, "t") for axis in range(len(kinds)))


def _file_of(layer: Image) -> Path | None:
    """The local file that the layer, or the one that it duplicates, was read from."""
    source = layer.source
    if source.path is None and source.parent and (parent := source.parent()) is not None:
        return _file_of(parent)
    return Path(source.path) if source.path and Path(source.path).exists() else None


def _from_file(path: Path, data: Sliceable, candidates: list[Candidate]) -> Layout | None:
    """Another reader may have the axes in any order, so look for the one that gives our cube."""
    for candidate in candidates:
        cube = open_candidate(path, candidate, candidate.axes, dict.fromkeys(candidate.indices, 0))
        if not (axes := _as_stored(data, candidate) or _order_of(data, cube, candidate.axes)):
            continue
        # A bare array has no names, even where its shape agrees with the custom.
        is_bare = path.suffix.lower() == ".npy" and cube.wavelengths is None and not cube.record
        is_guess = len(axes) == 3 and (candidate.certainty is not Certainty.KNOWN or is_bare)
        chosen = (_guess(data, axes) if is_guess else axes).rjust(len(data.shape), "t")
        metadata = cube.metadata | {"shape": tuple(cube.data.shape)}
        if chosen != axes or "t" in chosen:  # a copy of the file would get them in the wrong place
            metadata["provenance"] = None
        series = candidate.unspectral
        doubt = (
            f"{path.name} holds a series along {series!r}, which is restored as if it were bands."
        )
        return Layout(chosen, metadata, is_guess, doubt * bool(series))
    return None


def _as_stored(data: Sliceable, candidate: Candidate) -> str | None:
    """The order of a file's whole series of cubes, if that is what the data are."""
    if not candidate.further or tuple(data.shape) != tuple(candidate.array.source.shape):
        return None
    letters = dict(zip(candidate.array.axes, candidate.axes, strict=True))
    return "".join(letters.get(axis, "t") for axis in range(len(data.shape)))


def _order_of(data: Sliceable, cube: Cube, likeliest: str) -> str | None:
    """The order in which the data's last axes hold this cube, if they do."""
    sizes = dict(zip("rcb", cube.data.shape, strict=True))
    if len(data.shape) == 2:
        return "rc" if (*data.shape, 1) == tuple(cube.data.shape) else None
    orders = dict.fromkeys([likeliest, *ORDERS])
    fitting = [order for order in orders if tuple(map(sizes.get, order)) == data.shape[-3:]]
    if len(fitting) < 2:
        return next(iter(fitting), None)
    spans = {letter: slice(size // 2, size // 2 + 8) for letter, size in sizes.items()}
    sample = np.asarray(cube.data[tuple(spans.values())])

    def agreement(order: str) -> float:
        block = np.asarray(data[(*[0] * (len(data.shape) - 3), *map(spans.get, order))])
        return float(np.mean(block.transpose([order.index(letter) for letter in "rcb"]) == sample))

    return max(fitting, key=agreement)


def _guess(data: Sliceable, expected: str) -> str:
    """The `expected` order of the last three axes, unless they clearly speak for another.

    A scene is made of a few materials, so it has its lowest rank when unfolded along its bands.
    """
    expected = _by_shape(data.shape[-3:]) or expected
    if (sample := _texture(data)) is None:
        return expected
    misfits = {order: _misfit(sample, order.index("b")) for order in (expected, "brc", "rcb")}
    best = min(misfits, key=misfits.__getitem__)
    return best if misfits[best] < CLEARLY * misfits[expected] - 1 else expected


def _by_shape(shape: Sequence[int]) -> str | None:
    """Images tend to be square, and bands to be few."""
    fewest, middle, most = sorted(shape)
    is_small_map = middle <= FEW_BANDS and most > 4 * middle  # of long spectra
    are_few = fewest <= middle * 2 / 3 and (fewest <= FEW_BANDS or middle > MANY_BANDS)
    if (fewest == middle) != (middle == most):
        bands = most if fewest == middle else fewest
    elif are_few and not is_small_map:
        bands = fewest
    else:
        return None
    return {0: "brc", 2: "rcb"}.get(shape.index(bands))


def _texture(data: Sliceable) -> Array | None:
    """A sample with equal sides, less what would favour an axis; None if too little is left."""
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "biuf":
        return None  # reading all over a lazy cube would stall the window
    picks = (_spread(size, 2 * SAMPLED_SIDE) for size in data.shape[-3:])
    sample = np.nan_to_num(data[(0,) * (data.ndim - 3)][np.ix_(*picks)].astype(float))
    is_live = (sample.max(axes) > sample.min(axes) for axes in ((1, 2), (0, 2), (0, 1)))
    sample = sample[np.ix_(*is_live)]  # no blank slices
    if (side := min(SAMPLED_SIDE, *sample.shape)) <= 2 * MATERIALS:
        return None
    sample = sample[np.ix_(*(_spread(size, side) for size in sample.shape))]
    ranks = np.searchsorted(np.sort(sample, None), sample).astype(float)  # no outliers
    for axis in range(3):  # and no stripes, which are alike along one axis
        ranks -= ranks.mean(axis, keepdims=True)
    return ranks


def _spread(size: int, most: int) -> Array:
    return np.linspace(0, size - 1, min(size, most)).astype(int)


def _misfit(sample: Array, axis: int) -> float:
    """The energy that a few components along this axis leave unexplained."""
    unfolded = np.moveaxis(sample, axis, 0).reshape(sample.shape[axis], -1)
    return float(np.linalg.eigvalsh(unfolded @ unfolded.T)[:-MATERIALS].sum())


def _coordinates(data: Sliceable, axes: str) -> dict[str, object]:
    """What a DataArray says of its cube; nothing for any other array."""
    if not hasattr(data, "dims"):
        return {}
    array = cast("DataArray", data)
    letters = dict(zip(array.dims, axes, strict=True))
    array = array.isel({name: 0 for name, letter in letters.items() if letter == "t"})
    # The axes are settled by now, and `from_xarray` must take the same.
    plain = {"r": "y", "c": "x", "b": "band"}
    names = {name: plain[letter] for name, letter in letters.items() if letter != "t"}
    array = array.swap_dims({name: f"_{new}" for name, new in names.items()})
    array = array.swap_dims({f"_{new}": new for new in names.values()})
    cube = Cube.from_xarray(array if "b" in axes else array.expand_dims("band"))
    return cube.metadata | {"shape": tuple(cube.data.shape)}
