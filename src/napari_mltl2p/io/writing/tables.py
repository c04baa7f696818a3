"""CSV that a spreadsheet can open safely."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from .atomic import replacing

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(
    path: str | Path,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    overwrite: bool = True,
    encoding: str = "utf-8",
) -> None:
    """Replace the file whole, or not at all."""
    with (
        replacing(Path(path), overwrite=overwrite) as temporary,
        temporary.open("w", newline="", encoding=encoding, errors="replace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    """An apostrophe tells a spreadsheet that what follows is text, and no formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
