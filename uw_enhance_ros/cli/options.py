"""The flags that the verbs `run` and `compare` share, and the argparse types of their values."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from uw_enhance_ros.cli.terminal import print_warning
from uw_enhance_ros.offline.values import gather
from uw_enhance_ros.parameters import Value

Number = TypeVar("Number", int, float)

_TIME_PATTERN = re.compile(
    r"""
    ( [0-9]{1,9}                                 # Seconds alone,
    | [0-9]{1,5} : ([0-5]?[0-9] :)? [0-5]?[0-9]  # or M:SS, or H:MM:SS,
    ) (\.[0-9]*)?                                # with an optional fraction
    """,
    re.VERBOSE,
)


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter; repeat it for more")
    add("--params-file", type=non_empty_path, metavar="FILE", help="a parameter file, as the nodes take it")
    add("--node", metavar="NAME", help="whose section of that file to use, if it has several")
    add("--force", action="store_true", help="replace an output that exists")


def parameters_from(arguments: argparse.Namespace, method: str | None, *, stereo: bool = False) -> dict[str, Value]:
    """Returns the parameter values that the shared flags give, and prints a warning for each that is ignored."""
    return gather(arguments.params_file, arguments.node, method, arguments.set, print_warning, stereo=stereo)


def non_empty_path(text: str) -> Path:
    """Refuses an empty string, such as an unset shell variable, which Path would take for the working folder."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def time_in_seconds(text: str) -> float:
    if not _TIME_PATTERN.fullmatch(text):
        raise argparse.ArgumentTypeError(f"must be seconds, M:SS or H:MM:SS, such as 90 or 1:30, not {text!r}")
    return sum(float(field) * 60**place for place, field in enumerate(reversed(text.split(":"))))


def number_between(number_type: type[Number], low: float, high: float) -> Callable[[str], Number]:
    """Returns an argparse type for an int or a float from `low` to `high`, both included."""

    def number(text: str) -> Number:  # argparse puts this name into its message: "invalid number value".
        value = number_type(text)
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:g} to {high:g}, not {text}")
        return value

    return number
