"""Tells lone lines from a family of small stripes."""

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array

LONE = 3.0  # times what three lines in four stay under
MOST_LISTED = 10  # each by itself, of those that run one way and met one fate


def lone_lines(sizes: Array) -> list[slice]:
    """The runs of lines that stand out in a (lines, bands) table of σ, the strongest first. They
    do so in all bands together or in one, where they must also exceed the noise."""
    whole, peak = np.linalg.norm(sizes, axis=1), sizes.max(axis=1, initial=0)
    lone = (whole > LONE * np.quantile(whole, 0.75)) | (peak > LONE * np.quantile(peak, 0.75))
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(lone & (peak > 1))[0])]
    return sorted(runs, key=lambda run: -np.linalg.norm(whole[run]))
