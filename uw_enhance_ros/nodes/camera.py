"""One camera's topics, in and out."""

from collections import deque
from collections.abc import Callable

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.encoder import Output, to_compressed, to_image
from uw_enhance_ros.messages.fields import Header, Picture
from uw_enhance_ros.nodes import topics
from uw_enhance_ros.nodes.health import Finding, Level, Pulse
from uw_enhance_ros.nodes.loss import LossDetector
from uw_enhance_ros.parameters import ParameterError
from uw_enhance_ros.transport import profile_name

_CURE = (
    "Give the camera's process the Fast DDS profile too (FASTRTPS_DEFAULT_PROFILES_FILE, "
    f"config/{profile_name()}), or make the camera reliable."
)
_LISTED_TOPICS = 12


class Camera:
    """`prefix` is empty, or `left/` or `right/`. `on_image` gets each serialized image."""

    def __init__(self, node: Node, prefix: str, on_image: Callable[[bytes], None]) -> None:
        self._node = node
        source, target = prefix + "image", prefix + "enhanced/image"
        self._raw_topic, self._compressed_topic = source, topics.compressed_of(node, source)
        self._info_topic = topics.info_of(node, source)
        resolve = node.resolve_topic_name
        if resolve(source).removesuffix("/compressed") == resolve(target):
            raise ParameterError(f"{resolve(target)} is both input and output. Remap one of them.")

        self._image_out = topics.advertise(node, Image, target)
        self._compressed_out = topics.advertise(node, CompressedImage, topics.compressed_of(node, target))
        # An output beside the camera's own image already has the camera's info beside it.
        info_out = topics.info_of(node, target)
        shared = resolve(info_out) == resolve(self._info_topic)
        self._info_out = None if shared else topics.advertise(node, CameraInfo, info_out, 10)

        self._compressed = False
        self._infos: deque[CameraInfo] = deque(maxlen=16)
        self._loss = LossDetector()
        self.pulse = Pulse()
        self.images = topics.Listener(node, on_image, raw=True)
        self._info_in = topics.Listener(node, self._on_info, latched=True, depth=10)

    def follow(self, transport: str) -> None:
        self._compressed = transport == "compressed"
        if self._compressed:
            self.images.follow(CompressedImage, self._compressed_topic)
        else:
            self.images.follow(Image, self._raw_topic)
        self._info_in.follow(CameraInfo, self._info_topic)

    def read(self, serialized: bytes) -> Picture:
        self.pulse.beat()
        message = wire.read(serialized, compressed=self._compressed)
        self._loss.image(message.header.seconds)
        return message

    @property
    def has_listeners(self) -> bool:
        outputs = self._image_out, self._compressed_out, self._info_out
        return any(output and output.get_subscription_count() for output in outputs)

    def publish(self, header: Header, frame: Array, output: Output) -> None:
        self._image_out.publish(wire.write(to_image(header, frame, output)))
        if self._info_out and (infos := list(self._infos)):
            stamp = Time(sec=header.sec, nanosec=header.nanosec)
            info = next((i for i in reversed(infos) if i.header.stamp == stamp), infos[-1])
            # The executor's thread does not read a stored info, so it can be stamped in place.
            own, info.header.stamp = info.header.stamp, stamp
            self._info_out.publish(info)
            info.header.stamp = own

    def publish_compressed(self, header: Header, frame: Array, output: Output) -> None:
        if self._compressed_out.get_subscription_count():
            self._compressed_out.publish(wire.write(to_compressed(header, frame, output)))

    def findings(self) -> list[Finding]:
        lost, topic = self._loss.share_lost(), self.images.topic
        if silence := self.pulse.silence:
            level = Level.ERROR if self.pulse.seen else Level.WARN
            return [Finding(level, f"No frames on {topic} for {silence:.0f} s. {self._why_silent(lost)}")]
        if lost:
            return [Finding(Level.WARN, f"About {lost:.0%} of the frames on {topic} are lost on the way. {_CURE}")]
        return []

    def _why_silent(self, lost: float) -> str:
        existing, topic = topics.image_topics(self._node), self.images.topic
        listed = f"Image topics that exist: {', '.join(existing[:_LISTED_TOPICS]) or 'none'}"
        listed += f" and {len(existing) - _LISTED_TOPICS} more." if len(existing) > _LISTED_TOPICS else "."
        if topic in existing and lost:
            return f"Its camera_info does arrive, so they are lost on the way. {_CURE} {listed}"
        if (topic.endswith("/compressed") and not self._compressed) or f"{topic}/compressed" in existing:
            return f"{listed} For a compressed one, set image_transport to compressed."
        if topic in existing:
            return f"It has a publisher: check that the camera runs, and any QoS overrides. {listed}"
        return f"{listed} Start the camera, or remap image to its topic."

    def _on_info(self, info: CameraInfo) -> None:
        self._loss.info(Header(info.header.stamp.sec, info.header.stamp.nanosec).seconds)
        self._infos.append(info)
