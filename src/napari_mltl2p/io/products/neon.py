"""NEON's airborne reflectance, and its radiance, which is stored in two parts."""

import dataclasses
from pathlib import Path

import h5py
import numpy as np

from ..conventions.variables import as_variables
from ..formats.candidate import Candidate
from ..lazy.window import Key, Window
from ..model.errors import FileError, warn
from ..sidecars.stored import Metadata
from .common import titled

FILL = -9999.0


class Radiance:
    """A whole number and a fraction in `steps`. `fills` in the first mark a missing value."""

    def __init__(self, whole: Window, fraction: Window, steps: int, fills: list[float]) -> None:
        self.whole, self.fraction, self.steps, self.fills = whole, fraction, steps, fills
        self.shape, self.dtype = whole.shape, np.dtype("float32")

    def __getitem__(self, key: Key) -> np.ndarray:
        whole, fraction = self.whole[key], self.fraction[key]
        is_missing = np.isin(whole, self.fills) | (fraction > self.steps)
        return np.where(is_missing, FILL, whole + fraction / self.steps).astype(self.dtype)

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        present, limits = (values != FILL) & ~np.isnan(values), np.iinfo(self.whole.dtype)
        counts = np.rint(values[present].astype(float) * self.steps)
        low, high = limits.min * self.steps, limits.max * self.steps - 1
        if ((counts < low) | (counts > high)).any():
            warn(f"Radiances outside {limits.min} to {limits.max} were clipped.")
        parts = np.divmod(counts.clip(low, high), self.steps)
        for part, new in zip((self.whole, self.fraction), parts, strict=True):
            stored = np.array(part[key])  # what is missing keeps its own marks
            stored[present] = new
            part[key] = stored


def refine(path: Path, found: list[Candidate]) -> list[Candidate]:
    parts = {"/".join(cube.name.split("/")[-2:]): cube for cube in found}
    if main := parts.get("Reflectance/Reflectance_Data"):
        cubes = (_without_vapour(path, cube) if cube is main else cube for cube in found)
        return [titled(cube, "NEON reflectance") for cube in cubes]
    whole, fraction = (parts.get(f"Radiance/Radiance{part}Part") for part in ("Integer", "Decimal"))
    if not (whole and fraction):
        return []
    with h5py.File(path, "r") as file:
        steps = _numbers(file[fraction.name], "Scale_Factor", "Scale")
        fills = _numbers(file[whole.name], "Data_Ignore_Value")
    if not steps:
        raise FileError(f"{path} gives no Scale_Factor for {fraction.name}. Download it again.")
    values = Window(Radiance(whole.array, fraction.array, round(steps[0]), fills))
    cube = dataclasses.replace(titled(whole, "NEON radiance", "rcb"), name="Radiance", array=values)
    cube = cube.amended(nodata=FILL, scale=None, source_dtype="float32")
    return [cube, *(dataclasses.replace(other, minor=True) for other in found)]


def _without_vapour(path: Path, cube: Candidate) -> Candidate:
    """The bands in which water vapour leaves no light are marked bad."""
    with h5py.File(path, "r") as file:
        ends = _numbers(file[cube.name].parent, *(f"Band_Window_{n}_Nanometers" for n in (1, 2)))

    def describe(axes: str) -> Metadata:
        known = cube.describe(axes)
        if ends and (centres := known.get("wavelengths")) is not None:
            is_outside = np.searchsorted(sorted(ends), centres) % 2 == 0  # of every window
            return {"good_bands": is_outside} | known
        return known

    return dataclasses.replace(cube, describe=describe)


def _numbers(node: h5py.HLObject, *names: str) -> list[float]:
    given = as_variables({name: node.attrs[name] for name in names if name in node.attrs})
    return [number for variable in given for number in variable.numbers().tolist()]
