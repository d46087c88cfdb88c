"""A subscription that follows its publishers."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSCompatibility, QoSProfile, ReliabilityPolicy, qos_check_compatible
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

from uw_enhance_ros.nodes.parts.middleware import events
from uw_enhance_ros.nodes.parts.topics import POLICIES, type_name

DEPTH = 3  # Frames that DDS keeps. Few, since 1080p is 6 MB; but a frame that it overwrites goes uncounted.
FOLLOW_INTERVAL = 0.1  # Seconds between two looks at the publishers.
_WITH_INFO = hasattr(Subscription, "CallbackType")  # Humble gives a callback the message alone.
_OVERLAP = 1.0  # Seconds for which a subscription may stand in for its successor


class Listener:
    """Best-effort, which suits any publisher that may come, and reliable while all that there are can be.

    With `latched` it is also transient-local where all publishers are, and so gets a message that was sent once,
    earlier. A policy that the user overrides stays as given. A change of policy loses and repeats no message.
    With `counts_lost` it keeps the count for `lost`.
    """

    def __init__(
        self,
        node: Node,
        callback: Callable[[Any], None],
        *,
        raw: bool = False,
        latched: bool = False,
        counts_lost: bool = False,
        depth: int = DEPTH,
    ) -> None:
        self._node, self._callback, self._raw, self._latched, self.depth = node, callback, raw, latched, depth
        self._subscription: Any = None
        self._outgoing: Any = None  # Serves until its successor has a message.
        self._handed: deque[Any] = deque()  # What it passed on meanwhile
        self._counts_lost, self._lost = counts_lost, 0
        self._wanted: tuple[object, ...] = ()
        self._overridden, self._error = False, ""
        self.changed_at = 0.0
        self.topic = ""
        self.publishers: list[Any] = []  # The TopicEndpointInfo of those with our type
        self.other_types: list[str] = []

    def follow(self, kind: type, *topics: str) -> None:
        """Listen on the first of the topics that has a publisher of this type, or else on the last."""
        topic = self._choose(kind, topics)
        prefix = f"qos_overrides.{self.topic}.subscription."
        given = {p for p in POLICIES if prefix + p.name.lower() in self._node._parameter_overrides}
        offers = [publisher.qos_profile for publisher in self.publishers]
        reliable = offers and all(offer.reliability != ReliabilityPolicy.BEST_EFFORT for offer in offers)
        kept = offers and self._latched and all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers)
        policies = {
            "reliability": ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            "durability": DurabilityPolicy.TRANSIENT_LOCAL if kept else DurabilityPolicy.VOLATILE,
        }
        policies = {name: policy for name, policy in policies.items() if name.upper() not in {p.name for p in given}}

        if time.monotonic() > self.changed_at + _OVERLAP:
            self._retire()
            self._handed.clear()
        wanted = kind, topic, policies
        if self.other_types and not offers:  # Within one process, DDS would refuse the subscription.
            self.close()
        elif wanted != self._wanted:
            if wanted[:2] != self._wanted[:2]:
                self.close()
            try:
                self._subscribe(kind, topic, QoSProfile(depth=self.depth, **policies), QoSOverridingOptions(given))
                self._wanted, self._overridden, self._error = wanted, bool(given), ""
            except Exception as error:  # A bad override for this topic, or another type that has yet to go
                if not self.changed_at:
                    raise
                self._error = f"Subscribing to {self.topic} failed: {error} Correct that, and start the node again."

    def close(self) -> None:
        for subscription in filter(None, (self._outgoing, self._subscription)):
            self._node.destroy_subscription(subscription)
        self._subscription, self._outgoing, self._wanted, self._lost = None, None, (), 0
        self._handed.clear()

    def lost(self) -> int:
        """How many messages the middleware has found to be lost on the way, since the last call."""
        lost, self._lost = self._lost, 0
        return lost

    @property
    def obstacle(self) -> str:
        """A sentence on a setting of the user's that keeps all messages out, or nothing."""
        if self._overridden and self.publishers and self._subscription:
            asked = self._subscription.qos_profile
            if all(qos_check_compatible(p.qos_profile, asked)[0] == QoSCompatibility.ERROR for p in self.publishers):
                return f"The camera's QoS cannot meet qos_overrides.{self.topic}.subscription. Remove that override."
        return self._error

    def _choose(self, kind: type, topics: tuple[str, ...]) -> str:
        name = type_name(kind)
        for topic in topics:
            self.topic = self._node.resolve_topic_name(topic)
            found = self._node.get_publishers_info_by_topic(self.topic)
            self.publishers = [publisher for publisher in found if publisher.topic_type == name]
            self.other_types = sorted({publisher.topic_type for publisher in found} - {name})
            if self.publishers:
                break
        return topic

    def _subscribe(self, kind: type, topic: str, qos: QoSProfile, overrides: QoSOverridingOptions) -> None:
        def on_message(message: Any, info: Any) -> None:
            (self._on_current if subscription is self._subscription else self._on_outgoing)(message, info)

        def on_lost(count: int) -> None:
            if subscription is self._subscription:
                self._lost += count

        subscription = self._node.create_subscription(
            kind,
            topic,
            on_message if _WITH_INFO else lambda message: on_message(message, None),
            qos,
            raw=self._raw,
            qos_overriding_options=overrides,
            event_callbacks=events.none(),
        )
        self._retire()
        self._handed, self._lost = deque(self._handed, 2 * self.depth), 0
        self._outgoing, self._subscription, self.changed_at = self._subscription, subscription, time.monotonic()
        if self._counts_lost:
            events.watch_losses(self._node, subscription, on_lost)

    def _on_current(self, message: Any, info: Any) -> None:
        self._retire()
        if (identity := _identity(message, info)) in self._handed:
            self._handed.remove(identity)
        else:
            self._callback(message)

    def _on_outgoing(self, message: Any, info: Any) -> None:
        self._handed.append(_identity(message, info))
        self._callback(message)

    def _retire(self) -> None:
        """Pass on what the outgoing subscription still holds, and end it."""
        if outgoing := self._outgoing:
            self._outgoing = None
            for _ in range(outgoing.qos_profile.depth or self.depth):
                with outgoing.handle:
                    taken = outgoing.handle.take_message(outgoing.msg_type, self._raw)
                if taken:
                    self._on_outgoing(*taken)
            self._node.destroy_subscription(outgoing)


def _identity(message: Any, info: Any) -> object:
    """A camera may send the same bytes twice, but not at the same time."""
    return info["source_timestamp"] if _WITH_INFO and info["source_timestamp"] else message
