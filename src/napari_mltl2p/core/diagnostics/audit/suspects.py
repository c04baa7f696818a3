"""What the audit finds, as data, and how the finds of many panels become a few."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...numerics.arrays import Window, length

Kind = Literal[
    "stripes", "tone", "edge", "outline", "break", "repeat", "shadow",  # in L
    "drawn", "soft", "copy", "patch", "noisy", "residual",  # in what was taken out
]  # fmt: skip

GROWTH = 0.15  # of the score that is asked for, with the logarithm of the number of chances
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

    def joined(self, other: "Suspect", panels: int) -> "Suspect":
        """Over both windows, and otherwise as the stronger."""
        rows, columns = (
            slice(min(a.start, b.start), max(a.stop, b.stop))
            for a, b in zip(self.window, other.window, strict=True)
        )
        stronger = max(self, other, key=lambda suspect: suspect.score)
        return replace(stronger, window=(rows, columns), panels=panels)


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


def confirmed(suspects: list[Suspect], region: Window, panels: int) -> list[Suspect]:
    """Those that chance does not explain in so many panels, and that no stronger one repeats.

    The largest of n scores with an exponential tail grows as log n (Gumbel). A suspect that many
    panels show had fewer chances than one that a single panel shows.
    """
    kept: list[Suspect] = []
    for suspect in suspects:
        chances = max(panels / suspect.panels, 1)
        if suspect.score < 1 + GROWTH * np.log(chances) or _is_short_shadow(suspect, region):
            continue
        if not any(other.touches(suspect) for other in kept):
            kept.append(suspect)
    return kept


def _is_short_shadow(suspect: Suspect, region: Window) -> bool:
    """Dirt shades a line from end to end, so a shorter shadow is the scene's."""
    along = int(suspect.angle == 90)
    return suspect.kind == "shadow" and 2 * length(suspect.window[along]) < length(region[along])
