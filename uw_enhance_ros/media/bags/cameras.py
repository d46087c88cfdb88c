"""Finds the cameras in a bag: the image topics that can be enhanced, each with its camera_info."""

import contextlib
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags import non_cameras
from uw_enhance_ros.media.bags.frames import CameraDecoder, deserialize_message, transport_of
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import DecoderSettings, holds_depth
from uw_enhance_ros.messages.encodings import is_depth
from uw_enhance_ros.messages.fields import MessageError, Transport, VideoPacket
from uw_enhance_ros.parameters import suggestion

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

# A compressed topic is named after the raw one, with one of these as a further level.
TRANSPORT_SUFFIXES = ("compressed", "ffmpeg", "foxglove", "h264", "h265", "zstd")
_HOW_TO_OVERRULE = "If it is a camera, name it with --topic, or in a replay with image:=."
_SAMPLED_FRAMES = 4  # From all over a topic, to tell whether a camera took them


class Camera(NamedTuple):
    """An image topic of a bag. In ROS 1 a topic has one channel for each publisher, hence the tuples."""

    topic: str
    transport: Transport
    image_channels: tuple[Channel, ...]  # The channels of `topic`
    info_channels: tuple[Channel, ...]  # The channels of the camera_info beside it
    frame_count: int  # The number of its messages
    is_video: bool  # Its messages are video packets.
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
            else self.is_compressed_image and last_level in ("compressed", "zstd")
        )
        return parent if parent and names_transport else self.topic


class _UnusableTopicError(Exception):
    """An image topic cannot be enhanced. The text says why."""


def still_transport(topic: str) -> str:
    """Name the image_transport of a topic whose CompressedImages hold still pictures."""
    return "zstd" if topic.endswith("/zstd") else "compressed"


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
            " ".join(
                [f"{bag.path} has no colour or mono images from a camera.", *bag.notes, *reasons, bag.describe_topics()]
            )
        )
    return cameras, skipped


def choose_camera(bag: "Bag", topic: str, settings: DecoderSettings) -> tuple[Camera, list[str]]:
    """Return the camera on `topic` or else the bag's main one, and a sentence on each other topic. Raises MediaError.

    The main camera is not an enhanced topic and not video, if possible. Then the most frames win, and then raw ones.
    """

    def rank(camera: Camera) -> tuple[bool, bool, int, bool]:
        return "enhanced" not in camera.topic, not camera.is_video, camera.frame_count, not camera.is_compressed_image

    cameras, skipped = find_cameras(bag, [topic] if topic else [], settings)
    main = max(cameras, key=rank)
    skipped |= {each.topic: "Only one camera is taken. For this one, give --topic." for each in cameras if each != main}
    return main, describe_skipped(skipped)


def describe_skipped(reasons_by_topic: Mapping[str, str]) -> list[str]:
    return [f"Skipped {topic}. {reason}" for topic, reason in reasons_by_topic.items()]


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
                if not is_named:
                    frame_id = decoded.fields.header.frame_id.decode(errors="replace")
                    reason = non_cameras.reason_by_name(channels[0].topic, frame_id)
                    if not reason and not is_video:
                        reason = non_cameras.reason_by_pixels(_sample_frames(bag, channels, settings))
                    if reason:
                        raise _UnusableTopicError(f"{reason} {_HOW_TO_OVERRULE}")
                return _describe(bag, channels, is_video=is_video, is_mono=decoded.frame.ndim == 2)
            first_problem = first_problem or decoded.problem
    if first_problem is None:
        raise _UnusableTopicError("It has no messages.")
    raise _UnusableTopicError(f"None of its frames can be decoded. {first_problem}")


def _sample_frames(bag: "Bag", channels: tuple[Channel, ...], settings: DecoderSettings) -> list[Array]:
    """Decode images that are spread over the bag, up to the first that is surely no label. Most topics need one."""
    frames = []
    for number in range(_SAMPLED_FRAMES):
        since = bag.start + round(1e9 * bag.duration * number / _SAMPLED_FRAMES) if number else None
        with contextlib.closing(bag.messages(channels, since)) as messages:
            for decoded in CameraDecoder(settings).decode_all(itertools.islice(messages, 1)):
                if decoded.frame is not None:
                    frames.append(decoded.frame)
        if frames and non_cameras.is_surely_no_label(frames[-1]):
            break
    return frames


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
        if isinstance(fields, VideoPacket):  # Its label may end with the camera's own encoding.
            return is_depth(fields.format.rpartition(";")[2])
        return holds_depth(fields)
    except MessageError:
        return False
