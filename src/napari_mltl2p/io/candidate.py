"""An array in a file that may be the cube, and which of its axes is which."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from .cube import AXES, PER_BAND, Cube
from .text import shape_text
from .window import Window

PICTURE_BANDS, MANY_BANDS = 4, 500
INTERLEAVES = {"bsq": "brc", "bil": "rbc", "bip": "rcb"}


class Certainty(Enum):
    """How far the order of an array's axes is known."""

    KNOWN = auto()  # the file says so, or the shape agrees with the format's custom
    ASSUMED = auto()  # nothing speaks for or against the custom
    DOUBTFUL = auto()  # the shape speaks against the custom


@dataclass(frozen=True)
class Candidate:
    """A 3-D array as it is stored. `axes` has a letter an axis: ``"brc"`` is bands first."""

    name: str
    array: Window
    axes: str
    describe: Callable[[str], dict[str, Any]]  # the metadata, given the axes
    certainty: Certainty = Certainty.KNOWN
    minor: bool = False  # a mask, say: never the cube while there is another

    def __str__(self) -> str:
        return f"{self.name} ({shape_text(self.array.shape)} {self.array.dtype})"

    @property
    def bands(self) -> int:
        return self.array.shape[self.axes.index("b")]

    def cube(self, source: str, axes: str | None = None) -> Cube:
        """The lazy cube. Metadata that does not fit it is left out, with a warning."""
        axes = axes or self.axes
        data = self.array.transpose([axes.index(letter) for letter in "rcb"])
        known = {"source": source, "source_dtype": data.dtype.name} | self.describe(axes)
        for name in PER_BAND:
            count = np.size(known[name]) if known.get(name) is not None else data.shape[2]
            if count != data.shape[2] and not (count == 1 and name in ("scale", "offset")):
                what = name.replace("_", " ")
                warnings.warn(
                    f"{source} lists {count} {what} for {data.shape[2]} bands; they are left out.",
                    stacklevel=2,
                )
                known[name] = None
        if not all(0 <= band < data.shape[2] for band in known.get("default_bands") or ()):
            known["default_bands"] = None
        if axes != self.axes:
            known["georeference"] = None  # it belongs to the other grid
        return Cube(data, **known)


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
