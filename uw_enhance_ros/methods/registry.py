"""Loads the methods that `names` lists."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from types import MappingProxyType
from typing import Any

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.methods import names
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Method:
    """`apply` takes a contiguous BGR frame, leaves it unchanged and returns a new one."""

    summary: str
    parameters: type
    apply: Callable[[Array, Any, Scene], Array]


def _load(name: str) -> Method:
    module = import_module(f"uw_enhance_ros.methods.{name}")
    return Method((module.__doc__ or name).splitlines()[0], module.Parameters, module.apply)


METHODS: Mapping[str, Method] = MappingProxyType({name: _load(name) for name in (*names.WITH_NODE, *names.BASELINES)})
