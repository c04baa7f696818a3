"""Between cubes, which are (rows, columns, bands), and layers, which are (bands, rows, columns)."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..core.memory import available_memory
from ..io.cube import Cube, fitted
from ..io.reading import bare_name
from ..io.window import transposed

KEY = "mltl2p"
SAMPLED_BANDS = 7
SAMPLED_SIDE = 256


def to_layer(data: Any) -> Any:
    """A cube's values as image data. Nothing is copied, and lazy values stay lazy."""
    return transposed(data, (2, 0, 1))


def layer_metadata(cube: Cube) -> dict[str, Any]:
    """What a layer's `metadata` must hold for `cube_of` to give this cube back."""
    return {KEY: cube.metadata | {"shape": tuple(cube.data.shape)}}


def layer_data(cube: Cube, name: str, **options: Any) -> tuple[Any, dict[str, Any], str]:
    """The cube as napari's layer data tuple; `options` are further arguments of the layer."""
    if "contrast_limits" not in options:
        options["contrast_limits"] = contrast_limits(cube)
    own = {
        "name": name,
        "rgb": False,
        "multiscale": False,
        "axis_labels": ("band", "row", "column"),
        "metadata": layer_metadata(cube),
    }
    return to_layer(cube.data), own | options, "image"


def is_large(cube: Cube, count: int = 1) -> bool:
    """Whether so many cubes like this, once in memory, would leave too little to work in."""
    return 3 * count * cube.data.nbytes > available_memory()


def layer_name(path: Path, variable: str = "") -> str:
    """A layer's name for a file, and for one of its several cubes."""
    return f"{bare_name(path)} {variable.rpartition('/')[2]}".strip()


def cube_of(layer: Layer | None) -> Cube:
    """The cube that a layer shows, uncopied; a ValueError says why if it shows none."""
    if layer is None:
        raise ValueError("There is no cube yet. Open one with the Load widget.")
    if not isinstance(layer, Image):
        raise ValueError(f"'{layer.name}' is not an image layer. Choose a hyperspectral cube.")
    if layer.rgb:
        raise ValueError(
            f"'{layer.name}' is an RGB picture. Choose a hyperspectral cube, or open the file "
            "with the Load widget to get its channels as bands."
        )
    return cube_from(layer.data[0] if layer.multiscale else layer.data, layer.name, layer.metadata)


def cube_from(data: Any, name: str, metadata: dict[str, Any]) -> Cube:
    """The cube in a layer's data and metadata."""
    while len(data.shape) > 3 and data.shape[0] == 1:
        data = data[0]
    if len(data.shape) != 3:
        raise ValueError(
            f"'{name}' is {len(data.shape)}-D. Choose a 3-D layer of (bands, rows, columns)."
        )
    values = transposed(data, (1, 2, 0))
    return Cube(values, **fitted(metadata.get(KEY, {}), values.shape))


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
