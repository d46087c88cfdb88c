"""Converts between the declaration of a parameter and its ROS descriptor."""

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, ParameterType

from uw_enhance_ros.parameters import Spec, Value

_CHOICES_PREFIX = "one of "  # As `Spec.valid` writes it. A descriptor has no field for choices.
_ZERO_VALUES: dict[int, Value] = {
    ParameterType.PARAMETER_BOOL: False,
    ParameterType.PARAMETER_INTEGER: 0,
    ParameterType.PARAMETER_DOUBLE: 0.0,
    ParameterType.PARAMETER_STRING: "",
}


def to_descriptor(spec: Spec, description: str) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=description, read_only=spec.read_only)
    if spec.choices or spec.or_zero:
        descriptor.additional_constraints = spec.valid
    if spec.limits:
        low, high = spec.limits
        low = 0 if spec.or_zero else low
        descriptor.dynamic_typing = True  # Otherwise rclpy refuses 2 for 2.0 before our callback can convert it.
        if isinstance(spec.default, float):
            descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
        else:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
    return descriptor


def from_descriptor(descriptor: ParameterDescriptor) -> Spec | None:
    """Return what a descriptor says of its parameter, or None for a kind that the package does not declare.

    A descriptor has no default, so the result's `default` gives only the type.
    """
    constraints = descriptor.additional_constraints
    choices = constraints.removeprefix(_CHOICES_PREFIX).split(", ") if constraints.startswith(_CHOICES_PREFIX) else []
    ranges = [*descriptor.floating_point_range, *descriptor.integer_range]
    limits = (ranges[0].from_value, ranges[0].to_value) if ranges else None
    is_number = descriptor.type in (ParameterType.PARAMETER_INTEGER, ParameterType.PARAMETER_DOUBLE)
    if descriptor.type not in _ZERO_VALUES or (is_number and not limits):
        return None
    return Spec(_ZERO_VALUES[descriptor.type], descriptor.description, limits, tuple(choices), descriptor.read_only)
