"""What optics do to a scene: they blur it by half a pixel or more, and over a band or two.

What happens behind the optics, in the detector or its electronics, can be sharper.
"""

import numpy as np

from ..numerics.arrays import Array, running_median
from ..numerics.compiled import kernel
from .trial import CONTRADICTED, ramp

# The share of an edge that lies outside its steepest step, from which it is the scene's.
ACROSS_PIXELS, ACROSS_BANDS = 0.1, 0.4
NEXT_BAND = 0.6  # or the correlation of its spectrum from one band to the next
BROAD = 6  # lines on either side
TWO_THIRDS = 0.7  # the median size of Gaussian steps, over that which two in three stay under
NEAR = 6  # bands on either side of a peak that show its shape


def softness(profiles: Array, gaps: Array) -> Array:
    """Of the peak at the middle of each row: the share of its edges that lies outside their
    steepest steps. That is 0 for a box of any width, and 0.54 for a Gaussian with σ = 1.2.
    Values that are not known, the `gaps`, make no edge."""
    found = np.empty(len(profiles), np.float32)
    _softness(profiles.astype(np.float32, order="C"), np.ascontiguousarray(gaps), found)
    return found


@kernel
def _softness(profiles: Array, gaps: Array, found: Array) -> None:
    size = profiles.shape[1]
    for n in range(len(profiles)):
        profile, top = profiles[n], size // 2
        sign = 1 if profile[top] > 0 else -1
        for at in range(1, size - 1):
            if gaps[n, at]:
                profile[at] = (profile[at - 1] + profile[at + 1]) / 2
        for way in (-1, 1):  # the middle may be on the peak's flank
            while 0 < top < size - 1 and sign * profile[top + way] > sign * profile[top]:
                top += way
        height, steps, edges = sign * profile[top], 0.0, 0
        for way in (-1, 1):
            at, steepest = top, 0.0
            while 0 <= at + way < size and sign * profile[at] > 0.2 * height:
                step = sign * profile[at] - max(sign * profile[at + way], 0)
                steepest, at = max(steepest, step), at + way
            if sign * profile[at] <= 0.2 * height:  # else this edge is out of sight
                steps, edges = steps + steepest, edges + 1
        found[n] = 1 - steps / (edges * height + 1e-30)


def shoulders(steps: Array, rise: int, fall: int, error: float) -> float:
    """Of a line whose edges are the `steps` at `rise` and `fall`: the share of the sharper edge
    that goes on in the next step outwards, beyond the steps' `error`."""
    padded = np.pad(steps, 2, constant_values=np.nan)
    edges, outer = padded[np.array([rise, fall]) + 2], padded[np.array([rise + 1, fall + 3])]
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = (outer * np.sign(edges) - error) / np.abs(edges)
    return float(np.nan_to_num(np.fmin(*shares)))  # at the image's border, one edge has to do


def broad_part(pattern: Array) -> Array:
    """Of a (lines, bands) pattern, the plateaus and slopes that chance does not explain.

    A detector's elements err one by one. What a dozen lines have in common is a field or a layer
    in the scene, and no difference between adjacent lines could prove it to be anything else.
    """
    if len(pattern) <= 2 * BROAD:
        return np.zeros_like(pattern)
    level = running_median(pattern, BROAD)
    steps = np.abs(np.diff(pattern, axis=0, prepend=pattern[1:2]))
    # Not their median: of lines that are all up or down by as much, half have no step.
    usual = np.sort(steps, axis=0)[len(steps) * 2 // 3] * TWO_THIRDS
    error = np.maximum(running_median(steps, BROAD), usual) * np.sqrt(np.pi / 4 / BROAD)
    return level * ramp(np.abs(level) / (error + 1e-30), *CONTRADICTED)
