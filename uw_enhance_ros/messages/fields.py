"""The fields of ROS image and video messages as plain tuples, and the errors for a message that is unusable.

These stand in for the classes of sensor_msgs, so that the same code serves nodes and bags without a ROS library.
"""

import enum
from typing import NamedTuple

from uw_enhance_ros.imaging.arrays import Array

Bytes = bytes | memoryview
MAX_PIXELS = 64_000_000  # Per frame. The limit keeps a wrong header from exhausting the memory.
_MAX_QUOTED_CHARACTERS = 60


class MessageError(ValueError):
    """A message holds no usable picture. The text says why, and what to change."""


class MalformedError(MessageError):
    """A message is broken in a way that no setting can fix, so the text only says why."""


class OverLimitError(MessageError):
    """A picture has more than MAX_PIXELS. `reason` says so without the advice, which is for a camera."""

    def __init__(self, reason: str = f"The picture is far over the limit of {MAX_PIXELS // 10**6} megapixels.") -> None:
        super().__init__(f"{reason} Reduce the resolution at the camera.")
        self.reason = reason


class Transport(str, enum.Enum):
    """The message type that carries a camera's frames, by its name in image_transport."""

    RAW = "raw"  # sensor_msgs/Image
    COMPRESSED = "compressed"  # sensor_msgs/CompressedImage
    FFMPEG = "ffmpeg"  # ffmpeg_image_transport_msgs/FFMPEGPacket
    FOXGLOVE = "foxglove"  # foxglove_msgs/CompressedVideo
    ZSTD = "zstd"  # sensor_msgs/CompressedImage
    H264 = "h264"  # h264_msgs/Packet

    def __str__(self) -> str:
        return self.value


class Header(NamedTuple):
    """The fields of a std_msgs/Header. `frame_id` stays bytes, so that it is passed on even if it is not UTF-8."""

    sec: int = 0
    nanosec: int = 0
    frame_id: bytes = b""
    seq: int = 0  # Only ROS 1 has this field.

    @property
    def nanoseconds(self) -> int:
        return self.sec * 10**9 + self.nanosec

    @property
    def seconds(self) -> float:
        return self.sec + self.nanosec / 1e9


class Image(NamedTuple):
    """The fields of a sensor_msgs/Image."""

    header: Header
    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int  # Bytes per row, with its padding
    data: Bytes


class CompressedImage(NamedTuple):
    """The fields of a sensor_msgs/CompressedImage."""

    header: Header
    format: str
    data: Bytes


ImageMessage = Image | CompressedImage


class VideoPacket(NamedTuple):
    """One coded frame (an access unit) of any video codec, from any message type that can carry one."""

    header: Header
    format: str
    data: Bytes
    # Only an FFMPEGPacket has all of the next four fields.
    width: int = 0
    height: int = 0
    pts: int = 0
    flags: int = 0
    override: str = ""  # The encoding that the user has set with input_encoding. No message has this field.


class VideoFrame(NamedTuple):
    """The decoded picture of a video packet, with that packet's header."""

    header: Header
    format: str  # The codec
    pixels: Array  # uint8, BGR or mono
    seconds: float  # The presentation time. It differs from the header's stamp only where frames are reordered.
    damaged: bool = False  # The picture may show the effects of lost or damaged data.
    decode_seconds: float = 0.0  # How long decoding took


def check_size(width: int, height: int) -> None:
    """Raise MessageError for a picture that is empty or has more than MAX_PIXELS."""
    if width <= 0 or height <= 0:
        raise MalformedError(f"The image is empty: {width} x {height} pixels.")
    if width * height > MAX_PIXELS:
        megapixels = width * height / 1e6
        raise OverLimitError(
            f"{width} x {height} is {megapixels:.1f} megapixels, over the limit of {MAX_PIXELS // 10**6}."
        )


def quoted(text: str) -> str:
    """Shorten, escape and quote text from a message, so that it is safe in a log line."""
    return repr(text[:_MAX_QUOTED_CHARACTERS])
