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


def write_elements(path: str | Path, source: Source, estimates: Any, strength: np.ndarray) -> None:
    """List the striped and the dead detector elements, counted from 0 within the layer.

    `strength` is the stripe map: each element's mean |S| in units of its band's noise.
    """
    header = [fibre_name(estimates.angle), "band", "wavelength", "kind", "strength"]
    write_csv(path, header, _elements(source, estimates, strength))


def _elements(source: Source, estimates: Any, strength: np.ndarray) -> Iterator[list[Any]]:
    wavelengths, dead, noise = source.cube.wavelengths, estimates.dead, estimates.noise
    # Without offsets, as in the paper, S is zero but for the stripes that the solver found.
    striped = estimates.striped if estimates.survey.extensions.offsets else strength > 0.01
    for band, fibre in np.argwhere((striped | dead).T):
        wavelength = None if wavelengths is None else wavelengths[band]
        kind = "dead" if dead[fibre, band] else "striped"
        yield [fibre, band, wavelength, kind, f"{strength[fibre, band] * noise[band]:.6g}"]
