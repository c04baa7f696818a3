"""Whether a cube holds a profile's pattern."""

import numpy as np

from ..arrays import Array

HARMFUL = 0.5  # with less of the pattern than this, taking all of it out adds stripes
LOOSE = 0.7


def share_present(sample: Array, gain: Array, offset: Array) -> float:
    """β in: the sample's stripes = β × the profile's."""
    predicted = sample - (sample - offset) / gain
    seen, expected = (
        np.nan_to_num(np.diff(np.diff(a, 2, 1), 2, 2)).mean(0) for a in (sample, predicted)
    )
    return float(np.sum(seen * expected) / np.sum(expected**2)) if expected.any() else 1.0
