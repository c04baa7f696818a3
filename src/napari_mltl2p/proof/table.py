"""A run's corrections as plain rows, for the report and for a spreadsheet."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.inputs.correction import Correction
from ..io.writing.atomic import require_writable
from ..io.writing.tables import write_csv


class Row(NamedTuple):
    """Without the mask, which would keep the whole run in memory."""

    kind: str
    applied: bool
    size: float
    evidence: float
    summary: str


def rows(corrections: Iterable[Correction], whose: str = "") -> list[Row]:
    return [
        Row(c.kind, c.applied, float(f"{c.size:.3g}"), round(c.evidence, 1), whose + c.summary)
        for c in corrections
    ]


def require_tabulable(path: Path, overwrite: bool) -> None:
    """Refuse, before any work, what `write_table` would refuse."""
    if path.suffix.lower() != ".csv":
        raise ValueError(f"The corrections are saved as a table; end the name {path.name} in .csv.")
    require_writable(path, overwrite)


def write_table(path: Path, cubes: Iterable[tuple[str, Sequence[Row]]], overwrite: bool) -> None:
    """Of each cube's name and rows. Without a byte order mark, Excel would garble the text."""
    lines = ((name, *row) for name, own in cubes for row in own)
    write_csv(path, ("cube", *Row._fields), lines, overwrite, "utf-8-sig")
