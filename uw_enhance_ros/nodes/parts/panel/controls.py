"""Describes the page's controls, from the descriptors of the enhancer's parameters."""

import math
from typing import Any

from uw_enhance_ros.enhancing.settings import Common
from uw_enhance_ros.nodes.parts.panel.parameter_client import Parameters
from uw_enhance_ros.parameters import Spec, Value, specs

# The controls that are always in view, in their order. Brightness and colour exist only for a method that has them.
_MAIN = ("enabled", "method", "strength", "{}.brightness", "{}.colour", "noise_reduction", "snow_removal")
_OF_THE_PREVIEW = ("preview_width", "preview_rate")
_MAX_SLIDER_STEPS = 100


def is_tunable(name: str) -> bool:
    """Return whether a parameter belongs to a method, or shapes the picture of all methods."""
    return "." in name or (name in specs(Common) and name != "threads")


def describe_controls(current: Parameters) -> list[dict[str, Any]]:
    """Return the controls for the current method. Each one's `group` is "main", "method" or "common"."""
    method = current.values["method"]
    groups = dict.fromkeys((name.format(method) for name in _MAIN), "main")
    for name in current.specs:
        if name.startswith(f"{method}."):
            groups.setdefault(name, "method")
        elif name in _OF_THE_PREVIEW or (is_tunable(name) and "." not in name):
            groups.setdefault(name, "common")
    return [
        {"group": group, **_describe(name, current.specs[name], current.values[name])}
        for name, group in groups.items()
        if name in current.specs
    ]


def _describe(name: str, spec: Spec, value: Value) -> dict[str, Any]:
    label = name.rpartition(".")[2].replace("_", " ").capitalize().replace("Roi ", "ROI ")
    control = {"name": name, "label": label, "description": spec.description, "readOnly": spec.read_only}
    if spec.limits:
        low, high = spec.limits
        step = _round_step((high - low) / _MAX_SLIDER_STEPS or 1)
        control |= {"kind": "number", "min": low, "max": high, "step": step if isinstance(value, float) else 1}
    elif spec.choices:
        control |= {"kind": "choice", "choices": spec.choices}
    else:
        control |= {"kind": "switch" if isinstance(value, bool) else "text"}
    return {**control, "value": value}


def _round_step(least: float) -> float:
    """Return the smallest number that is 1, 2 or 5 times a power of ten, and not less than `least`."""
    exponent = math.floor(math.log10(least))
    return next(step for digit in (1, 2, 5, 10) if (step := float(f"{digit}e{exponent}")) >= least)
