"""Which axis of a variable is which, from the names of its dimensions."""

import re
from collections.abc import Sequence

from ..model.axes import Certainty, guess_axes, with_bands_at
from .variables import Variable, key_of, named

WAVELENGTHS = (
    r"(band|cent(er|re|ral)|radiance|reflectance)?(wavelengths?|wvls?|wls?|waves?|wav|lambdas?)"
    r"(nm|um|3d|cent(er|re)s?)?|(blue|red|vnir|swir)wavelengths?|listcw(vnir|swir)"
    r"|bandcent(er|re)s?"
)
# Names and CF's standard names: b, c and r for bands, columns and rows; t for time, depth or view.
NAMES = {
    "b": rf"{WAVELENGTHS}|.*bands?|(n|numberof)?channels?|spectr(al|um).*|wavenumbers?",
    "c": r"[xi]c|x|r?lon|(grid)?longitude|col(umn)?s?|easting|.*crosstrack|samples?"
    r"|pixels(perline)?|projectionx.*",
    "r": r"[yj]c|y|r?lat|(grid)?latitude|rows?|northing|.*(down|along)track|lines?|projectiony.*",
    "t": r"t|time.*|.*times?|dates?|days?|months?|years?|depth.*|p?lev(els?)?|altitude|.*pressure.*"
    r"|stokes|(numberof)?views?",
}
LIKE_BANDS = "band|channel|wave|spectr|lambda"  # within a name, if no other says more
# Rows are a height too, so these count only in a unit of length.
VERTICAL, LENGTH = "z|.*height.*|elevation", "k?(m|met(er|re)s?)"
TIME_OR_PRESSURE = r".* since .*|[mun]?s|\w*sec(ond)?s?|min(ute)?s?|h|hours?|days?|[hk]?Pa|[md]?bar"


def letter_of(name: str) -> str:
    """The key of `NAMES` that a dimension's name fits, or else ?."""
    return next((at for at, names in NAMES.items() if re.fullmatch(names, key_of(name))), "?")


def roles(variable: Variable, near: Sequence[Variable]) -> str:
    """A letter a dimension, by its name or else by its coordinate."""

    def role(name: str) -> str:
        letter, coordinate = letter_of(name), coordinate_of(name, near)
        if letter != "?" or not coordinate:
            return letter
        if (letter := letter_of(coordinate.says("standardname"))) != "?":
            return letter
        units = coordinate.says("units")
        is_time = coordinate.array.dtype.kind in "Mm" or re.fullmatch(TIME_OR_PRESSURE, units)
        names = (coordinate.key, coordinate.says("standardname"))
        is_vertical = any(re.fullmatch(VERTICAL, name) for name in names)
        is_depth = coordinate.says("positive") or (is_vertical and re.fullmatch(LENGTH, units))
        by_axis = {"X": "c", "Y": "r", "T": "t", "Z": "t"}.get(coordinate.says("axis"), "?")
        return "t" if is_time or is_depth else by_axis

    letters = [*map(role, variable.dimensions)] or ["?"] * len(variable.array.shape)
    unknown = (at for at, _ in enumerate(variable.dimensions) if letters[at] == "?")
    likely = [at for at in unknown if re.search(LIKE_BANDS, key_of(variable.dimensions[at]))]
    if "b" not in letters and len(likely) == 1:
        letters[likely[0]] = "b"
    return "".join(letters)


def coordinate_of(dimension: str, near: Sequence[Variable]) -> Variable | None:
    """The variable that bears a dimension's name."""
    return next(named(near, key_of(dimension)), None) if key_of(dimension) else None


def cube_axes(shape: Sequence[int], letters: str) -> list[int]:
    """The three axes that make the cube; none if there is no telling."""
    if len(shape) == 3:
        return [0, 1, 2]
    long = [axis for axis, size in enumerate(shape) if size > 1]
    for unwanted in ("", "t", "t?"):
        if len(kept := [axis for axis in long if letters[axis] not in unwanted]) == 3:
            return kept
    last = {letters[axis]: axis for axis in long}  # as in (sample, band, y, x)
    wanted = "rcb" if "b" in last or "?" in last else "rct"
    return sorted(last[letter] for letter in wanted) if set(wanted) <= set(last) else []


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
