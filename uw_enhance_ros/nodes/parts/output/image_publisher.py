"""One camera's enhanced topics."""

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.imaging.arrays import Array, shrink_to_width
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.encoder import Output, to_compressed, to_image
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.parameters import ParameterError


def check_apart(node: Node, prefix: str) -> None:
    if topics.base_of(node, prefix + "image") == (target := node.resolve_topic_name(prefix + "enhanced/image")):
        raise ParameterError(f"{target} is both input and output. Remap one of them.")


class Outlet:
    """`prefix` is empty, or `left/` or `right/`."""

    def __init__(self, node: Node, prefix: str, *, replay: bool) -> None:
        target, depth = prefix + "enhanced/image", REPLAY_QUEUE if replay else topics.DEPTH_OUT
        self._images = topics.advertise(node, Image, target, depth)
        self._compressed = topics.advertise(node, CompressedImage, topics.below(node, target), depth)
        shared = topics.shares_info(node, prefix)
        self._infos = (
            None if shared else topics.advertise(node, CameraInfo, topics.info_of(node, target), max(depth, 10))
        )

    @property
    def consumers(self) -> int:
        """Subscriptions to its pictures."""
        return int(self._images.get_subscription_count() + self._compressed.get_subscription_count())

    @property
    def has_listeners(self) -> bool:
        return bool(self.consumers or (self._infos and self._infos.get_subscription_count()))

    def publish(self, header: Header, frame: Array, info: CameraInfo | None, output: Output) -> None:
        self._images.publish(wire.write(to_image(header, frame, output)))
        if self._infos and info:
            # No other thread reads a stored info's stamp, so it can be changed in place.
            own, info.header.stamp = info.header.stamp, Time(sec=header.sec, nanosec=header.nanosec)
            self._infos.publish(info)
            info.header.stamp = own

    def publish_compressed(self, header: Header, frame: Array, output: Output, width: int) -> None:
        if self._compressed.get_subscription_count():
            self._compressed.publish(wire.write(to_compressed(header, shrink_to_width(frame, width), output)))
