"""The fields of the image messages, free of any ROS library."""

from typing import NamedTuple

from uw_enhance_ros.imaging.arrays import Array

Bytes = bytes | memoryview
MAX_PIXELS = 64_000_000


class MessageError(ValueError):
    """A message that holds no usable picture. The text says why, and what to change."""


class MalformedError(MessageError):
    """One that no setting would mend. The text only says why."""


class Header(NamedTuple):
    sec: int = 0
    nanosec: int = 0
    frame_id: bytes = b""
    seq: int = 0  # ROS 1 only

    @property
    def nanoseconds(self) -> int:
        return self.sec * 10**9 + self.nanosec

    @property
    def seconds(self) -> float:
        return self.sec + self.nanosec / 1e9


class Image(NamedTuple):
    header: Header
    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: Bytes


class CompressedImage(NamedTuple):
    header: Header
    format: str
    data: Bytes


Picture = Image | CompressedImage


class Packet(NamedTuple):
    """A frame of H.264 or H.265 video."""

    header: Header
    format: str
    data: Bytes
    width: int = 0  # This and the rest: FFMPEGPacket only
    height: int = 0
    pts: int = 0
    flags: int = 0


class Frame(NamedTuple):
    """A packet's picture, with that packet's header."""

    header: Header
    format: str
    pixels: Array
    seconds: float  # When it is due
    damaged: bool = False
    spent: float = 0.0  # Seconds of decoding


def check_size(width: int, height: int) -> None:
    if width <= 0 or height <= 0:
        raise MalformedError(f"The image is empty: {width} x {height} pixels.")
    if width * height > MAX_PIXELS:
        raise MessageError(
            f"{width} x {height} is {width * height / 1e6:.1f} megapixels, over the limit of "
            f"{MAX_PIXELS // 10**6}. Reduce the resolution at the camera."
        )


def quoted(text: str) -> str:
    """Text from a message, made fit for a log line."""
    return repr(text[:60])
