"""What the products' modules share."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ..formats import detection
from ..formats.candidate import Candidate, Sign
from ..lazy.quality import Flagged
from ..lazy.views import Joined
from ..lazy.window import Window
from ..model.axes import Certainty, axes_text
from ..model.errors import FileError, blaming, quietly, warn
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


def with_mask(cube: Candidate, name: str, mask: Window | None, codes: Sequence[int]) -> Candidate:
    """With a quality mask that is laid out as the cube is, whose `codes` mean a defective value."""
    if mask is None or mask.dtype.kind not in "biu":
        return cube
    if mask.shape != cube.array.shape:
        return with_warning(cube, f"The quality mask {name} is of another size, and not used.")
    return dataclasses.replace(cube, defects={**cube.defects, name: Window(Flagged(mask, codes))})


def with_mask_in(cube: Candidate, file: Path | None, codes: Sequence[int]) -> Candidate:
    """The same for a mask in a raster of its own, if there is one."""
    if file is None or not file.is_file():
        return cube
    try:
        with blaming(file), quietly():
            mask = detection.find(file)[0]
    except FileError as error:
        return with_warning(cube, f"The quality mask is not used: {error}")
    turned = mask.array.transpose([mask.axes.index(letter) for letter in cube.axes])
    return with_mask(cube, file.name, turned, codes)


def with_warning(cube: Candidate, message: str) -> Candidate:
    def describe(axes: str) -> Metadata:
        warn(message)
        return cube.describe(axes)

    return dataclasses.replace(cube, describe=describe)


def with_joined(found: Sequence[Candidate], detectors: Sequence[Candidate]) -> list[Candidate]:
    """The detectors' bands as the one cube, by rising wavelength and without the empty ones.

    Its axes are stored as theirs are. They stay apart if they differ in size, or in their no-data
    value, or have no wavelengths.
    """
    arrays = [_bands_first(part.array, part) for part in detectors]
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
    first, name = detectors[0], "+".join(part.name.rpartition("/")[2] for part in detectors)

    def joined(parts: Sequence[Window]) -> Window:
        return Window(Joined(parts, order), ["brc".index(letter) for letter in first.axes])

    def describe(axes: str) -> Metadata:
        if axes.index("b") != first.axes.index("b"):
            raise FileError(
                f"{name} is stored as {axes_text(first.axes)}. With --axes (axes= in Python), "
                "only its rows and columns can change places."
            )
        with quietly():
            return first.describe(axes) | {key: values[order] for key, values in lists.items()}

    masks = {k: _bands_first(mask, part) for part in detectors for k, mask in part.defects.items()}
    defects = {" + ".join(masks): joined([*masks.values()])} if len(masks) == len(arrays) else {}
    whole = dataclasses.replace(
        first, name=name, array=joined(arrays), describe=describe, defects=defects
    )
    return [whole, *(dataclasses.replace(cube, minor=True) for cube in found)]


def _bands_first(array: Window, like: Candidate) -> Window:
    return array.transpose([like.axes.index(letter) for letter in "brc"])
