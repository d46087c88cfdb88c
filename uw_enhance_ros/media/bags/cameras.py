"""Finds the cameras in a bag: the image topics that can be enhanced, each with its camera_info."""

import contextlib
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from uw_enhance_ros.media.bags.frames import CameraDecoder, deserialize_message, transport_of
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import DecoderSettings, holds_depth
from uw_enhance_ros.messages.fields import MessageError, Transport, VideoPacket
from uw_enhance_ros.parameters import suggestion

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

# A compressed topic is named after the raw one, with one of these as a further level.
TRANSPORT_SUFFIXES = ("compressed", "ffmpeg", "foxglove", "h264", "h265")


class Camera(NamedTuple):
    """An image topic of a bag. In ROS 1 a topic has one channel for each publisher, hence the tuples."""

    topic: str
    transport: Transport
    image_channels: tuple[Channel, ...]  # The channels of `topic`
    info_channels: tuple[Channel, ...]  # The channels of the camera_info beside it
    frame_count: int  # The number of its messages
    is_video: bool  # Its messages are H.264 or H.265 packets.
    is_mono: bool

    @property
    def is_compressed_image(self) -> bool:
        """Whether its messages are still images such as JPEG or PNG."""
        return self.transport is Transport.COMPRESSED and not self.is_video

    @property
    def base_topic(self) -> str:
        """The topic without the level that names its transport: /camera/image for /camera/image/compressed."""
        parent, _, last_level = self.topic.rpartition("/")
        names_transport = (
            last_level in TRANSPORT_SUFFIXES
            if self.is_video
            else self.is_compressed_image and last_level == "compressed"
        )
        return parent if parent and names_transport else self.topic


class _UnusableTopicError(Exception):
    """An image topic cannot be enhanced. The text says why."""


def beside(topic: str, name: str) -> str:
    """Replace the last level of a topic: beside("/camera/image", "camera_info") is "/camera/camera_info"."""
    namespace, slash, _ = topic.rpartition("/")
    return namespace + slash + name


def find_cameras(bag: "Bag", topics: Sequence[str], settings: DecoderSettings) -> tuple[list[Camera], dict[str, str]]:
    """Return the cameras on `topics`, or all if none are given, and the reason for each image topic that is skipped.

    Raises MediaError if a given topic cannot be used, or if no camera is left.
    """
    channels_by_topic: dict[str, list[Channel]] = {}
    for channel in filter(transport_of, bag.counts):
        channels = channels_by_topic.setdefault(channel.topic, [])
        if not channels or channel.short_type == channels[0].short_type:  # Of several types, the first counts.
            channels.append(channel)

    named_topics = dict.fromkeys(_resolve_topic(bag, name, list(channels_by_topic)) for name in topics)
    cameras = []
    skipped = {}
    for topic in named_topics or sorted(channels_by_topic):
        try:
            cameras.append(_probe(bag, tuple(channels_by_topic[topic]), settings, is_named=bool(topics)))
        except _UnusableTopicError as reason:
            if topics:
                raise MediaError(
                    f"{topic} in {bag.path} cannot be enhanced. {reason} {bag.describe_topics()}"
                ) from None
            skipped[topic] = str(reason)
    if not cameras:
        reasons = [f"{topic}: {reason}" for topic, reason in skipped.items()]
        raise MediaError(
            " ".join([f"{bag.path} has no colour or mono images.", *bag.notes, *reasons, bag.describe_topics()])
        )
    return cameras, skipped


def choose_camera(bag: "Bag", topic: str, settings: DecoderSettings) -> Camera:
    """Return the camera on `topic`, or if that is empty, the bag's main camera. Raises MediaError.

    The main camera is not an enhanced topic and not video, if possible. Then the most frames win, and then raw ones.
    """

    def rank(camera: Camera) -> tuple[bool, bool, int, bool]:
        return "enhanced" not in camera.topic, not camera.is_video, camera.frame_count, not camera.is_compressed_image

    cameras, _ = find_cameras(bag, [topic] if topic else [], settings)
    return max(cameras, key=rank)


def info_as_cdr(message: Message) -> bytes:
    """Return a camera_info message as ROS 2 serializes it, even if it is from a ROS 1 bag."""
    if message.channel.serialization != "ros1":
        return bytes(message.data)
    return bytes(_ros2_typestore().ros1_to_cdr(message.data, "sensor_msgs/msg/CameraInfo"))


@functools.cache
def _ros2_typestore() -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_HUMBLE)


def _resolve_topic(bag: "Bag", name: str, image_topics: Sequence[str]) -> str:
    """Find the topic that the user means, who may have left out the leading slash or the transport."""
    for spelling in (name, "/" + name.strip("/"), name.strip("/")):
        for topic in (spelling, *(f"{spelling}/{ending}" for ending in TRANSPORT_SUFFIXES)):
            if topic in image_topics:
                return topic
    raise MediaError(f"{bag.path} has no image topic {name}.{suggestion(name, image_topics)} {bag.describe_topics()}")


def _probe(bag: "Bag", channels: tuple[Channel, ...], settings: DecoderSettings, *, is_named: bool) -> Camera:
    """Describe the camera on these channels by its first frame that can be decoded. Raises _UnusableTopicError."""
    # input_encoding is meant for one mislabelled camera. It turns depth into a picture only on a topic that is named.
    may_override_depth = is_named and settings.input_encoding != "auto"
    first_problem = None
    with contextlib.closing(bag.messages(channels)) as messages:
        for decoded in CameraDecoder(settings).decode_all(messages):
            if _is_depth(decoded.message) and not may_override_depth:
                raise _UnusableTopicError("It holds depth images.")
            if decoded.frame is not None:
                is_video = isinstance(decoded.fields, VideoPacket)
                return _describe(bag, channels, is_video=is_video, is_mono=decoded.frame.ndim == 2)
            first_problem = first_problem or decoded.problem
    if first_problem is None:
        raise _UnusableTopicError("It has no messages.")
    raise _UnusableTopicError(f"None of its frames can be decoded. {first_problem}")


def _describe(bag: "Bag", channels: tuple[Channel, ...], *, is_video: bool, is_mono: bool) -> Camera:
    transport = transport_of(channels[0])
    assert transport
    frames = sum(bag.counts[channel] for channel in channels)
    camera = Camera(channels[0].topic, transport, channels, (), frames, is_video, is_mono)
    info_topic = beside(camera.base_topic, "camera_info")
    infos = (
        channel
        for channel, count in bag.counts.items()
        if count and channel.topic == info_topic and channel.short_type == "sensor_msgs/CameraInfo"
    )
    return camera._replace(info_channels=tuple(infos))


def _is_depth(message: Message) -> bool:
    try:
        fields = deserialize_message(message)
    except MessageError:
        return False
    return not isinstance(fields, VideoPacket) and holds_depth(fields)
