"""What a packet is, as far as its label and the starts of its NAL units tell."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.fields import Bytes, CompressedImage, MessageError, Packet, quoted

START = b"\0\0\0\1"
_START = re.compile(rb"\0\0\x01(..)", re.DOTALL)
_FIRST_START = re.compile(rb"\0\0+\x01(..)", re.DOTALL)
_LABELS = {"h264": re.compile("264|avc", re.IGNORECASE), "hevc": re.compile("265|hevc", re.IGNORECASE)}
_LONGEST_SET = 1024  # Bytes
_STILLS = (b"\xff\xd8", b"\x89P")


class Contents(NamedTuple):
    picture: bool  # Otherwise only parameters or remarks, which belong to the next packet
    entry: bool  # Decoding can start here.


def is_video(message: CompressedImage) -> bool:
    labelled = any(label.search(message.format) for label in _LABELS.values())
    return bytes(message.data[:2]) not in _STILLS if labelled else bool(_FIRST_START.match(message.data))


def codec_of(packet: Packet) -> str:
    """h264 or hevc. The label names a codec or one of its encoders, in many spellings."""
    named = next((codec for codec, label in _LABELS.items() if label.search(packet.format)), "")
    if not (start := _FIRST_START.match(packet.data)):
        if named:
            raise MessageError(f"The {named} packet of {len(packet.data)} bytes is damaged, or not in Annex B form.")
        raise MessageError(f"Video as {quoted(packet.format)} cannot be read. Set the camera to H.264 or H.265.")
    first, second = start[1]
    return named or ("hevc" if not first & 0x81 and second == 1 else "h264")


def units(data: Bytes) -> Iterator[memoryview]:
    """Each NAL unit, with all that follows it."""
    return (memoryview(data)[unit.start(1) :] for unit in _START.finditer(data))


def description(data: Bytes, codec: str) -> bytes:
    """The first sequence parameter set before the picture, or nothing."""
    for unit in units(data):
        kind = unit[0] >> 1 & 63 if codec == "hevc" else unit[0] & 31
        if kind == (33 if codec == "hevc" else 7):
            return bytes(unit[:_LONGEST_SET]).partition(START[1:])[0].rstrip(b"\0")
        if kind < (32 if codec == "hevc" else 6):
            break
    return b""


def contents(data: Bytes, codec: str) -> Contents:
    entry = False
    for unit in units(data):
        first, second = unit[:2]
        if codec == "hevc":
            if (kind := first >> 1 & 63) < 32:
                return Contents(True, 16 <= kind <= 23)
        elif 1 <= (kind := first & 31) <= 5:
            return Contents(True, entry or kind == 5)
        else:  # Cameras that refresh the picture in stripes send a recovery point, or their parameters, instead.
            entry |= kind == 7 or (kind, second) == (6, 6)
    return Contents(False, False)
