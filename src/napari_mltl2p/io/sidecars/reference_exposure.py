"""How long a capture and its references were exposed, by their headers."""

import re

import numpy as np

from ..model.cube import Cube
from ..model.errors import warn

# Specim's and Resonon's names and the plain ones, as fields or within a description.
TIME = r"tint\d?|shutter|(?:integration|exposure)(?:[ _]?time)?"
GAIN = r"(?:camera |sensor )?gain"


def times_longer(cube: Cube, reference: Cube) -> float:
    """The cube's exposure over the reference's: 1 if unknown, and NaN if its detectors differ."""
    ours, theirs = _fields(cube, TIME), _fields(reference, TIME)
    ratios = [ours[key] / theirs[key] for key in ours if ours[key] and theirs.get(key)] or [1]
    if not np.allclose(ratios, ratios[0], 1e-3):
        return np.nan
    return 1 if np.isclose(ratios[0], 1, 1e-4) else ratios[0]


def white_factor(cube: Cube, white: Cube, is_raw: bool) -> float:
    """What the light in the white reference would be multiplied by at the capture's exposure."""
    title, ratio = f"the white reference {white.source}".strip(), times_longer(cube, white)
    if np.isnan(ratio):
        raise ValueError(
            f"The capture and {title} differ in exposure, and not alike for all detectors. "
            "Give a white reference that was taken with the capture's settings."
        )
    if ratio != 1:
        done = "is" if is_raw else "is not"
        why = "" if is_raw else ", as its values are no raw counts"
        warn(
            f"The capture was exposed {ratio:.4g} times as long as {title}. The reflectance "
            f"{done} corrected for that{why}."
        )
    ours, theirs = _fields(cube, GAIN), _fields(white, GAIN)
    if any(ours[key] != theirs.get(key, ours[key]) for key in ours):
        warn(f"The capture has another gain than {title}, so the reflectance is off by a factor.")
    return ratio if is_raw else 1


def warn_if_other_exposure(dark: Cube, lit: Cube, what: str) -> None:
    """Dark current grows with the exposure and the offset does not, so no factor mends this."""
    if times_longer(lit, dark) != 1:
        warn(
            f"The dark reference {dark.source}".strip() + f" has another exposure than {what}, "
            "so some dark current stays in. Take one with the same exposure."
        )


def _fields(cube: Cube, names: str) -> dict[str, float]:
    text = "\n".join([cube.description, *(f"{k} = {v}" for k, v in cube.header.items())])
    pattern = (
        rf"(?im)^[\s;]*({names})\s*(?:\(\w+\))?\s*[=:][\s{{\"]*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
    )
    return {k.lower(): float(v.replace(",", ".")) for k, v in re.findall(pattern, text)}
