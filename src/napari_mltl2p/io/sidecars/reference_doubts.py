"""Signs that a dark or white reference was badly taken, or is the wrong file."""

import numpy as np

from ..model.cube import Cube
from ..model.errors import warn

SATURATED = 0.01  # the share of a band's elements on the white's highest value
UNEVEN = 0.05  # of its level: a reference that changes more from row to row shows a scene
BRIGHTEST = 2.0  # times the white reference, for the median of a capture
CHECKED_ROWS, CHECKED_BANDS = 64, 16
ALIKE = 0.3  # the correlation of neighbouring rows, which noise does not reach


def warn_if_saturated(white: np.ndarray, reference: Cube) -> None:
    top = np.fmax.reduce(white, axis=None)
    counts = np.sum(white == top, axis=0)
    is_even = counts.min() == len(white)  # a made-up target, not a detector's ceiling
    if (bands := np.sum(counts >= max(SATURATED * len(white), 4))) and not is_even:
        warn(
            f"The white reference {reference.source}".strip() + f" is saturated at {top:g} in "
            f"{bands} of the bands, which come out too bright there. Take it with less light."
        )


def warn_if_scene(reference: Cube, kind: str) -> None:
    """Neighbouring rows of a scene stray from their mean together; those of noise do not."""
    values = _middle(reference, CHECKED_ROWS, CHECKED_BANDS)
    brightness = values.mean(axis=2)
    change = brightness - brightness.mean(axis=0)
    least = max((UNEVEN * abs(values).mean()) ** 2, ALIKE * (change**2).mean())
    if len(values) > 1 and (change[1:] * change[:-1]).mean() > least:
        warn(
            f"The {kind} reference {reference.source}".strip() + " changes from row to row, as a "
            "scene does, and would leave stripes. Check that it is the right file, and all even."
        )


def warn_if_beyond(cube: Cube, means: dict[str, np.ndarray], zero: np.ndarray) -> None:
    """A capture lies between its references, unless one is the wrong file."""
    light = _middle(cube, 1, cube.data.shape[2])[0] - np.ma.masked_invalid(zero)
    if "dark" in means and (light < -UNEVEN * abs(zero)).mean() > 0.75:
        warn("The capture is darker than its dark reference. Check that file, and its exposure.")
    if "white" in means and (light > BRIGHTEST * (means["white"] - zero)).mean() > 0.5:
        warn(
            "The capture is far brighter than its white reference. Check that file, and its "
            "exposure."
        )


def _middle(cube: Cube, rows: int, bands: int) -> np.ma.MaskedArray:
    """At most so many rows and bands, with no-data masked."""
    down, deep = (max((cube.data.shape[a] - n) // 2, 0) for a, n in ((0, rows), (2, bands)))
    stored = np.asarray(cube.data[down : down + rows, :, deep : deep + bands])
    return np.ma.MaskedArray(stored, ~np.isfinite(stored) | (stored == cube.nodata), float)
