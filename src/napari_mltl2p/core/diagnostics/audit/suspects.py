"""What the audit finds, as data, and how the finds of many panels become a few."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...numerics.arrays import Window, length

InClean = Literal[
    "stripes", "tone", "edge", "seam", "outline", "break", "repeat", "shadow", "shifted"
]
InRemoved = Literal["drawn", "soft", "copy", "patch", "residual", "missed"]
Kind = InClean | InRemoved

END_TO_END = "seam", "shadow"  # a scene has these too, but seldom in a third of a line's panels
GROWTH = 0.08  # of the score that is asked for, with the logarithm of the number of chances
SAME_ANGLE = 5.0  # degrees


@dataclass(frozen=True)
class Suspect:
    """A place where the result may be wrong. All counts are from 0, in the whole cube."""

    kind: Kind
    window: Window
    bands: tuple[int, ...]
    score: float  # over what a sound scene reaches in one panel
    angle: float | None = None  # of its lines: 0 along the columns, 90 along the rows
    panels: int = 1  # that show it

    def runs_at(self, angle: float | None) -> bool:
        if self.angle is None or angle is None:
            return self.angle == angle
        return abs((self.angle - angle + 90) % 180 - 90) < SAME_ANGLE

    def touches(self, other: "Suspect") -> bool:
        pairs = zip(self.window, other.window, strict=True)
        return self.runs_at(other.angle) and all(
            a.start <= b.stop and b.start <= a.stop for a, b in pairs
        )

    def covers(self, other: "Suspect") -> bool:
        """Whether it says all that there is to say of the other's lines."""
        pairs = zip(self.window, other.window, strict=True)
        as_large = all(3 * length(a) >= length(b) for a, b in pairs)
        return self.angle is not None and self.touches(other) and as_large

    def joined(self, other: "Suspect", panels: int) -> "Suspect":
        """Over both windows and their bands, and otherwise as the stronger."""
        rows, columns = (
            slice(min(a.start, b.start), max(a.stop, b.stop))
            for a, b in zip(self.window, other.window, strict=True)
        )
        stronger = max(self, other, key=lambda suspect: suspect.score)
        bands = tuple(sorted({*self.bands, *other.bands}))
        return replace(stronger, window=(rows, columns), bands=bands, panels=panels)


def merged(known: list[Suspect], new: Iterable[Suspect], one_panel: bool = False) -> list[Suspect]:
    """Those of one kind that touch become one."""
    for suspect in new:
        apart = []
        for other in known:
            if other.kind == suspect.kind and other.touches(suspect):
                suspect = suspect.joined(other, 1 if one_panel else suspect.panels + other.panels)
            else:
                apart.append(other)
        known = [*apart, suspect]
    return sorted(known, key=lambda suspect: -suspect.score)


def confirmed(suspects: list[Suspect], grid: tuple[int, int]) -> list[Suspect]:
    """Those that chance does not explain in a grid of panels, and that no stronger one covers.

    The largest of n scores with an exponential tail grows as log n (Gumbel). A suspect that many
    panels show had fewer chances than one that a single panel shows.
    """
    kept: list[Suspect] = []
    for suspect in suspects:
        chances = max(grid[0] * grid[1] / suspect.panels, 1)
        on_its_line = grid[int(suspect.angle == 90)] if suspect.kind in END_TO_END else 1
        likely = suspect.score >= 1 + GROWTH * np.log(chances) and 3 * suspect.panels >= on_its_line
        if likely and (suspect.kind == "missed" or not any(k.covers(suspect) for k in kept)):
            kept.append(suspect)
    return kept
