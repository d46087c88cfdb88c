"""A subscription that adapts its topic and its QoS to the publishers that exist, whenever they start."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSPolicyKind,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.serialization import serialize_message
from rclpy.utilities import get_rmw_implementation_identifier

from uw_enhance_ros.nodes.parts.middleware import capabilities, qos, rclpy_compat
from uw_enhance_ros.nodes.parts.middleware.intra_process import Endpoint
from uw_enhance_ros.nodes.parts.topics import type_name

_MAX_OVERLAP_S = 1.0  # The longest that an old subscription is kept beside the one that replaces it


class _Settings(NamedTuple):
    """All that can only be changed by creating a new rclpy subscription."""

    msg_type: type
    topic: str
    policies: dict[str, Any]  # Keywords of QoSProfile


class AdaptiveSubscription:
    """Subscribes best-effort, which matches any publisher, and switches to reliable while all publishers are reliable.

    QoS cannot be changed in place, so a switch creates a new rclpy subscription. The old one keeps delivering until the
    new one has a message, and duplicates are filtered out, so no message is lost or repeated. A policy that the user
    has set through `qos_overrides` stays as given. Nothing is subscribed until the first call of `update`.

    Args:
        callback: Gets each message, as CDR bytes if `serialized` is set.
        latched: Also switch to transient-local while all publishers are, to get a message that was sent only once.
        count_lost: Keep the count for `take_lost_count`.
        replay: Ignore an override that would make the queue shorter than `depth`.
    """

    def __init__(
        self,
        node: Node,
        callback: Callable[[Any], None],
        *,
        serialized: bool = False,
        latched: bool = False,
        count_lost: bool = False,
        replay: bool = False,
        depth: int = qos.SUBSCRIPTION_DEPTH,
    ) -> None:
        self._node = node
        self._callback = callback
        self._latched = latched
        self._count_lost = count_lost
        self._replay = replay
        # Where a raw subscription would miss messages, take message objects and serialize them again.
        self._raw = serialized and capabilities.supports_raw_image_subscriptions(get_rmw_implementation_identifier())
        self._must_serialize = serialized and not self._raw

        self._settings: _Settings | None = None
        self._current: Any = None  # The rclpy subscription
        self._previous: Any = None  # The one that it replaces, during the overlap
        self._delivered_by_previous: deque[object] = deque()  # Identities of messages that `_current` may get too
        self._subscribed_topic = ""  # The full name of the topic of both
        self._has_overrides = False
        self._subscribe_error = ""
        self._lost_count = 0

        self.depth = depth  # Takes effect with the next rclpy subscription
        self.subscribed_at_s = 0.0  # When the current rclpy subscription was created, on the steady clock
        self.topic = ""  # The full name of the topic in use
        self.publishers: list[Any] = []  # The TopicEndpointInfo of each publisher with the right message type
        self.other_types: list[str] = []  # The message types of the topic's other publishers

    def update(self, msg_type: type, topic: str, candidates: Sequence[str] = ()) -> None:
        """Look at the graph, and subscribe anew if it has changed. Call this periodically.

        The first of the `candidates` that has a publisher of `msg_type` is used, and `topic` if none has.
        """
        for chosen in (*candidates, topic):
            self._look_up(msg_type, chosen)
            if self.publishers:
                break
        overridden = qos.overridden_subscription_policies(self._node, self.topic, self.depth if self._replay else 0)
        settings = _Settings(msg_type, chosen, self._matching_policies(overridden))

        if time.monotonic() > self.subscribed_at_s + _MAX_OVERLAP_S:
            self._close_previous()
            self._delivered_by_previous.clear()
        if self.other_types and not self.publishers:
            self.close()  # Within one process, DDS refuses a second message type on a topic.
        elif settings != self._settings:
            if self._settings and (msg_type, chosen) != (self._settings.msg_type, self._settings.topic):
                self.close()
            try:
                self._subscribe(settings, overridden)
            except Exception as error:  # A bad override for this topic, or another message type that has yet to go
                if not self.subscribed_at_s:
                    raise  # At the node's start, a mistake ends it.
                self._subscribe_error = (
                    f"Subscribing to {self.topic} failed: {error} Correct that, and start the node again."
                )

    def close(self) -> None:
        subscriptions = self._previous, self._current
        self._current = self._previous = self._settings = None
        for subscription in filter(None, subscriptions):
            self._node.destroy_subscription(subscription)
        self._lost_count = 0
        self._delivered_by_previous.clear()

    def endpoints(self) -> list[Endpoint]:
        """Describe the rclpy subscriptions that exist now. Any thread may call this."""
        subscriptions = filter(None, {self._previous, self._current})
        return [Endpoint(self._subscribed_topic, each.msg_type, each.qos_profile) for each in subscriptions]

    def take_lost_count(self) -> int:
        """Return how many messages the middleware has reported as lost since the last call."""
        count, self._lost_count = self._lost_count, 0
        return count

    @property
    def configuration_error(self) -> str:
        """A sentence on a setting of the user's that keeps all messages out, or an empty string."""
        if self._has_overrides and self.publishers and self._current:
            requested = self._current.qos_profile
            verdicts = {qos_check_compatible(publisher.qos_profile, requested)[0] for publisher in self.publishers}
            if verdicts == {QoSCompatibility.ERROR}:
                return f"The camera's QoS cannot meet qos_overrides.{self.topic}.subscription. Remove that override."
        return self._subscribe_error

    def _look_up(self, msg_type: type, topic: str) -> None:
        wanted = type_name(msg_type)
        self.topic = self._node.resolve_topic_name(topic)
        found = self._node.get_publishers_info_by_topic(self.topic)
        self.publishers = [publisher for publisher in found if publisher.topic_type == wanted]
        self.other_types = sorted({publisher.topic_type for publisher in found} - {wanted})

    def _matching_policies(self, overridden: set[QoSPolicyKind]) -> dict[str, Any]:
        """Return the strongest reliability and durability that all publishers offer, except those overridden."""
        offers = [publisher.qos_profile for publisher in self.publishers]
        policies = {}
        if QoSPolicyKind.RELIABILITY not in overridden:
            reliable = offers and all(offer.reliability != ReliabilityPolicy.BEST_EFFORT for offer in offers)
            policies["reliability"] = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        if QoSPolicyKind.DURABILITY not in overridden:
            latched = self._latched and {offer.durability for offer in offers} == {DurabilityPolicy.TRANSIENT_LOCAL}
            policies["durability"] = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        return policies

    def _subscribe(self, settings: _Settings, overridden: set[QoSPolicyKind]) -> None:
        def on_message(message: Any, source_timestamp: int | None) -> None:
            if subscription is self._current:
                self._on_current_message(message, source_timestamp)
            else:
                self._on_previous_message(message, source_timestamp)

        def on_lost(count: int) -> None:
            if subscription is self._current:
                self._lost_count += count

        subscription = self._node.create_subscription(
            settings.msg_type,
            settings.topic,
            rclpy_compat.with_source_timestamp(on_message),
            QoSProfile(depth=self.depth, **settings.policies),
            raw=self._raw,
            qos_overriding_options=QoSOverridingOptions(overridden),
            event_callbacks=rclpy_compat.no_event_callbacks(),
        )
        self._close_previous()
        self._subscribed_topic = self.topic
        self._previous, self._current = self._current, subscription
        self._delivered_by_previous = deque(self._delivered_by_previous, maxlen=2 * self.depth)
        self._lost_count = 0
        self.subscribed_at_s = time.monotonic()
        if self._count_lost:
            rclpy_compat.watch_lost_messages(self._node, subscription, on_lost)
        self._settings = settings
        self._has_overrides = bool(overridden)
        self._subscribe_error = ""

    # A message is identified by its source timestamp, because a camera may send the same bytes twice. Where the
    # timestamp is not known, the message itself has to serve.

    def _on_current_message(self, message: Any, source_timestamp: int | None) -> None:
        self._close_previous()
        identity = source_timestamp or message
        if identity in self._delivered_by_previous:
            self._delivered_by_previous.remove(identity)
        else:
            self._deliver(message)

    def _on_previous_message(self, message: Any, source_timestamp: int | None) -> None:
        self._delivered_by_previous.append(source_timestamp or message)
        self._deliver(message)

    def _deliver(self, message: Any) -> None:
        self._callback(serialize_message(message) if self._must_serialize else message)

    def _close_previous(self) -> None:
        """Deliver the messages that the replaced subscription still holds, and destroy it."""
        previous, self._previous = self._previous, None
        if previous:
            for _ in range(previous.qos_profile.depth or self.depth):
                rclpy_compat.take_message(previous, self._on_previous_message)
            self._node.destroy_subscription(previous)
