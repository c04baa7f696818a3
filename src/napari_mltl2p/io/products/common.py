"""What the products' modules share."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ..formats.candidate import Candidate, Sign
from ..lazy.views import Joined
from ..lazy.window import Window
from ..model.axes import Certainty
from ..model.errors import blaming, warn
from ..model.text import decode
from ..sidecars.stored import Metadata, given

# The lists that joined detectors keep, and what stands in where only some of them have one.
LISTS = {"wavelengths": 0, "fwhm": 0, "good_bands": 1, "scale": 1, "offset": 0}


def titled(cube: Candidate, product: str, axes: str = "") -> Candidate:
    """A cube of a product, in the order that the product is known to have."""
    certainty = Certainty.KNOWN if axes else cube.certainty
    return dataclasses.replace(cube, product=product, axes=axes or cube.axes, certainty=certainty)


def supplied(cube: Candidate, *files: Path, **facts: object) -> Candidate:
    """With the files that describe it, and those of their facts that it does not give itself."""

    def describe(axes: str) -> Metadata:
        return facts | given(cube.describe(axes))

    return dataclasses.replace(cube, describe=describe, files=(*cube.files, *files))


def table(path: Path, columns: Sequence[int] = (0, 1), skipped: int = 0) -> np.ndarray:
    """Columns of numbers from a text file, which blanks or commas part."""
    with blaming(path):
        lines = decode(path.read_bytes()).replace(",", " ").split("\n")
        return np.loadtxt(lines, skiprows=skipped, usecols=columns, ndmin=2).T


def with_stale(cube: Candidate, what: str) -> Candidate:
    """A cube whose product holds the same scene again, which a copy does not restore."""

    def sign(own: Sign, record: str) -> None:
        warn(f"Not restored in the copy, and still as in the input: {what}.")
        own(record)

    return dataclasses.replace(cube, sign=cube.sign and partial(sign, cube.sign))


def holds(path: Path, name: str) -> bool:
    """Whether a file is HDF5 or NetCDF-4, and has something of this name."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return name in file


def with_joined(found: Sequence[Candidate], detectors: Sequence[Candidate]) -> list[Candidate]:
    """The detectors' bands as the one cube, by rising wavelength and without the empty ones.

    They stay apart if they differ in size, or in their no-data value, or have no wavelengths.
    """
    arrays = [part.array.transpose([part.axes.index(at) for at in "brc"]) for part in detectors]
    facts = [part.describe(part.axes) for part in detectors]
    kinds = {
        (a.shape[1:], a.dtype, str(f.get("nodata"))) for a, f in zip(arrays, facts, strict=True)
    }
    if len(detectors) < 2 or len(kinds) > 1 or any("wavelengths" not in own for own in facts):
        return list(found)
    lists = {
        name: np.concatenate(
            [
                np.broadcast_to(f.get(name, absent), len(a))
                for a, f in zip(arrays, facts, strict=True)
            ]
        )
        for name, absent in LISTS.items()
        if any(name in own for own in facts)
    }
    order = np.argsort(lists["wavelengths"], kind="stable")
    order = order[lists["wavelengths"][order] > 0]
    known: Metadata = facts[0] | {name: values[order] for name, values in lists.items()}
    whole = dataclasses.replace(
        detectors[0],
        name="+".join(part.name.rpartition("/")[2] for part in detectors),
        array=Window(Joined(arrays, order)),
        axes="brc",
        describe=lambda _: known,
    )
    return [whole, *(dataclasses.replace(cube, minor=True) for cube in found)]
