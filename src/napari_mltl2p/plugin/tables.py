"""CSV exports."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import replacing
from .source import Source


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Replace the file whole, or not at all."""
    with (
        replacing(Path(path), overwrite=True) as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)


def fibre_name(angle: float) -> str:
    """What a user would call the lines that the stripes follow."""
    return {0: "column", 90: "row"}.get(abs(angle), "fibre")  # type: ignore[call-overload]


def write_elements(path: str | Path, source: Source, estimates: Any) -> None:
    """List the striped and the dead detector elements, counted from 0 within the layer."""
    header = [fibre_name(estimates.angle), "band", "wavelength", "kind", "strength"]
    write_csv(path, header, _elements(source, estimates))


def _elements(source: Source, estimates: Any) -> Iterator[list[Any]]:
    wavelengths = source.cube.wavelengths
    for band, fibre in np.argwhere((estimates.striped | estimates.dead).T):
        kind = "dead" if estimates.dead[fibre, band] else "striped"
        strength = f"{estimates.stripe_strength[fibre, band]:.6g}"
        yield [fibre, band, None if wavelengths is None else wavelengths[band], kind, strength]
