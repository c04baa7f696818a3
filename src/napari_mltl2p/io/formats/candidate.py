"""An array in a file that may be the cube."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..lazy.quality import Defects
from ..lazy.window import Window
from ..model.axes import Certainty, axes_text
from ..model.cube import PER_BAND, Cube
from ..model.errors import warn
from ..model.text import shape_text
from ..sidecars.stored import Metadata

Sign = Callable[[str], None]  # finishes a copy whose values were changed, and adds our record


@dataclass(frozen=True)
class Candidate:
    """A 3-D array as it is stored. `axes` has a letter an axis: ``"brc"`` is bands first."""

    name: str
    array: Window
    axes: str
    describe: Callable[[str], Metadata]  # the metadata, given the axes
    certainty: Certainty = Certainty.KNOWN
    minor: bool = False  # a mask, say: never the cube while there is another
    further: Mapping[str, int] = field(default_factory=dict)  # the source's axes of time or depth
    unspectral: str = ""  # the name of the axis in the bands' place, if it is time or depth
    product: str = ""
    files: tuple[Path, ...] = ()  # that make it up, if not just the one opened; the header first
    tile: tuple[int, int] | None = None  # the rows and columns that are compressed together
    sign: Sign | None = None  # None if its values cannot be changed in a copy
    defects: Mapping[str, Window] = field(default_factory=dict)  # masks laid out as `array` is

    def __str__(self) -> str:
        further = "".join(f", {size} along {name}" for name, size in self.indices.items())
        return f"{self.name} ({shape_text(self.array.shape)} {self.array.dtype}{further})"

    @property
    def bands(self) -> int:
        return self.array.shape[self.axes.index("b")]

    @property
    def indices(self) -> dict[str, int]:
        """The length of each axis, such as time, along which the user must pick an index."""
        return {name: self.array.source.shape[axis] for name, axis in self.further.items()}

    def amended(self, **facts: object) -> "Candidate":
        """The same array, with metadata that its container does not give."""
        return dataclasses.replace(self, describe=lambda axes: self.describe(axes) | facts)

    def cube(self, source: str, axes: str, index: Mapping[str, int]) -> Cube:
        """The lazy cube. Metadata that does not fit it is left out, with a warning."""
        order = [axes.index(letter) for letter in "rcb"]
        data = self.array.transpose(order)
        for name, axis in self.further.items():
            data = data.at(axis, index[name])
        known: Metadata = {"source": source, "source_dtype": data.dtype.name}
        known |= self.describe(axes) | {"product": self.product}
        for name in PER_BAND:
            count = np.size(known[name]) if known.get(name) is not None else data.shape[2]
            if count != data.shape[2] and not (count == 1 and name in ("scale", "offset")):
                what = name.replace("_", " ")
                warn(f"{source} lists {count} {what} for {data.shape[2]} bands; they are left out.")
                known[name] = None
        if not all(0 <= band < data.shape[2] for band in known.get("default_bands") or ()):
            known["default_bands"] = None
        if axes != self.axes and known.pop("georeference", None):
            warn(f"{source}: its map position is for {axes_text(self.axes)}, and is left out.")
        if masks := [mask.transpose(order) for mask in self.defects.values()]:
            known["defects"] = Window(Defects(masks, data, known.get("nodata")))
            known["defects_source"] = " and ".join(self.defects)
        return Cube(data, **known)
