"""Where a cube lies on the ground."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Georeference:
    """A map position: a grid, ground control points or a sensor model.

    Attributes
    ----------
    transform : six floats, or None
        ``x = a·column + b·row + c`` and ``y = d·column + e·row + f``, counted from the outer
        corner of the first pixel.
    crs : str
        The coordinate system as WKT; empty if unknown.
    control_points : tuple of (row, column, x, y, z)
    rpc : dict
        Rational polynomial coefficients, under GDAL's names.
    envi : dict
        The header fields that this was read from, so that ENVI gets its own names back.
    """

    transform: tuple[float, ...] | None = None
    crs: str = ""
    control_points: tuple[tuple[float, ...], ...] = ()
    rpc: dict[str, str] = field(default_factory=dict)
    envi: dict[str, str] = field(default_factory=dict)

    @property
    def is_upright(self) -> bool:
        """Whether this is a grid along the map's axes, and nothing more."""
        grid = self.transform
        return bool(grid and not (grid[1] or grid[3] or self.control_points or self.rpc))

    def shifted(self, rows: float, columns: float) -> "Georeference":
        """The position of a crop whose first pixel is at (`rows`, `columns`)."""
        transform = self.transform
        if transform:
            a, b, c, d, e, f = transform
            transform = (a, b, a * columns + b * rows + c, d, e, d * columns + e * rows + f)
        points = tuple((r - rows, c - columns, *ground) for r, c, *ground in self.control_points)
        rpc = self.rpc | {
            name: repr(float(self.rpc[name].split()[0]) - shift)
            for name, shift in (("LINE_OFF", rows), ("SAMP_OFF", columns))
            if name in self.rpc
        }
        return dataclasses.replace(self, transform=transform, control_points=points, rpc=rpc)

    @staticmethod
    def from_json(stored: dict[str, Any]) -> "Georeference":
        """Undo `dataclasses.asdict` and JSON."""
        transform = tuple(stored["transform"]) if stored["transform"] else None
        points = tuple(map(tuple, stored["control_points"]))
        return Georeference(transform, stored["crs"], points, stored["rpc"], stored["envi"])
