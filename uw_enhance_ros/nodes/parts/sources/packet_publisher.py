"""Publishes a network camera's frames as it has coded them, so that a recording costs only the camera's bit rate."""

from rclpy.node import Node
from sensor_msgs.msg import CompressedImage

from uw_enhance_ros.media.network.receiver import JPEG
from uw_enhance_ros.messages import fields, serialization
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.messages.video.bitstream import Codec
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.middleware import qos

_DEPTH = 64  # Frames. They are small, and one that is overwritten would spoil those after it.


class PacketPublisher:
    """Publishes `image/compressed`, with the format `h264`, `hevc` or `jpeg`.

    Some cameras send their parameter sets rarely, or only once. So if the first key frame that a new subscriber gets
    lacks them, the camera's latest are put before it.
    """

    def __init__(self, node: Node) -> None:
        topic = topics.transport_topic(node, "image", "compressed")
        self._publisher = qos.create_publisher(node, CompressedImage, topic, _DEPTH)
        self._parameter_sets = b""
        self._subscription_count = 0
        self._has_new_subscriber = False

    def publish(self, message: fields.CompressedImage) -> None:
        subscription_count = self._publisher.get_subscription_count()
        self._has_new_subscriber |= subscription_count > self._subscription_count
        self._subscription_count = subscription_count
        if message.format != JPEG:
            message = message._replace(data=self._made_decodable(message.data, Codec(message.format)))
        if subscription_count:
            self._publisher.publish(serialization.serialize_image(message))

    def _made_decodable(self, data: fields.Bytes, codec: Codec) -> fields.Bytes:
        has_parameter_sets = bool(bitstream.first_sps(data, codec))
        if has_parameter_sets:
            self._parameter_sets = bitstream.parameter_sets(data, codec)
        if self._has_new_subscriber and bitstream.classify(data, codec).is_random_access_point:
            self._has_new_subscriber = False
            return data if has_parameter_sets else self._parameter_sets + data
        return data
