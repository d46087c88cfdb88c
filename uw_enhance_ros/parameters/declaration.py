"""A parameter is declared once, as a field of a frozen dataclass; all else derives from that."""

import dataclasses
import difflib
import functools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

Value = bool | int | float | str
V = TypeVar("V", bool, int, float, str)
G = TypeVar("G")


class ParameterError(ValueError):
    """A name or value that is not valid. The message says what is."""


@dataclasses.dataclass(frozen=True)
class Spec:
    """One parameter. Its type is that of its default."""

    default: Value
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    read_only: bool = False

    @property
    def valid(self) -> str:
        """The valid values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if isinstance(self.default, bool):
            return "true or false"
        if self.limits is None:
            return "text"
        kind = "an integer" if isinstance(self.default, int) else "a number"
        return f"{kind} from {self.limits[0]:.10g} to {self.limits[1]:.10g}"

    def check(self, name: str, value: object) -> Value:
        """Return `value` in the declared type: 2 serves for 2.0, and 2.0 for 2."""
        if isinstance(value, bool | np.bool_):
            if isinstance(self.default, bool):
                return bool(value)
        elif isinstance(value, str):
            if isinstance(self.default, str) and (not self.choices or value in self.choices):
                return value
        elif isinstance(value, numbers.Real) and self.limits:
            number: Any = value
            if self.limits[0] <= number <= self.limits[1]:
                if isinstance(self.default, float):
                    return float(number)
                if number == int(number):
                    return int(number)
        hint = suggestion(value, self.choices) if isinstance(value, str) else ""
        raise ParameterError(f"{name} must be {self.valid}, not {value!r}.{hint}")


def parameter(
    default: V,
    description: str,
    limits: tuple[float, float] | None = None,
    *,
    choices: Sequence[str] = (),
    read_only: bool = False,
) -> V:
    """Declare a dataclass field as a parameter. Numbers need `limits`."""
    spec = Spec(default, description, limits, tuple(choices), read_only)
    return dataclasses.field(default=default, metadata={"spec": spec})


@functools.cache
def specs(group: type, prefix: str = "") -> Mapping[str, Spec]:
    """The parameters of a dataclass, by name."""
    return {prefix + field.name: field.metadata["spec"] for field in dataclasses.fields(group)}


def pick(group: type[G], values: Mapping[str, object], prefix: str = "") -> G:
    """Build `group` from those of `values` that belong to it."""
    declared = specs(group, prefix)  # type: ignore[arg-type]
    own = {name: spec.check(name, values[name]) for name, spec in declared.items() if name in values}
    return group(**{name.removeprefix(prefix): value for name, value in own.items()})


def literal(value: Value) -> str:
    """As a parameter file spells it."""
    return str(value).lower() if isinstance(value, bool) else str(value) or '""'


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or nothing."""
    known = list(known)
    prefixed = [other for other in known if other.endswith("." + name)]
    near = prefixed or difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
