"""The pixels of a sensor_msgs/CompressedImage."""

import struct

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.encodings import LAYOUTS, Layout, is_depth
from uw_enhance_ros.messages.fields import Bytes, CompressedImage, MessageError, check_size, quoted

_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8"
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_BARE_MARKERS = {0x00, 0x01, *range(0xD0, 0xD9)}
_MOST_MARKERS = 10_000


def is_png(data: Bytes) -> bool:
    return bytes(data[:8]) == _PNG


def samples(image: CompressedImage, override: str) -> tuple[Array, Layout]:
    """The decoded payload, (h, w, channels) of uint8 or uint16, and how to read it."""
    # The format is free text, at best "<original encoding>; <codec> compressed <payload encoding>".
    original, _, rest = (part.strip() for part in image.format.lower().partition(";"))
    if "compresseddepth" in image.format.lower() or (is_depth(original) and not override):
        raise MessageError(f"{quoted(image.format)} is a depth image. Use the camera's colour or mono topic.")
    width, height = stated_size(image.data)
    check_size(width, height)
    try:
        decoded = cv2.imdecode(np.frombuffer(image.data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        decoded = None
    if decoded is None:
        raise MessageError(f"The {width} x {height} picture of {len(image.data)} bytes is damaged or cut short.")

    pixels = np.atleast_3d(decoded)
    channels = pixels.shape[2]
    mosaic = original if original.startswith("bayer_") else ""
    payload = rest.partition("compressed")[2].strip()
    for name in (override, mosaic, payload):
        layout = LAYOUTS.get(name)
        if layout and (layout.family, layout.channels) == ("packed", channels):
            return pixels, layout
    return pixels, LAYOUTS[{1: "mono8", 3: "bgr8", 4: "bgra8"}[channels]]


def stated_size(data: Bytes) -> tuple[int, int]:
    """Width and height from the file's header, before anything is decoded."""
    try:
        if is_png(data) and bytes(data[12:16]) == b"IHDR":
            width, height = struct.unpack_from(">II", data, 16)
            return width, height
        if bytes(data[:2]) == _JPEG:
            return _jpeg_size(data)
    except (struct.error, IndexError):
        raise MessageError(f"The picture of {len(data)} bytes ends within its header.") from None
    raise MessageError(f"The payload of {len(data)} bytes is neither JPEG nor PNG. Set the camera to one of them.")


def _jpeg_size(data: Bytes) -> tuple[int, int]:
    at = 2
    for _ in range(_MOST_MARKERS):
        if data[at] != 0xFF or data[at + 1] == 0xFF:  # Decoders skip stray and fill bytes.
            at += 1
        elif data[at + 1] in _FRAME_MARKERS:
            height, width = struct.unpack_from(">HH", data, at + 5)
            return width, height
        elif data[at + 1] in _BARE_MARKERS:
            at += 2
        else:
            at += 2 + struct.unpack_from(">H", data, at + 2)[0]
    raise MessageError(f"The JPEG of {len(data)} bytes is damaged: it states no size.")
