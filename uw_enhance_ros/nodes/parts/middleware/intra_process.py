"""Intra-process communication for raw images and their infos. rclpy lacks it; rclcpp has `use_intra_process_comms`.

A publisher hands a frame to the subscriptions in its own process as a view of the array, in its own thread. Both sides
keep their DDS endpoints, so the graph, the remapping and the QoS matching are the same as without it. The frame is
serialized only if DDS has matched a further subscription. DDS then sends it to those in the process too, which drop
that copy. A camera_info is small, but handing it over spares the executor a wake-up for each frame.
"""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSCompatibility, QoSProfile, qos_check_compatible
from sensor_msgs.msg import CameraInfo

from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.fields import Header, ImageMessage

_MAX_EXPECTED_COPIES = 64  # More than a subscription's queue holds

# All open subscriptions of this process. Each operation on the list is atomic, and publishers read a copy of it.
_subscriptions: list["IntraProcessSubscription"] = []


class Endpoint(NamedTuple):
    """What decides whether DDS matches a publisher with a subscription."""

    topic: str  # The full name
    msg_type: type
    qos: QoSProfile


class IntraProcessSubscription:
    """Receives the messages that publishers in this process send to a node's rclpy subscriptions.

    `get_endpoints` describes those subscriptions. `callback` gets each message, in the publisher's thread. It must
    return quickly, and must not change an image's pixels.
    """

    def __init__(
        self, node: Node, get_endpoints: Callable[[], list[Endpoint]], callback: Callable[[Any], None]
    ) -> None:
        self._context = node.context
        self._get_endpoints = get_endpoints
        self._callback = callback
        self._lock = threading.Lock()
        self._is_open = True
        self._expected_copies: deque[Header] = deque(maxlen=_MAX_EXPECTED_COPIES)
        _subscriptions.append(self)

    def close(self) -> None:
        """No callback runs after this returns."""
        with self._lock:
            if self._is_open:
                self._is_open = False
                _subscriptions.remove(self)

    def is_copy(self, received: bytes | CameraInfo) -> bool:
        """Tell whether a message from DDS, which may be serialized, has already been handed over."""
        with self._lock:
            try:
                self._expected_copies.remove(_header_of(received))
            except ValueError:  # It is not expected, or has no header.
                return False
            return True

    def count_matches(self, context: Any, publisher: Endpoint) -> int:
        """Count the subscriptions that DDS matches with a publisher of this rclpy context."""
        if context is not self._context:
            return 0
        return sum(_matches(publisher, endpoint) for endpoint in self._get_endpoints())

    def deliver(self, message: ImageMessage | CameraInfo, *, copy_follows: bool) -> None:
        with self._lock:
            if copy_follows:
                self._expected_copies.append(_header_of(message))
            if self._is_open:
                self._callback(message)


class IntraProcessPublisher:
    """Publishes images or infos through an rclpy `publisher` of `node`, and with `intra_process` also hands them over.

    A serialized image is published as CDR bytes, which spares the copies into and out of a message object.
    """

    def __init__(self, node: Node, publisher: Any, *, intra_process: bool) -> None:
        self._context = node.context
        self._publisher = publisher
        self._intra_process = intra_process
        self._endpoint = Endpoint(publisher.topic_name, publisher.msg_type, publisher.qos_profile)

    def get_subscription_count(self) -> int:
        return self._publisher.get_subscription_count()

    def publish(self, message: ImageMessage | CameraInfo) -> None:
        """The message and its pixels must not be changed afterwards."""
        needs_dds = True
        if self._intra_process:
            matches = {each: each.count_matches(self._context, self._endpoint) for each in _subscriptions.copy()}
            keeps_history = self._endpoint.qos.durability == DurabilityPolicy.TRANSIENT_LOCAL
            needs_dds = keeps_history or self.get_subscription_count() > sum(matches.values())
            for subscription, count in matches.items():
                if count:
                    subscription.deliver(message, copy_follows=needs_dds)
        if needs_dds:
            is_info = isinstance(message, CameraInfo)
            self._publisher.publish(message if is_info else serialization.serialize_image(message))


def _header_of(message: bytes | ImageMessage | CameraInfo) -> Header:
    if isinstance(message, bytes):
        return serialization.deserialize_header(message)
    if isinstance(message, CameraInfo):
        return Header(message.header.stamp.sec, message.header.stamp.nanosec, message.header.frame_id.encode())
    return message.header._replace(seq=0)  # CDR has no such field.


def _matches(publisher: Endpoint, subscription: Endpoint) -> bool:
    if (publisher.topic, publisher.msg_type) != (subscription.topic, subscription.msg_type):
        return False
    return bool(qos_check_compatible(publisher.qos, subscription.qos)[0] != QoSCompatibility.ERROR)
