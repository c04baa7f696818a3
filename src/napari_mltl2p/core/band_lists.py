"""Sets of bands as a user writes them: "0:5, 104:113, 120", counted from 0 as Python does."""

import re
from collections.abc import Iterable
from itertools import groupby


def parse_bands(text: str, count: int) -> tuple[int, ...]:
    """The bands, of `count`, that a text names. An empty text names none."""
    bands: set[int] = set()
    for word in re.sub(r"\s*:\s*", ":", text).replace(",", " ").split():
        if not re.fullmatch(r"[0-9]{1,9}|[0-9]{0,9}:[0-9]{0,9}", word):
            raise ValueError(
                f"{word[:20]!r} is no band or range; write them like 0:5, 104:113, 120."
            )
        first, colon, end = word.partition(":")
        start = int(first or 0)
        stop = int(end or count) if colon else start + 1
        if start >= count or stop > count:
            raise ValueError(f"The bands {word} are not all in the cube; choose within 0:{count}.")
        if start >= stop:
            raise ValueError(f"The range {word} holds no band; 0:5 is the bands 0 to 4.")
        bands.update(range(start, stop))
    return tuple(sorted(bands))


def band_text(bands: Iterable[int]) -> str:
    """Undo `parse_bands`."""
    return ", ".join(f"{r.start}:{r.stop}" if len(r) > 1 else str(r.start) for r in runs(bands))


def runs(bands: Iterable[int]) -> list[range]:
    """Unbroken ones, in order."""
    groups = (list(run) for _, run in groupby(enumerate(sorted(bands)), lambda at: at[1] - at[0]))
    return [range(run[0][1], run[-1][1] + 1) for run in groups]
