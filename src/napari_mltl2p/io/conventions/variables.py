"""The named arrays of a container, and how to look among them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np

from ..lazy.window import Sliceable, Window
from ..model.text import decode

LARGEST_METADATA = 2**17


def text_of(value: object) -> str:
    return decode(value) if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Variable:
    """A named array, or an attribute of a group. The name's parts are joined by slashes."""

    name: str
    array: Sliceable
    attributes: Mapping[str, object] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return key_of(self.name)

    @property
    def is_text(self) -> bool:
        return self.array.dtype.kind in "OSUT"

    def values(self) -> np.ndarray:
        """The values of a small variable, flat."""
        values = np.ravel(self.array if isinstance(self.array, np.ndarray) else Window(self.array))
        if values.dtype == "S1" and values.size and len(self.array.shape) > 1:
            return values.view(f"S{self.array.shape[-1]}")  # NetCDF-3 has only rows of characters
        return values

    def text(self) -> str:
        """The first value, as text."""
        values = self.values()
        return text_of(b"".join(values) if values.dtype == "S1" else next(iter(values), ""))

    def numbers(self) -> np.ndarray:
        """The values as floats, unpacked, also from text; none if they are not numbers."""
        try:
            if self.array.dtype.kind in "biuf":
                return self.unpacked(self.values())
            if (values := self.values()).size > 1 and values.dtype != "S1":
                return values.astype(float)
            return np.array(re.findall(r"[^\s,{}\[\]]+", self.text()), float)
        except (ValueError, TypeError):
            return np.empty(0)

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        """What stored values stand for, by CF's `scale_factor` and `add_offset`."""
        scale, offset = self.listed("scalefactor") or [1.0], self.listed("addoffset") or [0.0]
        return stored.astype(float) * scale[0] + offset[0]

    def attribute(self, pattern: str) -> "Variable | None":
        """The first attribute whose name fits."""
        return next(named(self.own_attributes(), pattern), None)

    def says(self, pattern: str) -> str:
        """An attribute as text; empty if there is none."""
        return found.text() if (found := self.attribute(pattern)) else ""

    def listed(self, pattern: str) -> list[float]:
        """An attribute as numbers; empty if there is none."""
        return found.numbers().tolist() if (found := self.attribute(pattern)) else []

    def own_attributes(self) -> list["Variable"]:
        return as_variables(self.attributes)


def as_variables(attributes: Mapping[str, object], group: str = "") -> list[Variable]:
    """Attributes as variables, since files keep the same facts in either."""

    def array(value: object) -> np.ndarray:
        try:
            return np.asarray(value)
        except ValueError:  # JSON's lists may be ragged
            return np.empty(0)

    return [Variable(f"{group}/{k}".lstrip("/"), array(v)) for k, v in attributes.items()]


def key_of(name: str) -> str:
    """A name as the patterns expect it: without its groups, in lower-case letters and digits."""
    return re.sub("[^a-z0-9]", "", name.rpartition("/")[2].lower())


def named(variables: Sequence[Variable], pattern: str) -> Iterator[Variable]:
    """The small variables whose name fits."""
    for variable in variables:
        small = 0 < math.prod(variable.array.shape) <= LARGEST_METADATA
        if small and re.fullmatch(pattern, variable.key):
            yield variable


def nearest_first(variables: Sequence[Variable], to: Variable) -> list[Variable]:
    """All that may describe a variable: its attributes, then by shared dimensions and groups."""
    groups = set(PurePosixPath(to.name).parents)

    def nearness(other: Variable) -> tuple[bool, int]:
        is_apart = any(to.dimensions) and not {*other.dimensions} <= {"", *to.dimensions}
        return not is_apart, len(groups & set(PurePosixPath(other.name).parents))

    return to.own_attributes() + sorted(variables, key=nearness, reverse=True)
