"""Any output of a `Solution`, by its name."""

import numpy as np

from ..numerics.arrays import Array, Window
from .flags import flags
from .outcome import PARTS, Outcome
from .solution import Solution
from .uncertainty import uncertainty


def compute(
    name: str,
    outcome: Outcome,
    doubts: tuple[str, ...],
    solution: Solution,
    window: Window,
    bands: Array,
) -> Array:
    """In the frame's coordinates. Flags need the doubts, and the uncertainty needs variances."""
    if name in PARTS:
        return outcome.compute(solution, name, window, bands)
    if name == "uncertainty":
        return uncertainty(outcome, solution, window, bands)
    if name == "flags":
        return flags(outcome, doubts, solution, window, bands)
    return _change(outcome, solution, window, bands)


def _change(outcome: Outcome, solution: Solution, window: Window, bands: Array) -> Array:
    (measured, invalid), noise = outcome.measured(window, bands), outcome.noise[bands]
    clean = outcome.compute(solution, "clean", window, bands)
    with np.errstate(invalid="ignore", over="ignore"):  # in no-data
        change = (measured - clean) / np.where(noise > 0, noise, np.inf).astype(clean.dtype)
    change[invalid] = np.nan
    return np.asarray(change)
