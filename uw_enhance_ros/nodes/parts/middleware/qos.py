"""The QoS of the package's topics, and how far a user's `qos_overrides` parameters may change it."""

from typing import Any, Literal

from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

from uw_enhance_ros.nodes.parts.middleware import rclpy_compat

# DDS keeps few frames for each topic, because one 1080p frame takes 6 MB.
PUBLISHER_DEPTH = 2
SUBSCRIPTION_DEPTH = 3  # A frame that DDS overwrites in this queue is not counted anywhere.

_POLICIES = (QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY)
Entity = Literal["publisher", "subscription"]


def create_publisher(node: Node, msg_type: type, topic: str, depth: int, *, replay: bool = False) -> Any:
    """Create a reliable and volatile publisher, which suits every consumer, with the standard QoS overrides.

    In a `replay`, an override may lengthen the queue but not shorten it. A file from `ros2 param dump` holds the
    short queues of a live run as overrides, and with those the bursts of a bag player would lose frames.
    """
    policies = list(_POLICIES)
    if replay and _is_shortened(node, node.resolve_topic_name(topic), "publisher", depth):
        policies.remove(QoSPolicyKind.DEPTH)
    options = QoSOverridingOptions(policies)
    return node.create_publisher(msg_type, topic, QoSProfile(depth=depth), qos_overriding_options=options)


def overridden_subscription_policies(node: Node, full_topic: str, min_depth: int = 0) -> set[QoSPolicyKind]:
    """Return the policies that the user has set for a subscription. A depth below `min_depth` does not count."""
    policies = {policy for policy in _POLICIES if _override(node, full_topic, "subscription", policy) is not None}
    if _is_shortened(node, full_topic, "subscription", min_depth):
        policies.remove(QoSPolicyKind.DEPTH)
    return policies


def _is_shortened(node: Node, full_topic: str, entity: Entity, depth: int) -> bool:
    override = _override(node, full_topic, entity, QoSPolicyKind.DEPTH)
    return isinstance(override, int) and 0 <= override < depth


def _override(node: Node, full_topic: str, entity: Entity, policy: QoSPolicyKind) -> object:
    """Return the value that the user has given for a policy, or None."""
    parameter = rclpy_compat.parameter_overrides(node).get(f"qos_overrides.{full_topic}.{entity}.{policy.name.lower()}")
    return parameter.value if parameter else None
