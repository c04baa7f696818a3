"""napari's File menu, and drag and drop."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy.QtCore import QTimer

from ..core.numerics.arrays import Sliceable
from ..io import Cube, write_cube
from ..io.formats import envi_files
from ..io.formats.candidate import Certainty, axes_text
from ..io.reading import find_cubes, loaded, open_candidate, rivals
from ..io.writing.saving import FORMATS, files_of
from ..workspace_file import SUFFIX
from .canvas.axes import KEY, Layout, layout_of, named_axes, plain_axes
from .canvas.layers import LayerData, cube_from, is_large, layer_data, layer_name
from .work.provisional import PROVISIONAL


def get_reader(
    path: str | list[str],
) -> Callable[[str], list[LayerData] | list[tuple[None]]] | None:
    """Decline a stack of files, and a .dat file that has no ENVI header."""
    if not isinstance(path, str):
        return None
    if Path(path).suffix.lower() == SUFFIX:
        return read_workspace
    is_foreign = Path(path).suffix.lower() == ".dat" and not envi_files.header_of(Path(path))
    return None if is_foreign else read_layers


def read_workspace(name: str) -> list[tuple[None]]:
    """It adds its layers itself, once napari is done with reading."""
    from .docks.workspace_menu import show_workspace

    if (viewer := napari.current_viewer()) is None:
        raise ValueError(f"{name} is a workspace, which opens in a window: mltl2p {name}")
    QTimer.singleShot(0, lambda: show_workspace(viewer, name))
    return [(None,)]


def read_layers(name: str) -> list[LayerData]:
    """A layer for each cube of a file, as no question can be asked here."""
    path = Path(name)
    found = rivals(find_cubes(path))
    layers = []
    for candidate in found:
        if candidate.unspectral:
            raise ValueError(
                f"{path} holds a series along {candidate.unspectral!r}, not bands. To restore it "
                "as if it were bands, open it with the Load widget."
            )
        cube = open_candidate(path, candidate, None, dict.fromkeys(candidate.indices, 0))
        title = layer_name(path, candidate.name if len(found) > 1 else "")
        guess = "" if candidate.certainty is Certainty.KNOWN else candidate.axes
        cube = cube if is_large(cube, len(found)) else loaded(cube)
        layers.append(layer_data(cube, title, guess=guess))
        if candidate.indices:
            warnings.warn(
                f"{path.name} holds a cube for each {' and '.join(candidate.indices)}, and only "
                "the first is opened. The Load widget can pick another.",
                stacklevel=2,
            )
        if guess:
            warnings.warn(
                f"{path.name} is read as {axes_text(candidate.axes)}, which is a guess. "
                "The Restore widget can change it.",
                stacklevel=2,
            )
    return layers


def write_layer(name: str, data: Sliceable, attributes: dict[str, Any]) -> list[str]:
    """Save a layer with its metadata: a result as float32, others as they are."""
    path = Path(name)
    cube = _cube(data, attributes)
    if cube is None and path.suffix.lower() in FORMATS["GeoTIFF"]:
        # napari may send any TIFF this way, and a plain picture must save as it always did.
        from napari_builtins.io import napari_write_image

        return [written] if (written := napari_write_image(name, data, attributes)) else []
    if cube is None:
        title = attributes.get("name", path.stem)
        raise ValueError(f"'{title}' is not a plain cube. Save it with napari's own writer.")
    if cube.record and cube.record.get("part") == PROVISIONAL:
        raise ValueError(
            "This picture is provisional, and no result. Save L when the run has ended."
        )
    dtype = "float32" if cube.record else cube.data.dtype
    # napari has asked about the file that was named, but knows of no other.
    write_cube(path, cube, dtype=dtype, overwrite=path.exists())
    return [str(file) for file in files_of(path)]


def _cube(data: Sliceable, attributes: dict[str, Any]) -> Cube | None:
    """The layer's cube; None for a series of them, a pyramid, or a picture with no metadata."""
    if attributes.get("multiscale"):
        return None
    rgb, ndim = bool(attributes.get("rgb")), len(data.shape)
    named = None if rgb else named_axes(attributes.get("axis_labels", ()))
    layout = Layout(named or plain_axes(ndim, rgb), attributes.get("metadata", {}).get(KEY, {}))
    # napari does not tell a writer which file a layer came from.
    for layer in viewer.layers if (viewer := napari.current_viewer()) else ():
        if isinstance(layer, Image) and layer.data is data and layer.source.path:
            layout = layout_of(layer)
    is_series = any(size > 1 for size, a in zip(data.shape, layout.axes, strict=True) if a == "t")
    is_picture = (rgb or ndim == 2) and "shape" not in layout.metadata
    return None if is_series or is_picture else cube_from(data, layout)
