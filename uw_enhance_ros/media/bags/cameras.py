"""Finds the cameras in a bag."""

import contextlib
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.decoder import Decoder, Decoding, holds_depth
from uw_enhance_ros.messages.fields import MessageError, Picture
from uw_enhance_ros.parameters import suggestion

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

_IMAGE, _COMPRESSED, _INFO = "sensor_msgs/Image", "sensor_msgs/CompressedImage", "sensor_msgs/CameraInfo"


class Camera(NamedTuple):
    """An image topic, and the camera_info beside it."""

    topic: str
    images: tuple[Channel, ...]
    infos: tuple[Channel, ...]
    frames: int

    @property
    def compressed(self) -> bool:
        return _type(self.images[0]) == _COMPRESSED

    @property
    def base(self) -> str:
        """The topic without its transport."""
        return self.topic.removesuffix("/compressed") if self.compressed else self.topic


def picture(message: Message) -> Picture:
    """Raises MessageError."""
    channel = message.channel
    return wire.read(message.data, compressed=_type(channel) == _COMPRESSED, ros1=channel.serialization == "ros1")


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
        if _type(channel) in (_IMAGE, _COMPRESSED) and _type(channel) == _type(others[0]):
            candidates.setdefault(channel.topic, []).append(channel)

    cameras, skipped = [], {}
    for topic in dict.fromkeys(_named(bag, name, list(candidates)) for name in topics) or sorted(candidates):
        images = tuple(candidates[topic])
        camera = Camera(topic, images, (), sum(bag.counts[channel] for channel in images))
        if not (reason := _unusable(bag, camera, decoding, named=bool(topics))):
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
    """The camera on `topic`, or else the one with the most frames; raw before compressed."""
    cameras, _ = find(bag, [topic] if topic else [], decoding)
    return max(cameras, key=lambda camera: ("enhanced" not in camera.topic, camera.frames, not camera.compressed))


def _named(bag: "Bag", name: str, known: Sequence[str]) -> str:
    for spelling in (name, "/" + name.strip("/"), name.strip("/")):
        for topic in (spelling, spelling + "/compressed"):
            if topic in known:
                return topic
    raise MediaError(f"{bag.path} has no image topic {name}.{suggestion(name, known)} {bag.listing()}")


def _unusable(bag: "Bag", camera: Camera, decoding: Decoding, *, named: bool) -> str:
    reason = ""
    with contextlib.closing(bag.messages(camera.images)) as messages:
        for message in messages:
            try:
                fields = picture(message)
                # An override that is meant for a mislabelled camera must not turn depth into a picture.
                if holds_depth(fields) and (not named or decoding.input_encoding == "auto"):
                    return "It holds depth images."
                Decoder().decode(fields, decoding)
                return ""
            except MessageError as error:
                reason = reason or f"None of its frames can be decoded. {error}"
    return reason or "It has no messages."


def _type(channel: Channel) -> str:
    return channel.type.replace("/msg/", "/")
