"""Bands as people write them: ``0:5,104:113,200``, where a run leaves out its end."""

import re
from collections.abc import Iterable
from itertools import groupby


def parse_bands(text: str) -> tuple[slice, ...]:
    """A run may leave out its start or its end."""
    runs = []
    for word in filter(None, (word.replace(" ", "") for word in text.split(","))):
        if re.fullmatch(r"[0-9]{1,9}", word):
            word = f"{word}:{int(word) + 1}"
        match = re.fullmatch(r"([0-9]{0,9}):([0-9]{0,10})", word)
        if not match or (match[2] and int(match[2]) <= int(match[1] or 0)):
            raise ValueError(
                f"{word[:40]!r} names no bands; write them like 0:5,104:113,200, where 0:5 is "
                "bands 0 to 4."
            )
        runs.append(slice(int(match[1] or 0), int(match[2]) if match[2] else None))
    return tuple(runs)


def bands_text(bands: Iterable[int]) -> str:
    """Undo `parse_bands`."""
    groups = groupby(enumerate(sorted(set(bands))), lambda pair: pair[1] - pair[0])
    runs = ([band for _, band in group] for _, group in groups)
    return ",".join(f"{run[0]}" + f":{run[-1] + 1}" * (len(run) > 1) for run in runs)
