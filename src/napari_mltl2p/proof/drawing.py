"""Pictures and plots in the forms that a page can hold in itself."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from ..core.numerics.arrays import Array

NO_DATA = (120, 150, 200)
WIDTH, HEIGHT = 1000, 200  # of a plot's own coordinates


@dataclass(frozen=True)
class Picture:
    caption: str
    address: str  # a data: URL
    is_wide: bool  # beside others, its columns would run together

    @staticmethod
    def of(caption: str, image: Array, limits: tuple[float, float]) -> "Picture":
        """In grey between the limits, and blue where there is no data."""
        low, high = limits
        grey = np.nan_to_num(np.clip((image - low) / (high - low), 0, 1)) * 254
        picture = Image.fromarray(np.where(np.isnan(image), 255, grey.round()).astype(np.uint8))
        picture.putpalette([*np.repeat(np.arange(255), 3).tolist(), *NO_DATA])
        picture.save(content := io.BytesIO(), "PNG")
        encoded = base64.b64encode(content.getvalue()).decode()
        return Picture(
            caption, f"data:image/png;base64,{encoded}", picture.width > 4 * picture.height
        )


@dataclass(frozen=True)
class Plot:
    """The input and L, as SVG paths."""

    caption: str
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]
    paths: list[str]

    @staticmethod
    def of(caption: str, x: Array, before: Array, after: Array) -> "Plot":
        across, up = _limits(x), _limits(np.append(before, after))
        places = np.interp(x, across, (0, WIDTH))
        paths = [_path(places, np.interp(y, up, (HEIGHT, 0))) for y in (before, after)]
        return Plot(caption, across, up, paths)


@dataclass(frozen=True)
class Exhibit:
    title: str
    note: str
    pictures: tuple[Picture, ...] = ()
    plots: tuple[Plot, ...] = ()


def _limits(values: Array) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    return low, high if high > low else low + max(abs(low), 1.0)


def _path(x: Array, y: Array) -> str:
    """It breaks at NaN."""
    known = np.isfinite(x + y)
    moves = np.where(np.append(False, known[:-1]), "L", "M")
    return "".join(f"{moves[at]}{x[at]:.1f} {y[at]:.1f}" for at in np.flatnonzero(known))
