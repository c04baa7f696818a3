"""Between a cube in the window and what a workspace file holds of it."""

import hashlib
import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...io import Cube
from ...io.model.errors import FileError, explain, quietly, warn
from ...recipe import Recipe
from ...workspace_file import Held

COMPARED_VALUES = 2**24


def fingerprint(cube: Cube) -> str:
    """Its shape, and a digest of its values: of a large cube, of some rows and its files' times."""
    shape = tuple(cube.data.shape)
    stride = -(-math.prod(shape) // COMPARED_VALUES)
    digest = hashlib.sha256()
    for row in range(0, shape[0], stride):
        digest.update(np.ascontiguousarray(cube.data[row : row + 1, :, :], "<f8").data)
    stamps = list(cube.provenance.stamps.values()) if stride > 1 and cube.provenance else []
    digest.update(repr(stamps).encode())
    return f"{' × '.join(map(str, shape))}: {digest.hexdigest()[:32]}"


class Holding:
    """A cube, and the recipe that is thought to give it."""

    def __init__(self, cube: Cube, recipe: Recipe | None) -> None:
        self.cube, self.recipe = cube, recipe

    @cached_property
    def _fingerprint(self) -> str:
        """Empty unless the recipe does give the cube: a layer's data may have been replaced."""
        with quietly(), suppress(ValueError, OSError):
            if self.recipe and (own := fingerprint(self.cube)) == fingerprint(self.recipe.open()):
                return own
        return ""

    def held(self, name: str) -> Held[Cube]:
        """Slow at first, as it reads the cube."""
        if self._fingerprint:
            return Held(name, self.recipe, self._fingerprint)
        return Held(name, cube=self.cube)


def opened(held: Held[Cube]) -> Cube:
    """A cube that has other values by now gives a warning, and one of another size an error."""
    if not (recipe := held.recipe):
        assert held.cube
        return held.cube
    for file in recipe.files:
        if not file.exists():
            raise FileNotFoundError(
                f"{file} has been moved or deleted. Put it back, or beside the workspace file."
            )
    changed = f"{recipe.path} has changed since the workspace was saved"
    try:
        cube = recipe.open()
    except ValueError as error:
        raise FileError(f"{changed}. {explain(error)}") from None
    now = fingerprint(cube)
    if (size := now.partition(":")[0]) != (was := held.fingerprint.partition(":")[0]):
        raise FileError(f"{changed}: it was {was}, and is {size}. Put the earlier one back.")
    if now != held.fingerprint:
        warn(f"{changed}. The marks and the history are of its earlier values: check them.")
    return cube
