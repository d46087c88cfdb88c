"""Works out the new values for a toggle, a step and a reset, from the enhancer's current parameters."""

import math

from uw_enhance_ros.enhancing.settings import all_specs
from uw_enhance_ros.nodes.parts.panel.controls import is_tunable
from uw_enhance_ros.nodes.parts.panel.parameter_client import Parameters
from uw_enhance_ros.parameters import ParameterError, Value

_DECIMALS = 9  # Rounding keeps ten steps of 0.1 from ending at 0.9999999999999999.


def toggle(name: str, current: Parameters) -> dict[str, Value]:
    spec = current.spec(name)
    if not isinstance(spec.default, bool):
        raise ParameterError(f"{name} is no switch: it must be {spec.valid}. Step it or set it instead.")
    return {name: not current.values[name]}


def step(name: str, by: str, current: Parameters) -> dict[str, Value]:
    """Add the number `by` to a value, up to its limits. For a choice, move that many places, and wrap around."""
    spec, value = current.spec(name), current.values[name]
    try:
        amount = float(by)
    except ValueError:
        amount = math.nan
    if not math.isfinite(amount):
        raise ParameterError("A step needs its size as a number, such as ?by=0.1 or ?by=-1.")
    if not (spec.limits or spec.choices):
        raise ParameterError(f"{name} cannot be stepped: it must be {spec.valid}. Toggle it or set it instead.")
    if not isinstance(value, float) and not amount.is_integer():
        raise ParameterError(f"{name} takes whole steps, such as ?by=1.")
    if spec.limits:
        low, high = spec.limits
        return {name: min(max(round(float(value) + amount, _DECIMALS), low), high)}
    return {name: spec.choices[(spec.choices.index(str(value)) + int(amount)) % len(spec.choices)]}


def reset(current: Parameters) -> dict[str, Value]:
    """Return the defaults of all that shapes the picture. What connects the camera, such as its transport, stays."""
    return {
        name: spec.default
        for name, spec in all_specs().items()
        if is_tunable(name) and name in current.specs and not current.specs[name].read_only
    }
