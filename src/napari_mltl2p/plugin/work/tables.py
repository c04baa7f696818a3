"""CSV that a spreadsheet can open safely."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...io.writing.atomic import replacing

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Replace the file whole, or not at all."""
    with (
        replacing(Path(path), overwrite=True) as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    """An apostrophe tells a spreadsheet that what follows is text, and no formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
