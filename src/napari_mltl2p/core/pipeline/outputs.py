"""Every cube that a run can give, declared once. Files, options and layers follow this table."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntFlag
from math import nan
from typing import Literal

from .placing import Outside


class Flag(IntFlag):
    """Why a value of L is no ordinary measurement."""

    FILLED = 1
    SPIKE_REPLACED = 2
    SATURATED = 4
    MARKED = 8
    DOUBTED = 16
    NO_DATA = 32


MEANINGS = {
    Flag.FILLED: "predicted from other bands or pixels, as on a dead line",
    Flag.SPIKE_REPLACED: "a spike, replaced by a prediction",
    Flag.SATURATED: "clipped at the band's ceiling or floor, and left as it came",
    Flag.MARKED: "marked as bad or as scene, in a skipped band, or under a rejected correction",
    Flag.DOUBTED: "where a doubt points, or an outlier that was left alone",
    Flag.NO_DATA: "no-data in the input, and not filled",
}


@dataclass(frozen=True)
class Output:
    name: str
    label: str
    help: str
    # A value takes the input's scale and offset, a difference only its scale, the others neither.
    kind: Literal["value", "difference", "ratio", "bits"]
    outside: Outside  # the swath of a flight
    dtype: str | None = None  # None for that of L
    is_slow: bool = False  # whether it needs more than the run itself


OUTPUTS = {
    output.name: output
    for output in (
        Output("clean", "L", "The clean cube.", "value", "input"),
        Output("stripes", "S", "Stripes, dead lines and spikes.", "difference", "nothing"),
        Output(
            "residual",
            "Residual",
            "D − L − S: the noise that was removed.",
            "difference",
            "nothing",
        ),
        Output("change", "Change", "(D − L)/σ: what was removed, over the noise.", "ratio", nan),
        Output(
            "uncertainty",
            "Uncertainty",
            "The standard error of each value of L.",
            "difference",
            nan,
            is_slow=True,
        ),
        Output(
            "flags",
            "Flags",
            "Bits that say why a value of L is no ordinary measurement.",
            "bits",
            int(Flag.NO_DATA),
            "uint8",
            is_slow=True,
        ),
    )
}


def output_names(asked: str | Iterable[str]) -> tuple[str, ...]:
    """Each once, in the table's order."""
    names = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    for name in names:
        if not (isinstance(name, str) and name in OUTPUTS):
            raise ValueError(f"There is no output {name!r}; choose from {', '.join(OUTPUTS)}.")
    return tuple(name for name in OUTPUTS if name in names)
