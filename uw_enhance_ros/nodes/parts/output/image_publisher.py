"""Publishes one camera's enhanced frames: raw, as JPEG, and with their camera_info."""

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.imaging.arrays import Array, shrink_to_width
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.encoder import EncoderSettings, to_compressed, to_image
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.input.camera_info import restamped
from uw_enhance_ros.nodes.parts.middleware import qos
from uw_enhance_ros.nodes.parts.middleware.intra_process import IntraProcessPublisher
from uw_enhance_ros.parameters import ParameterError

_MIN_CAMERA_INFO_DEPTH = 10


def check_no_feedback_loop(node: Node, prefix: str) -> None:
    """Raise ParameterError if the node's remappings would feed its output back into its input."""
    output = node.resolve_topic_name(prefix + "enhanced/image")
    if topics.base_topic(node, prefix + "image") == output:
        raise ParameterError(f"{output} is both input and output. Remap one of them.")


class ImagePublisher:
    """Publishes `PREFIXenhanced/image`, its `/compressed` topic and the `camera_info` beside it.

    `prefix` is empty for a single camera, and `left/` or `right/` for a stereo pair. A `replay` gets longer queues.
    With `intra_process`, raw frames and infos are handed to the subscribers in this process.
    """

    def __init__(self, node: Node, prefix: str, *, replay: bool, intra_process: bool) -> None:
        topic = prefix + "enhanced/image"
        compressed_topic = topics.transport_topic(node, topic, "compressed")
        depth = REPLAY_QUEUE if replay else qos.PUBLISHER_DEPTH
        raw = qos.create_publisher(node, Image, topic, depth, replay=replay)
        self._raw = IntraProcessPublisher(node, raw, intra_process=intra_process)
        self._compressed = qos.create_publisher(node, CompressedImage, compressed_topic, depth, replay=replay)
        self._camera_info = None
        if not topics.output_shares_camera_info(node, prefix):
            info_topic = topics.camera_info_topic(node, topic)
            info_depth = max(depth, _MIN_CAMERA_INFO_DEPTH)
            info = qos.create_publisher(node, CameraInfo, info_topic, info_depth, replay=replay)
            self._camera_info = IntraProcessPublisher(node, info, intra_process=intra_process)

    @property
    def image_subscription_count(self) -> int:
        """The number of subscriptions to the raw and the compressed topic together."""
        return self._raw.get_subscription_count() + self._compressed.get_subscription_count()

    @property
    def has_subscribers(self) -> bool:
        """Whether any of the topics has a subscriber, camera_info included."""
        if self.image_subscription_count:
            return True
        return self._camera_info is not None and self._camera_info.get_subscription_count() > 0

    def publish(self, header: Header, frame: Array, info: CameraInfo | None, output: EncoderSettings) -> None:
        """Publish a frame on the raw topic, and `info` with the frame's stamp."""
        self._raw.publish(to_image(header, frame, output))
        if self._camera_info and info:
            self._camera_info.publish(restamped(info, header, info.header.frame_id))

    def publish_compressed(self, header: Header, frame: Array, output: EncoderSettings, max_width: int) -> None:
        """Encode and publish a frame as JPEG, if anyone subscribes. A `max_width` of 0 keeps the frame's width."""
        if self._compressed.get_subscription_count():
            self._compressed.publish(
                serialization.serialize_image(to_compressed(header, shrink_to_width(frame, max_width), output))
            )
