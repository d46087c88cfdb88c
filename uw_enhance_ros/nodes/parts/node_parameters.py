"""Declares the package's parameters on a ROS node, and validates every later change."""

from collections.abc import Callable, Collection, Mapping

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from uw_enhance_ros.enhancing.settings import current_names, unknown_keys
from uw_enhance_ros.nodes.parts.descriptors import to_descriptor
from uw_enhance_ros.nodes.parts.middleware import rclpy_compat
from uw_enhance_ros.parameters import ParameterError, Spec, Value, literal


class NodeParameters:
    """The parameters of one node.

    `specs` describes them by name. Those in `fixed` keep their default, whatever a shared parameter file says.
    `convert` gets each valid name and value, and returns the value to store; it may raise ParameterError to refuse it.
    The constructor raises ParameterError if the node was started with a value that is not valid.

    A parameter with an alias is declared under both names, and the two always hold the same value. A secret
    one is declared with its default, so that no service or event carries its value. Only `values` gives that.
    """

    def __init__(
        self, node: Node, specs: Mapping[str, Spec], convert: Callable[[str, Value], Value], fixed: Collection[str] = ()
    ) -> None:
        self._node = node
        self._specs = specs
        self._convert = convert
        self._name_of = {each: name for name, spec in specs.items() for each in _all_names(name, spec)}
        self._overrides = {name: each.value for name, each in rclpy_compat.parameter_overrides(node).items()}
        self._secrets: dict[str, Value] = {}

        for problem in unknown_keys(self._overrides).values():
            node.get_logger().warning(f"{problem} It is ignored.")
        for name, spec in specs.items():
            value = spec.default if name in fixed else self._initial_value(name, spec)
            if spec.secret:
                self._secrets[name], value = value, spec.default
            for each in _all_names(name, spec):
                if node.has_parameter(each):  # The node option automatically_declare_parameters_from_overrides
                    node.undeclare_parameter(each)
                description = spec.description if each == name else f"The former name of {name}."
                node.declare_parameter(each, value, to_descriptor(spec, description), ignore_override=True)
        node.add_on_set_parameters_callback(self.validate)

    def values(self) -> dict[str, Value]:
        """Return the stored values. Any thread may call this.

        They are read from the node each time. A cache could not be kept right: rclpy stores a value only after the
        on-set callbacks, one of which may still refuse it, and Humble has no callback for afterwards.
        """
        return {name: self._node.get_parameter(name).value for name in self._specs} | self._secrets

    def validate(self, requested: list[Parameter]) -> SetParametersResult:
        """The on-set callback. It refuses invalid values, and has valid ones stored in their declared type."""
        stored: dict[str, Parameter] = {}
        reasons = []
        for parameter in requested:
            name = self._name_of.get(parameter.name)
            if name is None:  # One of rclpy's own, such as use_sim_time
                stored[parameter.name] = parameter
                continue
            spec = self._specs[name]
            rclpy_compat.restore_descriptor_type(self._node, parameter.name, spec.default)
            try:
                value = self._convert(name, spec.check(parameter.name, parameter.value))
            except ParameterError as error:
                reasons.append(str(error))
            else:
                stored |= {each: Parameter(each, value=value) for each in _all_names(name, spec)}
        if not reasons:
            rclpy_compat.store_instead(requested, list(stored.values()))
        return SetParametersResult(successful=not reasons, reason=" ".join(reasons))

    def _initial_value(self, name: str, spec: Spec) -> Value:
        if name in self._overrides:
            value = spec.check(name, self._overrides[name])
            if self._overrides.get(spec.alias, value) != value:
                self._node.get_logger().warning(f"{spec.alias} is ignored here, because {name} is given too.")
            return self._convert(name, value)
        if spec.alias in self._overrides:
            return self._convert(name, self._value_of_alias(name, spec))
        return spec.default

    def _value_of_alias(self, name: str, spec: Spec) -> Value:
        """Check a value that was given under an alias, which another node may share with another range."""
        given = self._overrides[spec.alias]
        try:
            return spec.check(spec.alias, given)
        except ParameterError:
            meant = current_names(spec.alias, given)
            if not meant:
                raise
        self._node.get_logger().warning(
            f"{spec.alias}: {literal(given)} does not suit {name}, so it is ignored here. Call it {meant[0]}."
        )
        return spec.default


def _all_names(name: str, spec: Spec) -> list[str]:
    return [name, spec.alias] if spec.alias else [name]
