"""The user's word on a correction: make it, or leave what it would take in L."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..geometry.fibres import Fibres
from ..numerics.arrays import Array

# The kinds of corrections. Saved marks hold these names.
ELEMENTS, SHARED, PERIODIC = "stripes", "shared stripes", "periodic stripes"
DEAD, NOISY, STREAKS, SPIKES = "dead lines", "noisy lines", "streaks", "spikes"
BROKEN, PARTIAL, NONLINEARITY = "broken lines", "partial stripes", "nonlinearity"
SEAMS, DIRT, TONES = "seams", "dirt", "interference"
LOCAL = BROKEN, PARTIAL, DIRT  # each of their lines is a correction of its own
WHOLE = NONLINEARITY, SEAMS, TONES  # none is
KINDS = ELEMENTS, SHARED, PERIODIC, DEAD, NOISY, STREAKS, SPIKES, *LOCAL, *WHOLE

Pixel = tuple[int, int]


@dataclass(frozen=True)
class Subject:
    """Names a correction so that a later run, on a crop or with other settings, knows it again."""

    kind: str
    family: str = ""  # "columns", "rows" or "slanted"; none for spikes
    left: bool = False  # whether it is what the test left alone, and not what it passed
    ends: tuple[Pixel, ...] = ()  # of a lone line: a pixel of its first line, and of its last
    bands: tuple[int, ...] = ()  # and its bands

    def moved(self, by: tuple[int, ...]) -> "Subject":
        ends = tuple((row + by[0], column + by[1]) for row, column in self.ends)
        return replace(self, ends=ends, bands=tuple(band + by[2] for band in self.bands))

    def is_same(self, other: "Subject") -> bool:
        """A lone line is known by its place, whichever model has found it."""
        if self.ends:
            return (self.family, self.ends, self.bands) == (other.family, other.ends, other.bands)
        return self == other

    def lines(self, fibres: Fibres) -> slice:
        """Those of a lone line that lie in the image; none if they run another way."""
        if not self.ends or self.family != fibres.family:
            return slice(0, 0)
        first, last = sorted(fibres.label_at(*pixel) for pixel in self.ends)
        return slice(*np.clip([first, last + 1], 0, fibres.count).tolist())

    def elements(self, fibres: Fibres, bands: Array) -> Array:
        """(lines, bands), in some of the cube's bands."""
        found = np.zeros((fibres.count, len(bands)), bool)
        found[self.lines(fibres)] = np.isin(bands, self.bands)
        return found


class Ruling(NamedTuple):
    subject: Subject  # counted in the file
    accepted: bool
