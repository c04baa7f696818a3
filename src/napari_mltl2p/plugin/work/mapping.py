"""A derived map of a whole cube or of a result, as a cube of one band."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...core.numerics.arrays import Array
from ...io import Cube, write_cube
from ...io.model.cube import fitted
from ...lab.cubes import central
from ...proof.maps import FORMULAS, Components, band_map
from ...proof.sampling import measured
from .jobs import Checkpoint
from .source import Source, row_blocks

COMPONENT = "MNF component"
KINDS = (*FORMULAS, COMPONENT)
FITTED_VALUES = 2**23  # a larger cube's components are fitted to its centre


def band_name(cube: Cube, band: int) -> str:
    """By its wavelength, if it has one."""
    nanometres = cube.nanometres
    return f"band {band}" if nanometres is None else f"{nanometres[band]:.5g} nm"


class Map:
    """One of `KINDS`, of these bands or of this component, with the weights of the input.

    Raises a ValueError, fit to show, if the input can have no such map.
    """

    def __init__(self, source: Source, kind: str, numbers: tuple[int, ...]) -> None:
        if kind not in KINDS:
            raise ValueError(f"There is no map {kind!r}; choose from {', '.join(KINDS)}.")
        self.source, self.kind, self.numbers = source, kind, numbers
        self.formula = FORMULAS.get(kind)
        count, bands = len(self.formula.bands) if self.formula else 1, source.shape[2]
        if len(numbers) != count or not all(0 <= number < bands for number in numbers):
            raise ValueError(f"{kind} takes {count} of the numbers from 0 to {bands - 1}.")
        if self.formula:
            self.formula.require(source.cube, numbers)

    @property
    def title(self) -> str:
        if not self.formula:
            return f"{self.kind} {self.numbers[0]}"
        return f"{self.kind}: {', '.join(band_name(self.source.cube, b) for b in self.numbers)}"

    def of(self, cube: Cube, checkpoint: Checkpoint) -> Cube:
        """It keeps the cube's map position and record."""
        rows, columns, bands = cube.data.shape
        image = np.empty((rows, columns, 1), np.float32)
        for block in row_blocks(slice(0, rows), columns * (3 if self.formula else bands)):
            checkpoint()
            image[block, :, 0] = self._image(cube.crop(block))
        # No band of a map is one of the cube's, even where their numbers agree.
        kept = fitted(cube.metadata | {"shape": (rows, columns, 0)}, image.shape)
        kept |= {"nodata": None, "wavelength_units": None, "source_dtype": "float32"}
        record = cube.record and cube.record | {"map": self.title}
        return replace(Cube(image, **kept), description=self.title, record=record)

    def save(self, clean: Cube | None, path: Path, checkpoint: Checkpoint) -> Iterator[Path]:
        """One file, with a band for L, if there is one, and a band for the input."""
        cubes = {"L": clean, "the input": self.source.cube}
        maps = {name: self.of(cube, checkpoint) for name, cube in cubes.items() if cube}
        both = replace(
            next(iter(maps.values())),
            data=np.dstack([made.data for made in maps.values()]),
            nodata=np.nan,  # or a GIS would not know what lies outside the swath
            band_names=[f"{self.kind} of {name}" for name in maps],
        )
        # The dialog has asked about the file that was named, but knows of no other.
        yield write_cube(path, both, overwrite=path.exists())

    def _image(self, cube: Cube) -> Array:
        if self.formula:
            return band_map(cube, self.formula, self.numbers)
        return self._components.image(measured(cube), self.numbers[0])

    @cached_property
    def _components(self) -> Components:
        shape = self.source.shape
        part = central(shape, max(FITTED_VALUES // shape[2], 1))
        return Components.fit(measured(self.source.cube.crop(*part)))
