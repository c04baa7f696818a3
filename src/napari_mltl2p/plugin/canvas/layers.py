"""Between cubes, which are (rows, columns, bands), and layers, which are (bands, rows, columns)."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ...core.numerics.arrays import Sliceable
from ...core.pipeline.memory import available_memory
from ...io.lazy.window import transposed
from ...io.model.cube import Cube, fitted
from ...io.reading import bare_name
from ...recipe import Recipe
from .axes import KEY, Layout, layout_of, plain_axes, values_of

GUESS = "mltl2p guessed axes"  # in a layer's metadata: the stored order that it was turned from
RECIPE = "mltl2p recipe"  # and how the Load dock made it
LABELS = {"b": "band", "r": "row", "c": "column"}
SAMPLED_BANDS = 7
SAMPLED_SIDE = 256
LayerData = tuple[Sliceable, dict[str, Any], str]


def to_layer(data: Sliceable, axes: str = "brc") -> Sliceable:
    """A cube's values as image data of these axes. Lazy values stay lazy, but for a single band."""
    if axes == "rc":
        return np.asarray(data[:, :, 0])
    return data if axes == "rcb" else transposed(data, (2, 0, 1))


def layer_metadata(cube: Cube) -> dict[str, Any]:
    """What a layer's `metadata` must hold for `cube_of` to give this cube back."""
    return {KEY: cube.metadata | {"shape": tuple(cube.data.shape)}}


def layer_data(
    cube: Cube, name: str, axes: str = "brc", guess: str = "", **options: Any
) -> LayerData:
    """The cube as napari's layer data: bands first, a 2-D image ("rc") or in colour ("rcb").

    `guess` is the order in which its file was taken to be stored, if the file does not say.
    """
    if "contrast_limits" not in options:
        options["contrast_limits"] = contrast_limits(cube)
    own = {
        "name": name,
        "rgb": axes == "rcb",
        "multiscale": False,
        "axis_labels": tuple(LABELS[letter] for letter in axes.rstrip("b")),
        "metadata": layer_metadata(cube) | ({GUESS: guess} if guess else {}),
    }
    return to_layer(cube.data, axes), own | options, "image"


def is_large(cube: Cube, count: int = 1) -> bool:
    """Whether so many cubes like this, once in memory, would leave too little to work in."""
    return 3 * count * cube.data.nbytes > available_memory()


def layer_name(path: Path, variable: str = "") -> str:
    """A layer's name for a file, and for one of its several cubes."""
    return f"{bare_name(path)} {variable.rpartition('/')[2]}".strip()


def recipe_of(layer: Image, cube: Cube) -> Recipe | None:
    """How its cube is thought to come from a file."""
    recipe = layer.metadata.get(RECIPE) or Recipe.of(cube)
    if recipe is None and layer.source.path:
        recipe = Recipe(Path(layer.source.path).absolute(), nodata=cube.nodata)
    if recipe and (axes := layer.metadata.get(GUESS)) not in (None, recipe.axes):
        return replace(recipe, axes=axes, crop=())
    return recipe


def is_result(layer: Layer) -> bool:
    """Whether a restoration made the layer's values."""
    record = layer.metadata.get(KEY, {}).get("record")
    return bool(record) and record.get("part") != "noisy"


def cube_of(layer: Layer | None, point: Sequence[int] = ()) -> Cube:
    """The cube that a layer holds at a `point` of its further axes, uncopied.

    A ValueError says why if it holds none.
    """
    if layer is None:
        raise ValueError("There is no cube yet. Open one with the Load widget.")
    if not isinstance(layer, Image):
        raise ValueError(f"'{layer.name}' is not an image layer. Choose a hyperspectral cube.")
    layout = layout_of(layer)
    cube = cube_from(values_of(layer), layout, point)
    has_alpha = layer.rgb and layout.metadata.get("shape", (0, 0, 3))[2] < cube.data.shape[2]
    return cube.crop(bands=slice(0, 3)) if has_alpha else cube


def cube_from(data: Sliceable, layout: Layout, point: Sequence[int] = ()) -> Cube:
    """The cube in a layer's data."""
    axes = layout.axes
    if axes == "rc":
        values = np.asarray(data)[:, :, None]
    else:
        if "t" in axes:
            indices = iter(point)
            data = data[tuple(next(indices, 0) if a == "t" else slice(None) for a in axes)]
        values = transposed(data, [axes.replace("t", "").index(letter) for letter in "rcb"])
    return Cube(values, **fitted(layout.metadata, values.shape))


def standardise(layer: Image) -> Layout:
    """Put the bands of a layer on its slider, and what is known of its cube in its metadata."""
    layout = layout_of(layer)
    if layout.metadata or layout.is_guess:
        layer.metadata[KEY] = layout.metadata
    if layout.is_guess:
        layer.metadata[GUESS] = layout.axes[-3:]
    if layout.is_guess or layout.axes != plain_axes(len(layout.axes), layer.rgb):
        _turn(layer, layout.axes)
    return layout


def correct_guess(layer: Image, stored: str) -> None:
    """Turn a layer whose axes were guessed as if they had been stored in this order."""
    guessed, layer.metadata[GUESS] = layer.metadata[GUESS], stored
    # A copy of the file would get the values in the order that they were read in.
    layer.metadata[KEY] = layer.metadata[KEY] | {"provenance": None}
    _turn(layer, "".join(stored[guessed.index(letter)] for letter in "brc").rjust(layer.ndim, "t"))


def as_bands(layer: Image) -> Image | None:
    """A layer to replace one that napari took for colours, though its file holds bands."""
    if not layer.rgb or layer.ndim != 2:
        return None
    cube = cube_of(layer)
    if cube.record or (cube.data.shape[2] == 3 and cube.wavelengths is None):
        return None
    return Layer.create(*layer_data(cube, layer.name))


def _turn(layer: Image, axes: str) -> None:
    """Make the layer a view of its own data with the bands, rows and columns last."""
    order = [axis for axis, letter in enumerate(axes) if letter == "t"]
    order += [axes.index(letter) for letter in "brc"]
    labels = [*(layer.axis_labels[axis] for axis in order[:-3]), *LABELS.values()]
    if order != sorted(order):
        levels = [_transposed(level, order) for level in layer.data] if layer.multiscale else None
        layer.data = levels or _transposed(layer.data, order)
        for name in ("scale", "translate", "units"):
            setattr(layer, name, [getattr(layer, name)[axis] for axis in order])
        layer.affine = layer.affine.affine_matrix[np.ix_(*[[*order, len(order)]] * 2)]
    layer.axis_labels = labels


def _transposed(data: Any, order: Sequence[int]) -> Sliceable:
    if hasattr(data, "dims"):  # an xarray stays one
        return data.transpose(*(data.dims[axis] for axis in order))
    return transposed(data, order)


def contrast_limits(cube: Cube) -> tuple[float, float]:
    """Limits that ignore no-data and hot pixels, from a sample that is quick to read."""
    rows, columns, bands = cube.data.shape
    stride = -(-bands // SAMPLED_BANDS)
    sample = np.asarray(
        cube.data[
            :: -(-rows // SAMPLED_SIDE),
            :: -(-columns // SAMPLED_SIDE),
            bands // 2 % stride :: stride,
        ]
    )
    valid = np.isfinite(sample)
    if cube.nodata is not None:
        valid &= sample != cube.nodata
    if not valid.any():
        return 0.0, 1.0
    low, high = map(float, np.percentile(sample[valid].astype(float), (0.1, 99.9)))
    return (low, high) if high > low else (low, low + max(1.0, abs(low)))
