"""The flags that `run` and `compare` share."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from uw_enhance_ros.cli.terminal import warn
from uw_enhance_ros.offline.values import gather
from uw_enhance_ros.parameters import Value

N = TypeVar("N", int, float)


def add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter; repeat it for more")
    add("--params-file", type=path, metavar="FILE", help="a parameter file, as the nodes take it")
    add("--node", metavar="NAME", help="whose section of that file to use, if it has several")
    add("--force", action="store_true", help="replace an output that exists")


def values(arguments: argparse.Namespace, method: str | None, *, stereo: bool = False) -> dict[str, Value]:
    return gather(arguments.params_file, arguments.node, method, arguments.set, warn, stereo=stereo)


def path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def seconds(text: str) -> float:
    if not re.fullmatch(r"([0-9]{1,9}|([0-9]{1,5}:([0-5]?[0-9]:)?)[0-5]?[0-9])(\.[0-9]*)?", text):
        raise argparse.ArgumentTypeError(f"must be seconds, M:SS or H:MM:SS, such as 90 or 1:30, not {text!r}")
    return sum(float(number) * 60**place for place, number in enumerate(text.split(":")[::-1]))


def within(kind: type[N], low: float, high: float) -> Callable[[str], N]:
    def number(text: str) -> N:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:g} to {high:g}, not {text}")
        return kind(text)

    return number
