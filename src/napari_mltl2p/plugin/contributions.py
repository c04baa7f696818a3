"""napari's File menu, and drag and drop."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..io import envi_files, write_cube
from ..io.candidate import Certainty, axes_text
from ..io.reading import find_cubes, loaded, open_candidate, rivals
from ..io.writing import FORMATS, files_of
from .layers import cube_from, is_large, layer_data, layer_name


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Decline a stack of files, and a .dat file that has no ENVI header."""
    if not isinstance(path, str):
        return None
    is_foreign = Path(path).suffix.lower() == ".dat" and not envi_files.header_of(Path(path))
    return None if is_foreign else read_layers


def read_layers(name: str) -> list[Any]:
    """A layer for each cube of a file, as no question can be asked here."""
    path = Path(name)
    found = rivals(find_cubes(path))
    layers = []
    for candidate in found:
        if candidate.certainty is not Certainty.KNOWN:
            warnings.warn(
                f"{path.name} is read as {axes_text(candidate.axes)}, which is a guess. "
                "The Load widget can set the order.",
                stacklevel=2,
            )
        cube = open_candidate(path, candidate, None)
        title = layer_name(path, candidate.name if len(found) > 1 else "")
        layers.append(layer_data(cube if is_large(cube, len(found)) else loaded(cube), title))
    return layers


def write_layer(name: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a layer with its metadata: a result as float32, others as they are."""
    path = Path(name)
    is_plain = not (attributes.get("rgb") or attributes.get("multiscale"))
    is_cube = is_plain and len(data.shape) == 3
    if not is_cube and path.suffix.lower() in FORMATS["GeoTIFF"]:
        # napari may send any TIFF this way, and a plain picture must save as it always did.
        from napari_builtins.io import napari_write_image

        return [written] if (written := napari_write_image(name, data, attributes)) else []
    title = attributes.get("name", path.stem)
    if not is_plain:
        raise ValueError(f"'{title}' is not a plain cube. Save it with napari's own writer.")
    cube = cube_from(data, title, attributes.get("metadata", {}))
    dtype = "float32" if cube.record else cube.data.dtype
    # napari has asked about the file that was named, but knows of no other.
    write_cube(path, cube, dtype=dtype, overwrite=path.exists())
    return [str(file) for file in files_of(path)]
