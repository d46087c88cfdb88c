"""Topic names that follow from others, and subscriptions that follow their publishers."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

# Frames that DDS keeps. Few, since 1080p is 6 MB; but a frame that it overwrites goes uncounted.
DEPTH_IN, DEPTH_OUT = 3, 2
FOLLOW_INTERVAL = 0.1  # Seconds between two looks at the publishers.
_POLICIES = (QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY)
_IMAGE_TYPES = {"sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"}


def compressed_of(node: Node, image: str) -> str:
    """Remapping `image` does not move `image/compressed`, so derive that from where it went."""
    base: str = node.resolve_topic_name(image)
    return _unless_remapped(node, f"{image}/compressed", base.removesuffix("/compressed") + "/compressed")


def info_of(node: Node, image: str) -> str:
    """The camera_info beside wherever `image` went."""
    base: str = node.resolve_topic_name(image).removesuffix("/compressed")
    return _unless_remapped(node, image.removesuffix("image") + "camera_info", base.rpartition("/")[0] + "/camera_info")


def _unless_remapped(node: Node, name: str, derived: str) -> str:
    remapped = node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True)
    return name if remapped else derived


def image_topics(node: Node) -> list[str]:
    """The image topics that other nodes publish."""
    own = {publisher.topic_name for publisher in node.publishers}
    return sorted(
        name
        for name, types in node.get_topic_names_and_types()
        if _IMAGE_TYPES.intersection(types) and name not in own and node.count_publishers(name)
    )


def advertise(node: Node, kind: type, topic: str, depth: int = DEPTH_OUT) -> Any:
    """Reliable and volatile, which suits every consumer, unless the user overrides it."""
    options = QoSOverridingOptions(_POLICIES)
    return node.create_publisher(kind, topic, QoSProfile(depth=depth), qos_overriding_options=options)


class Listener:
    """A subscription that is reliable unless a publisher is best-effort, whichever starts first.

    With `latched` it is also transient-local where all publishers are, and so gets a message that
    was sent once, earlier. A policy that the user overrides stays as given.
    """

    def __init__(
        self,
        node: Node,
        callback: Callable[[Any], None],
        *,
        raw: bool = False,
        latched: bool = False,
        depth: int = DEPTH_IN,
    ) -> None:
        self._node, self._callback, self._raw, self._latched = node, callback, raw, latched
        self._qos = QoSProfile(depth=depth)
        self._subscription: Any = None
        self._wanted: tuple[object, ...] = ()
        self.topic = ""

    def follow(self, kind: type, topic: str) -> None:
        """Subscribe, or subscribe anew if the topic or its publishers have changed."""
        self.topic = self._node.resolve_topic_name(topic)
        prefix = f"qos_overrides.{self.topic}.subscription."
        given = {p for p in _POLICIES if prefix + p.name.lower() in self._node._parameter_overrides}
        offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(self.topic)]
        if offers and QoSPolicyKind.RELIABILITY not in given:
            lossy = any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers)
            self._qos.reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
        if offers and self._latched and QoSPolicyKind.DURABILITY not in given:
            kept = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
            self._qos.durability = DurabilityPolicy.TRANSIENT_LOCAL if kept else DurabilityPolicy.VOLATILE

        wanted = kind, topic, self._qos.reliability, self._qos.durability
        if wanted != self._wanted:
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
            self._wanted, qos = wanted, self._qos
            self._subscription = self._node.create_subscription(
                kind,
                topic,
                self._callback,
                QoSProfile(
                    depth=qos.depth, reliability=qos.reliability, durability=qos.durability
                ),  # Overrides change the profile that they are given.
                raw=self._raw,
                qos_overriding_options=QoSOverridingOptions(given),
                # A mismatch is mended here within moments, so rclpy's warning would mislead.
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=bool(given)),
            )
