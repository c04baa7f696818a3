"""Wavelengths for a cube that has none, from a header or a list that a person or a tool saved."""

import csv
import dataclasses
import os
import re
from pathlib import Path

import numpy as np

from ..formats import envi
from ..model.cube import Cube
from ..model.errors import FileError, quietly, warn
from ..model.text import decode, units_of
from .stored import Metadata

LARGEST_FILE, LONGEST_LINE = 4 * 2**20, 2**16
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
SEPARATORS = r"[\s,;|\"'()\[\]{}=]+"
UNIT = r"(?<![a-z])(nm|nanomet(?:er|re)s?|[uµμ]m|microns?|micromet(?:er|re)s?|Å|angstroms?)\b"
WAVENUMBERS = r"(?i)cm\^?[-⁻−][1¹]|1/cm"
CENTRES, WIDTHS = r"(?i)wave|cent(er|re)|lambda|λ|\bc?wv?l|shift", r"(?i)fwhm|width"


def with_wavelengths(cube: Cube, path: str | os.PathLike[str]) -> Cube:
    """The cube with the wavelengths in an ENVI header or a text file, and their widths if given.

    A text file has them in one row or one column, beside band numbers, widths or titles. A crop
    takes its own from a list of all the file's bands.

    Raises
    ------
    ValueError
        If the file does not list one wavelength for each band, or leaves open which they are.
    """
    path = Path(path).expanduser()
    with path.open("rb") as file:
        text = decode(raw := file.read(LARGEST_FILE + 1))
    if len(raw) > LARGEST_FILE or re.search("[\0-\x08]", text):
        raise FileError(f"{path} is no list of wavelengths. Give a text file or an ENVI header.")
    source, count = cube.provenance, cube.data.shape[2]
    first = cube.origin[2] - source.origin[2] if source else 0
    counts = {count, source.bands if source else count}
    is_header = re.search(r"(?im)\A\s*ENVI\s*$|^\s*wavelengths?\s*=\s*\{", text)
    known = _of_header(path, text) if is_header else _of_table(path, text, counts)
    if (listed := len(known["wavelengths"])) not in counts:
        raise FileError(
            f"{path} lists {listed} wavelengths, but the cube has {count} bands. "
            "Give a list with one for each band."
        )
    bands = slice(None) if listed == count else slice(first, first + count)
    widths = known["fwhm"]
    return dataclasses.replace(
        cube,
        wavelengths=known["wavelengths"][bands],
        wavelength_units=known["wavelength_units"],
        fwhm=widths[bands] if widths is not None and len(widths) == listed else None,
    )


def _of_header(path: Path, text: str) -> Metadata:
    with quietly():
        known = envi.describe(envi.fields_of(text, path), path)
    if known["wavelengths"] is None:
        raise FileError(f"{path} has no list of numbers under 'wavelength'. Give another header.")
    return known


def _of_table(path: Path, text: str, counts: set[int]) -> Metadata:
    columns = _columns(_with_decimal_points(path, text, counts), counts)
    widths = [values for title, values in columns if re.search(WIDTHS, title)]
    fitting = [(t, v) for t, v in columns if _could_be_centres(v) and not re.search(WIDTHS, t)]
    fitting = [(t, v) for t, v in fitting if re.search(CENTRES, t)] or fitting
    # What follows the wavelengths and is far smaller is their widths or errors.
    rivals = [values for _, values in fitting if values.mean() > fitting[0][1].mean() / 10]
    if len(rivals) != 1:
        problem = "several columns that could be" if rivals else "no row or column of"
        raise FileError(
            f"{path} has {problem} wavelengths. Give a file with one on each line, or put the "
            "title 'wavelength' over theirs."
        )
    title, values = fitting[0]
    said = re.search(UNIT, title, re.I) or re.search(UNIT, text, re.I)
    units = units_of(said[0]) if said else "cm-1" if re.search(WAVENUMBERS, text) else None
    return {"wavelengths": values, "wavelength_units": units, "fwhm": next(iter(widths), None)}


def _with_decimal_points(path: Path, text: str, counts: set[int]) -> str:
    """Commas may part the numbers, or be their decimal sign."""
    numbers = "\n".join(line for line in text.split("\n") if re.match(r"[\s\"']*\d", line))
    if not re.search(r"\d,\d", text) or re.search(r"\d\.\d|\d,\d+,\d", numbers):
        return text
    if not re.search(r"[;\t\"]|\d +\d", numbers):  # nothing else parts them
        as_columns = _columns(text, counts)
        if any(_counts_bands(v) or re.search(WIDTHS, title) for title, v in as_columns):
            return text
        if len(as_columns) == 2 and all(re.search(",", line) for line in numbers.split("\n")):
            warn(f"The commas in {path} are taken as decimal signs, not as a second column.")
    return re.sub(r"(?<=\d),(?=\d)", ".", text)


def _counts_bands(values: np.ndarray) -> bool:
    is_whole = len(values) > 1 and (values % 1 == 0).all()
    return bool(is_whole and values[0] <= 10 and np.median(np.diff(values)) == 1)


def _could_be_centres(values: np.ndarray) -> bool:
    """They rise or fall, but for where two detectors overlap."""
    onward = np.diff(values) * (values[-1] - values[0]) > 0
    return onward.sum() >= 0.75 * onward.size and not _counts_bands(values)


def _columns(text: str, counts: set[int]) -> list[tuple[str, np.ndarray]]:
    """The title and the values of each column of numbers, or of each row if they run that way."""
    rows: list[tuple[str, list[float]]] = []
    heading = ""
    for line in text.replace("−", "-").split("\n"):
        if (numbers := _numbers(line)) and not line.lstrip().startswith(("#", ";", "%", "//")):
            rows.append((line, numbers))
        elif _has_words(line) and len(rows) <= min(counts) // 2:
            heading = line
    lengths = [len(numbers) for _, numbers in rows]
    if len(rows) < min(counts) and counts & {*lengths}:
        return [(line, np.array(numbers)) for line, numbers in rows if len(numbers) in counts]
    if len(rows) == 1 or (len(rows) not in counts and sum(lengths) in counts):  # a wrapped list
        return [(heading, np.concatenate([numbers for _, numbers in rows]))]
    # A line unlike the rest is a title or a footer.
    kinds = [(len(numbers), _has_words(line)) for line, numbers in rows]
    usual = max({*kinds}, key=kinds.count, default=None)
    alike = [row for row, kind in zip(rows, kinds, strict=True) if kind == usual]
    if not alike:
        return []
    table, titles = np.array([numbers for _, numbers in alike]).T, _titles(heading, alike[0][0])
    return list(zip(titles if len(titles) == len(table) else [""] * len(table), table, strict=True))


def _titles(heading: str, line: str) -> list[str]:
    """Those of the cells of a line that hold a number; none if the two do not line up."""
    heading = heading.lstrip("#% ")
    if mark := next((mark for mark in "\t;,|" if mark in heading), None):
        titles, cells = (
            next(csv.reader([text[:LONGEST_LINE]], delimiter=mark)) for text in (heading, line)
        )
    else:
        titles, cells = re.split(r"\s+(?![(\[])", heading.strip()), line.split()
    pairs = zip(titles, cells, strict=False) if len(titles) == len(cells) else ()
    return [title for title, cell in pairs if _numbers(cell)]


def _numbers(text: str) -> list[float]:
    cells = re.split(SEPARATORS, re.sub(rf"(?i)(?<=\d){UNIT}", "", text))
    return [float(cell) for cell in cells if re.fullmatch(NUMBER, cell)]


def _has_words(line: str) -> bool:
    return bool(re.search(r"[^\W\deE]", line))
