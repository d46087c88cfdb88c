"""Declares and validates parameters.

A parameter is declared once, as a field of a frozen dataclass:

    @dataclass(frozen=True)
    class Parameters:
        alpha: float = parameter(0.2, "Strength of the correction.", (0, 1))

The ROS descriptors, the validation, the command line's `--set`, config/params.yaml and the reference tables are all
derived from that. Such a dataclass is called a group here.
"""

import dataclasses
import difflib
import functools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

Value = bool | int | float | str
ValueT = TypeVar("ValueT", bool, int, float, str)
GroupT = TypeVar("GroupT")


class ParameterError(ValueError):
    """A parameter's name or value is not valid. The message says what would be."""


@dataclasses.dataclass(frozen=True)
class Spec:
    """The declaration of one parameter. Its type is the type of its default."""

    default: Value
    description: str
    limits: tuple[float, float] | None = None  # The lowest and the highest valid number
    choices: tuple[str, ...] = ()  # The valid strings; empty allows any
    read_only: bool = False  # Whether a node takes it only at its start
    alias: str = ""  # A former name, which the nodes still accept
    or_zero: bool = False  # Whether 0 is valid too, although it is below the limits
    secret: bool = False  # Whether the value must stay out of messages and out of the node's declared parameters

    @property
    def valid(self) -> str:
        """The valid values, as words that complete "The value must be ..."."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if isinstance(self.default, bool):
            return "true or false"
        if self.limits is None:
            return "text"
        kind = "an integer" if isinstance(self.default, int) else "a number"
        return f"{'0, or ' if self.or_zero else ''}{kind} from {self.limits[0]:.10g} to {self.limits[1]:.10g}"

    def check(self, name: str, value: object) -> Value:
        """Return `value` in the declared type, or raise ParameterError. 2 is accepted for 2.0, and 2.0 for 2."""
        if isinstance(value, bool | np.bool_):
            if isinstance(self.default, bool):
                return bool(value)
        elif isinstance(value, str):
            if isinstance(self.default, str) and (not self.choices or value in self.choices):
                return value
        elif isinstance(value, numbers.Real) and self.limits:
            number: Any = value
            if self.limits[0] <= number <= self.limits[1] or (self.or_zero and number == 0):
                if isinstance(self.default, float):
                    return float(number)
                if number == int(number):
                    return int(number)
        if self.secret:
            raise ParameterError(f"{name} must be {self.valid}. Start it with a letter, or put it in quotes.")
        hint = suggestion(value, self.choices) if isinstance(value, str) else ""
        raise ParameterError(f"{name} must be {self.valid}, not {value!r}.{hint}")


def parameter(
    default: ValueT,
    description: str,
    limits: tuple[float, float] | None = None,
    *,
    choices: Sequence[str] = (),
    read_only: bool = False,
    alias: str = "",
    or_zero: bool = False,
    secret: bool = False,
) -> ValueT:
    """Declare a dataclass field as a parameter, with the fields of `Spec`. A number must have `limits`."""
    spec = Spec(default, description, limits, tuple(choices), read_only, alias, or_zero, secret)
    return dataclasses.field(default=default, metadata={"spec": spec})


@functools.cache
def specs(group: type, prefix: str = "") -> Mapping[str, Spec]:
    """Return the declarations of a group's parameters, each under `prefix` plus its field's name."""
    return {prefix + field.name: field.metadata["spec"] for field in dataclasses.fields(group)}


def pick(group: type[GroupT], values: Mapping[str, object], prefix: str = "") -> GroupT:
    """Build an instance of `group` from those of `values` that belong to it, and the defaults for the rest.

    The keys of `values` are `prefix` plus a field's name. Other keys are ignored. A bad value raises ParameterError.
    """
    declared = specs(group, prefix)  # type: ignore[arg-type]
    checked = {name: spec.check(name, values[name]) for name, spec in declared.items() if name in values}
    return group(**{name.removeprefix(prefix): value for name, value in checked.items()})


def literal(value: Value) -> str:
    """Return a value as it is written in a parameter file."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return str(value) or '""'


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the known name that is nearest to `name`, or an empty string.

    A name that only lacks a method's prefix gets all the names that it could stand for.
    """
    known = list(known)
    prefixed = [other for other in known if other.endswith("." + name)]
    nearest = prefixed or difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    return f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
