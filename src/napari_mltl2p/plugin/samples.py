"""The sample data of napari's File menu."""

from typing import Any

from .. import lab
from ..io import Cube
from .canvas.layers import LayerData, layer_data


def both() -> list[LayerData]:
    """The clean and the striped cube, as layer data."""
    sample = lab.indian_pines()
    about: dict[str, Any] = {"wavelength_units": "nm", "description": sample.credit}
    return [
        layer_data(Cube(data, sample.wavelengths, **about), name, contrast_limits=(0, 1))
        for name, data in (
            ("Indian Pines (clean)", sample.clean),
            ("Indian Pines (striped)", sample.striped),
        )
    ]


def clean() -> list[LayerData]:
    return both()[:1]


def striped() -> list[LayerData]:
    return both()[1:]
