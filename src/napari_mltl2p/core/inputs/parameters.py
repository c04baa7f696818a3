"""How a parameter is declared, checked and addressed inside nested frozen dataclasses."""

import dataclasses
import math
import numbers
import typing
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Self

import numpy as np


@dataclasses.dataclass(frozen=True)
class Parameter:
    """All that widgets, files and the reference page need to know about one parameter."""

    label: str
    help: str
    symbol: str = ""
    low: float = -math.inf
    high: float = math.inf
    kind: type = float
    optional: bool = False  # None stands for "fit it to the cube"

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` as this parameter's plain Python type, or say what is wrong with it."""
        if value is None and self.optional:
            return None
        is_switch = isinstance(value, bool | np.bool_)
        if self.kind is bool:
            if not is_switch:
                raise ValueError(f"{name} is {value!r}; set it to true or false.")
            return bool(value)
        number = numbers.Integral if self.kind is int else numbers.Real
        if is_switch or not isinstance(value, number) or not self.low <= float(value) <= self.high:
            noun = "a whole number" if self.kind is int else "a number"
            raise ValueError(
                f"{name} is {value!r}; set it to {noun} from {self.low:g} to {self.high:g}."
            )
        return self.kind(value)


def parameter(
    default: Any,
    label: str,
    help: str,
    *,
    symbol: str = "",
    within: tuple[float, float] = (-math.inf, math.inf),
) -> Any:
    """Declare a dataclass field; its type and whether it may be None come from the annotation."""
    declared = Parameter(label, help, symbol, *within)
    return dataclasses.field(default=default, metadata={"parameter": declared})


def declarations(group: type) -> dict[str, Parameter]:
    """The parameters that a group declares itself, by field name, without its subgroups."""
    return _declarations(group)


@cache
def _declarations(group: type) -> dict[str, Parameter]:
    hints = typing.get_type_hints(group)
    found = {}
    for field in dataclasses.fields(group):
        if "parameter" in field.metadata:
            kind, *rest = typing.get_args(hints[field.name]) or (hints[field.name],)
            declared = field.metadata["parameter"]
            found[field.name] = dataclasses.replace(declared, kind=kind, optional=bool(rest))
    return found


@dataclasses.dataclass(frozen=True, kw_only=True)
class Group:
    """Parameters and subgroups, addressed by dotted paths such as ``phase2.gamma``."""

    def __post_init__(self) -> None:
        for name, declared in declarations(type(self)).items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    def parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        """Yield the path, declaration and value of every parameter, subgroups included."""
        own = declarations(type(self))
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.name in own:
                yield field.name, own[field.name], value
            else:
                for path, declared, inner in value.parameters():
                    yield f"{field.name}.{path}", declared, inner

    def values(self) -> dict[str, Any]:
        """Every parameter's value, by path."""
        return {path: value for path, _, value in self.parameters()}

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy in which the parameters at the given paths have new values."""
        known = {path: declared for path, declared, _ in self.parameters()}
        own: dict[str, Any] = {}
        nested: dict[str, dict[str, Any]] = {}
        for path, value in changes.items():
            if path not in known:
                raise ValueError(f"There is no setting {path!r}; docs/settings.md lists them all.")
            head, _, rest = path.partition(".")
            target = nested.setdefault(head, {}) if rest else own
            target[rest or head] = known[path].checked(path, value)
        own |= {name: getattr(self, name).changed(inner) for name, inner in nested.items()}
        return dataclasses.replace(self, **own)
