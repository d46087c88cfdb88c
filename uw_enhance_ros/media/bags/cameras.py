"""Finds the cameras in a bag."""

import contextlib
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from uw_enhance_ros.media.bags.frames import Frames, fields_of, transport_of
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import Decoding, holds_depth
from uw_enhance_ros.messages.fields import MessageError, Packet
from uw_enhance_ros.parameters import suggestion

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

ENDINGS = ("compressed", "ffmpeg", "foxglove", "h264", "h265")  # Of a topic, after that of the raw image
_INFO = "sensor_msgs/CameraInfo"


class Camera(NamedTuple):
    """An image topic, and the camera_info beside it."""

    topic: str
    images: tuple[Channel, ...]
    infos: tuple[Channel, ...]
    frames: int
    video: bool = False  # Its messages are H.264 or H.265 packets.
    mono: bool = False

    @property
    def transport(self) -> str:
        return transport_of(self.images[0])

    @property
    def compressed(self) -> bool:
        """As JPEG or PNG."""
        return self.transport == "compressed" and not self.video

    @property
    def base(self) -> str:
        """The topic without its transport."""
        base, _, ending = self.topic.rpartition("/")
        return base if base and ending in (ENDINGS if self.video else ENDINGS[: self.compressed]) else self.topic


def info_as_cdr(message: Message) -> bytes:
    """A camera_info as ROS 2 sends it."""
    if message.channel.serialization != "ros1":
        return bytes(message.data)
    return bytes(_standard_types().ros1_to_cdr(message.data, "sensor_msgs/msg/CameraInfo"))


@functools.cache
def _standard_types() -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_HUMBLE)


def beside(topic: str, name: str) -> str:
    return "".join(topic.rpartition("/")[:2]) + name


def find(bag: "Bag", topics: Sequence[str], decoding: Decoding) -> tuple[list[Camera], dict[str, str]]:
    """The cameras on `topics`, or all; and why each other image topic was skipped. Never no camera."""
    candidates: dict[str, list[Channel]] = {}
    for channel in bag.counts:
        others = candidates.get(channel.topic, [channel])
        if transport_of(channel) and _type(channel) == _type(others[0]):
            candidates.setdefault(channel.topic, []).append(channel)

    cameras, skipped = [], {}
    for topic in dict.fromkeys(_named(bag, name, list(candidates)) for name in topics) or sorted(candidates):
        images = tuple(candidates[topic])
        camera = Camera(topic, images, (), sum(bag.counts[channel] for channel in images))
        reason, camera = _examine(bag, camera, decoding, named=bool(topics))
        if not reason:
            info = beside(camera.base, "camera_info")
            infos = [c for c, count in bag.counts.items() if count and (c.topic, _type(c)) == (info, _INFO)]
            cameras.append(camera._replace(infos=tuple(infos)))
        elif topics:
            raise MediaError(f"{topic} in {bag.path} cannot be enhanced. {reason} {bag.listing()}")
        else:
            skipped[topic] = reason
    if not cameras:
        reasons = [f"{topic}: {reason}" for topic, reason in skipped.items()]
        raise MediaError(" ".join([f"{bag.path} has no colour or mono images.", *bag.notes, *reasons, bag.listing()]))
    return cameras, skipped


def one(bag: "Bag", topic: str, decoding: Decoding) -> Camera:
    """The camera on `topic`, or else the one with the most frames; raw before compressed, video last."""
    cameras, _ = find(bag, [topic] if topic else [], decoding)
    return max(cameras, key=lambda c: ("enhanced" not in c.topic, not c.video, c.frames, not c.compressed))


def _named(bag: "Bag", name: str, known: Sequence[str]) -> str:
    for spelling in (name, "/" + name.strip("/"), name.strip("/")):
        for topic in (spelling, *(f"{spelling}/{ending}" for ending in ENDINGS)):
            if topic in known:
                return topic
    raise MediaError(f"{bag.path} has no image topic {name}.{suggestion(name, known)} {bag.listing()}")


def _examine(bag: "Bag", camera: Camera, decoding: Decoding, *, named: bool) -> tuple[str, Camera]:
    """Why the camera cannot be used, if so; and the camera with what its first frame tells."""
    reason = ""
    with contextlib.closing(bag.messages(camera.images)) as messages:
        for taken in Frames(decoding).of(messages):
            # An override that is meant for a mislabelled camera must not turn depth into a picture.
            if _is_depth(taken.message) and (not named or decoding.input_encoding == "auto"):
                return "It holds depth images.", camera
            if taken.frame is not None:
                return "", camera._replace(video=isinstance(taken.fields, Packet), mono=taken.frame.ndim == 2)
            reason = reason or f"None of its frames can be decoded. {taken.problem}"
    return reason or "It has no messages.", camera


def _is_depth(message: Message) -> bool:
    with contextlib.suppress(MessageError):
        fields = fields_of(message)
        return not isinstance(fields, Packet) and holds_depth(fields)
    return False


def _type(channel: Channel) -> str:
    return channel.type.replace("/msg/", "/")
