"""Publishes a raw frame and its enhanced version side by side in one picture, for the panel.

The panel could subscribe to the enhancer's input and output instead. At 1080p30 that would be 370 MB/s, which no tether
carries, and it would have to decode the input a second time and pair the frames by stamps that a camera may not set.

The panel requests each picture once it has the one before. So on a slow tether the rate falls, and no queue builds up.
"""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cv2
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header as HeaderMessage

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.depth import to_8_bits
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.encoder import EncoderSettings, to_compressed
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts.middleware import rclpy_compat
from uw_enhance_ros.nodes.parts.output.rate_limiter import RateLimiter
from uw_enhance_ros.nodes.parts.topics import PREVIEW_TOPIC, REQUEST_TOPIC, SNAPSHOT_TOPIC
from uw_enhance_ros.nodes.parts.worker import WorkerGroup
from uw_enhance_ros.parameters import Value

_MAX_PANELS = 8
_ENCODER_SETTINGS = EncoderSettings(jpeg_quality=80)


class _Job(NamedTuple):
    request: Header
    frames: tuple[Array, Array]  # Raw and enhanced
    preview_width: int


class _RequestedTopic:
    """Publishes on `~/NAME`, and keeps each panel's newest request from `~/NAME/request`."""

    def __init__(self, node: Node, name: str) -> None:
        self._node = node
        self._lock = threading.Lock()
        self._requests: dict[str, Header] = {}  # By the panel's ID, in the order of their turns
        self.publisher = node.create_publisher(CompressedImage, f"~/{name}", 1)
        self._subscription = node.create_subscription(
            HeaderMessage,
            f"~/{name}/{REQUEST_TOPIC}",
            self._on_request,
            _MAX_PANELS,
            event_callbacks=rclpy_compat.no_event_callbacks(),
        )

    @property
    def is_awaited(self) -> bool:
        return bool(self._requests and self.publisher.get_subscription_count())

    def take_request(self) -> Header:
        with self._lock:
            return self._requests.pop(next(iter(self._requests)))

    def publish(self, header: Header, frames: Sequence[Array], *, png: bool) -> None:
        message = to_compressed(header, cv2.hconcat([to_8_bits(frame) for frame in frames]), _ENCODER_SETTINGS, png=png)
        self.publisher.publish(serialization.serialize_image(message))

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)
        self._node.destroy_publisher(self.publisher)

    def _on_request(self, message: HeaderMessage) -> None:
        with self._lock:
            self._requests[message.frame_id] = Header(
                message.stamp.sec, message.stamp.nanosec, message.frame_id.encode()
            )
            if len(self._requests) > _MAX_PANELS:
                del self._requests[next(iter(self._requests))]


class PreviewPublisher:
    """Answers each request with the next frame: a small JPEG on `~/_preview`, or a full-size PNG on `~/_snapshot`.

    The raw frame is the left half of the picture, whose header is the request's. The pictures are encoded in threads of
    their own, and never delay a frame.
    """

    def __init__(self, node: Node, workers: WorkerGroup) -> None:
        self._previews = _RequestedTopic(node, PREVIEW_TOPIC)
        self._snapshots = _RequestedTopic(node, SNAPSHOT_TOPIC)
        self._rate_limiter = RateLimiter()
        self._preview_worker = workers.start("preview", self._publish_preview)
        self._snapshot_worker = workers.start("snapshot", self._publish_snapshot)

    def close(self) -> None:
        """Remove the topics. The workers must have ended."""
        self._previews.close()
        self._snapshots.close()

    @property
    def has_subscribers(self) -> bool:
        return any(topic.publisher.get_subscription_count() for topic in (self._previews, self._snapshots))

    def offer(self, raw: Array, enhanced: Array, values: Mapping[str, Value]) -> None:
        """Queue two frames of the same shape, if a preview or a snapshot is due. `values` are the node's parameters."""
        frames, width = (raw, enhanced), int(values["preview_width"])
        if self._previews.is_awaited and self._rate_limiter.allows(float(values["preview_rate"]), time.monotonic()):
            self._preview_worker.submit(_Job(self._previews.take_request(), frames, width))
        if self._snapshots.is_awaited:
            self._snapshot_worker.submit(_Job(self._snapshots.take_request(), frames, width))

    def _publish_preview(self, job: _Job) -> None:
        self._previews.publish(job.request, [_shrink(frame, job.preview_width) for frame in job.frames], png=False)

    def _publish_snapshot(self, job: _Job) -> None:
        self._snapshots.publish(job.request, job.frames, png=True)


def _shrink(frame: Array, max_width: int) -> Array:
    """Downscale bilinearly in steps of at most 2. That hardly aliases, and is several times faster than INTER_AREA."""
    while frame.shape[1] > max_width:
        width = max(max_width, frame.shape[1] // 2)
        frame = cv2.resize(frame, (width, max(1, round(frame.shape[0] * width / frame.shape[1]))))
    return frame
