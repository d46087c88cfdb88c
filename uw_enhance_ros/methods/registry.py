"""`METHODS`, the table of all enhancement methods by name, loaded from the modules that `names` lists."""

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
    """An enhancement method, as the enhancer, the nodes and the command line see it."""

    summary: str  # The first line of the module's docstring.
    parameters: type  # A frozen dataclass that declares the method's parameters.
    apply: Callable[[Array, Any, Scene], Array]  # Takes a contiguous BGR frame, leaves it alone and returns a new one.


def _load(name: str) -> Method:
    module = import_module(f"uw_enhance_ros.methods.{name}")
    return Method((module.__doc__ or name).splitlines()[0], module.Parameters, module.apply)


METHODS: Mapping[str, Method] = MappingProxyType({name: _load(name) for name in names.ALL})
