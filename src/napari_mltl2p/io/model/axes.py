"""The order of an array's axes, as a letter an axis: ``"brc"`` is bands, rows, columns."""

import re
from collections.abc import Sequence
from enum import Enum, auto

AXES = ("rows", "columns", "bands")
INTERLEAVES = {"bsq": "brc", "bil": "rbc", "bip": "rcb"}
PICTURE_BANDS, MANY_BANDS = 4, 500


class Certainty(Enum):
    """How far the order of an array's axes is known."""

    KNOWN = auto()  # the file says so, or the shape agrees with the format's custom
    ASSUMED = auto()  # nothing speaks for or against the custom
    DOUBTFUL = auto()  # the shape speaks against the custom


def parse_axes(text: str) -> str:
    """``"brc"`` from itself, from ``"bands,rows,columns"`` or from ``"bsq"``."""
    words = re.findall(r"[a-z]+", text.lower())
    letters = "".join(word[0] for word in words) if len(words) == 3 else "".join(words)
    letters = INTERLEAVES.get(letters, letters)
    if sorted(letters) != sorted("rcb"):
        raise ValueError(
            f"The axes are {text!r}; name the stored order, such as "
            "rows,columns,bands or bands,rows,columns."
        )
    return letters


def axes_text(axes: str) -> str:
    """``"bands,rows,columns"`` from ``"brc"``."""
    return ",".join(AXES["rcb".index(letter)] for letter in axes)


def with_bands_at(axis: int) -> str:
    """The order that has the bands on this axis, and rows before columns."""
    return ("brc", "rbc", "rcb")[axis]


def guess_axes(shape: Sequence[int], custom: int) -> tuple[str, Certainty]:
    """Guess from the shape alone, where the bands are on axis `custom` as a rule."""
    unlike = [axis for axis, size in enumerate(shape) if shape.count(size) == 1]
    small = [axis for axis, size in enumerate(shape) if size <= MANY_BANDS]
    for hint in (unlike, small):  # images tend to be square, and bands to be few
        if len(hint) == 1:
            agrees = hint[0] == custom
            return with_bands_at(hint[0]), Certainty.KNOWN if agrees else Certainty.DOUBTFUL
    return with_bands_at(custom), Certainty.ASSUMED
