"""Which axis of a variable is which, from the names of its dimensions."""

import re
from collections.abc import Sequence

from ..axes import Certainty, guess_axes, with_bands_at
from .variables import Variable, key_of, named

WAVELENGTHS = (
    r"(band|cent(er|re|ral)|radiance|reflectance)?(wavelengths?|wvls?|wls?|waves?|wav|lambdas?)"
    r"(nm|um|3d|cent(er|re)s?)?|(blue|red|vnir|swir)wavelengths?|listcw(vnir|swir)"
    r"|bandcent(er|re)s?"
)
BAND = rf"{WAVELENGTHS}|.*bands?|(n|numberof)?channels?|spectr(al|um).*|wavenumbers?"
COLUMN = r"[xi]c|x|r?lon|longitude|columns?|cols?|easting|crosstrack|samples?"
ROW = r"[yj]c|y|r?lat|latitude|rows?|northing|downtrack|alongtrack|lines?"
TIME_OR_DEPTH = r"t|.*times?|dates?|days?|months?|years?|depths?|p?lev(els?)?|altitude|stokes"


def roles(variable: Variable, near: Sequence[Variable]) -> str:
    """A letter a dimension: r, c or b, t for time or depth, and ? where the file does not say."""

    def role(name: str) -> str:
        for letter, pattern in zip("bcrt", (BAND, COLUMN, ROW, TIME_OR_DEPTH), strict=True):
            if re.fullmatch(pattern, key_of(name)):
                return letter
        if not name or not (coordinate := next(named(near, key_of(name)), None)):
            return "?"
        if " since " in coordinate.says("units") or coordinate.says("positive"):
            return "t"
        return {"X": "c", "Y": "r", "T": "t", "Z": "t"}.get(coordinate.says("axis"), "?")

    return "".join(map(role, variable.dimensions)) or "?" * len(variable.array.shape)


def cube_axes(shape: Sequence[int], letters: str) -> list[int]:
    """The three axes that make the cube; none if there is no telling."""
    if len(shape) == 3:
        return [0, 1, 2]
    long = [axis for axis, size in enumerate(shape) if size > 1]
    for unwanted in ("", "t", "t?"):
        if len(kept := [axis for axis in long if letters[axis] not in unwanted]) == 3:
            return kept
    return []


def stored_order(
    shape: Sequence[int], letters: str, near: Sequence[Variable]
) -> tuple[str, Certainty]:
    """The order of three axes, from their `roles` or else from the number of wavelengths."""
    bands = [axis for axis, letter in enumerate(letters) if letter == "b"]
    if len(bands) != 1 and letters.count("r") == letters.count("c") == 1:
        bands = [3 - letters.index("r") - letters.index("c")]
    if not bands:
        counts = [variable.numbers().size for variable in named(near, WAVELENGTHS)]
        bands = [axis for axis, size in enumerate(shape) if size in counts]
    if not bands:
        return (with_bands_at(0), Certainty.DOUBTFUL) if letters[0] == "t" else guess_axes(shape, 2)
    axes = with_bands_at(bands[-1])
    if 0 <= letters.find("c") < letters.find("r"):
        axes = axes.translate(str.maketrans("rc", "cr"))
    if len(bands) > 1:
        return axes, Certainty.ASSUMED if bands[-1] == 2 else Certainty.DOUBTFUL
    return axes, Certainty.KNOWN
