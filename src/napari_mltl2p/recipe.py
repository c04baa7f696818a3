"""How a cube is made from files: all the choices of the Load dock, as data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from .io import Cube, read_cube, with_glt, with_wavelengths
from .io.model.axes import axes_text
from .io.model.cube import NO_DEFECTS
from .io.sidecars.references import with_references

PATHS = ("path", "glt", "wavelengths", "dark", "white")


@dataclass(frozen=True)
class Recipe:
    path: Path
    variable: str | None = None
    axes: str | None = None  # the stored order, such as "brc"
    index: dict[str, int] = field(default_factory=dict)
    crop: tuple[tuple[int, int], ...] = ()  # the start and stop of the rows, columns and bands
    nodata: float | None = None
    glt: Path | None = None  # in place of any that the file has
    uses_glt: bool = True
    uses_defects: bool = True
    wavelengths: Path | None = None
    dark: Path | None = None
    white: Path | None = None
    reflectance: bool = False

    @staticmethod
    def of(cube: Cube) -> "Recipe | None":
        """For a cube that was read, and at most cropped."""
        if (read := cube.provenance) is None:
            return None
        starts = (own - first for own, first in zip(cube.origin, read.origin, strict=True))
        crop = tuple((at, at + size) for at, size in zip(starts, cube.data.shape, strict=True))
        return Recipe(read.path, read.variable, read.axes, dict(read.index), crop, cube.nodata)

    @property
    def files(self) -> list[Path]:
        return [path for name in PATHS if (path := getattr(self, name))]

    def moved(self, find: Callable[[Path], Path]) -> "Recipe":
        paths = {name: find(path) for name in PATHS if (path := getattr(self, name))}
        return replace(self, **paths)  # type: ignore[arg-type]

    def open(self) -> Cube:
        """Left on disk."""
        axes, index = self.axes and axes_text(self.axes), self.index or None
        glt = self.uses_glt and not self.glt
        cube = read_cube(
            self.path, variable=self.variable, axes=axes, index=index, glt=glt, lazy=True
        )
        return self.applied(cube)

    def applied(self, cube: Cube) -> Cube:
        """To the file's whole cube."""
        if self.glt or not self.uses_glt:
            cube = with_glt(cube, self.glt if self.uses_glt else None)
        if self.wavelengths:
            cube = with_wavelengths(cube, self.wavelengths)
        cube = replace(cube, nodata=self.nodata, **({} if self.uses_defects else NO_DEFECTS))
        cube = cube.crop(*(slice(*span) for span in self.crop))
        return with_references(cube, self.dark, self.white, reflectance=self.reflectance)
