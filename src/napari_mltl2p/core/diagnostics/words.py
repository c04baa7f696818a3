"""How findings, doubts and corrections name directions, bands and shares."""

import numpy as np

from ..numerics.arrays import Array

MOST_RUNS = 6  # that are listed


def direction(angle: float) -> str:
    return {0.0: "along the columns", 90.0: "along the rows"}.get(
        abs(angle), f"slanted by {angle:.0f}° from the columns"
    )


def percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def listed(numbers: Array, noun: str = "band") -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}" + f"–{run[-1]}" * (len(run) > 1) for run in runs[:MOST_RUNS]]
    more = sum(map(len, runs[MOST_RUNS:]))
    return (
        noun + "s" * (len(numbers) > 1) + " " + ", ".join(texts) + f" and {more} more" * (more > 0)
    )
