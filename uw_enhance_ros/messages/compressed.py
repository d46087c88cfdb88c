"""Reads the pixels of a sensor_msgs/CompressedImage: JPEG, PNG, or another file format that cv_bridge writes.

The format is recognised by the data, since the message's `format` text is often wrong. That text decides only the
order of the channels. OpenCV decodes, except for JPEGs about which it would write to the terminal on every frame.
"""

import io
import struct
import warnings
from typing import Any, NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import memory
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages import jpeg, png
from uw_enhance_ros.messages.encodings import LAYOUTS, Family, Layout, is_depth
from uw_enhance_ros.messages.fields import (
    Bytes,
    CompressedImage,
    MalformedError,
    MessageError,
    OverLimitError,
    check_size,
    quoted,
)
from uw_enhance_ros.messages.raw import reverse_channels

DECODING_BYTES_PER_PIXEL = 12  # The most that a decoder needs, as for a progressive JPEG
_OTHER_FORMATS = ("TIFF", "BMP", "PPM", "WEBP")  # By Pillow's names
_DEFAULT_ENCODING_BY_CHANNELS = {1: "mono8", 3: "bgr8", 4: "bgra8"}


class Payload(NamedTuple):
    samples: Array  # (height, width, channels) of uint8 or uint16
    layout: Layout  # What the channels mean
    damaged: bool  # The decoder had to conceal damage.


def is_png(data: Bytes) -> bool:
    return bytes(data[: len(png.SIGNATURE)]) == png.SIGNATURE


def is_jpeg(data: Bytes) -> bool:
    return bytes(data[: len(jpeg.START_OF_IMAGE)]) == jpeg.START_OF_IMAGE


def read_samples(image: CompressedImage, override: str) -> Payload:
    """Decode the message. `override` is the encoding that the user has set, or empty. Raises MessageError."""
    # The format is free text, at best "<original encoding>; <codec> compressed <payload encoding>".
    original_encoding, separator, rest = (part.strip() for part in image.format.lower().partition(";"))
    if "compresseddepth" in image.format.lower() or (is_depth(original_encoding) and not override):
        raise MessageError(f"{quoted(image.format)} is a depth image. Use the camera's colour or mono topic.")
    width, height = stated_size(image.data)
    check_size(width, height)
    if is_jpeg(image.data):
        decoded, damaged = _decode_jpeg(bytes(image.data))
    else:
        decoded = decode_with_opencv(png.critical_chunks_only(image.data) if is_png(image.data) else image.data)
        damaged = False
    if decoded is None:
        memory.require(DECODING_BYTES_PER_PIXEL * width * height)
    if decoded is None or decoded.dtype not in (np.uint8, np.uint16):
        raise MalformedError(f"The {width} x {height} picture of {len(image.data)} bytes is damaged or cut short.")

    samples = np.atleast_3d(decoded)
    channels = samples.shape[2]
    # compressed_image_transport names the encoding that it converted to. Where no such name follows, the samples
    # still have the original encoding.
    candidates = [override, rest.partition("compressed")[2].strip()]
    if separator or "bayer" in original_encoding:
        candidates.append(original_encoding)
        if original_encoding.startswith("rgb"):
            candidates.append("rgb8")  # A JPEG of rgba8 has lost its alpha channel.
    for name in candidates:
        layout = LAYOUTS.get(name)
        if layout and layout.family is Family.PACKED and layout.channels == channels:
            return Payload(samples, layout, damaged)
    return Payload(samples, LAYOUTS[_DEFAULT_ENCODING_BY_CHANNELS[channels]], damaged)


def stated_size(data: Bytes) -> tuple[int, int]:
    """Read the width and height from an image file's header, without decoding it. Raises MessageError."""
    try:
        if is_png(data) and (size := png.stated_size(data)):
            return size
        if is_jpeg(data):
            return jpeg.stated_size(data)
    except (struct.error, IndexError):
        raise MalformedError(f"The picture of {len(data)} bytes ends within its header.") from None
    if picture := _open_with_pillow(data, _OTHER_FORMATS):
        return int(picture.width), int(picture.height)
    raise MessageError(f"The payload of {len(data)} bytes is neither JPEG nor PNG nor TIFF. Set the camera to one.")


def decode_with_opencv(data: Bytes, flags: int = cv2.IMREAD_UNCHANGED) -> Array | None:
    """Decode an image file of any format, or return None if that fails."""
    if not len(data) or (is_png(data) and png.has_overlong_chunk(data)):
        return None
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error as error:
        if memory.is_out_of_memory(error):
            raise MemoryError from None
        return None


def _decode_jpeg(data: bytes) -> tuple[Array | None, bool]:
    """Return the BGR or mono pixels, or None, and whether the data is damaged."""
    condition = jpeg.check(data)
    if condition is jpeg.Condition.CLEAN:
        return decode_with_opencv(data), False
    damaged = condition is jpeg.Condition.DAMAGED
    # Some cameras leave out the end marker. An embedded thumbnail has its own, so only one after the last scan counts.
    has_end_marker = data.rfind(jpeg.END_OF_IMAGE) > data.rfind(jpeg.START_OF_SCAN)
    if damaged and not has_end_marker:
        return None, True
    # Pillow is slower than OpenCV, but it keeps libjpeg's warnings off the terminal.
    picture = _open_with_pillow(data if has_end_marker else data + jpeg.END_OF_IMAGE, ("JPEG",), load=True)
    if not picture:
        return None, True
    if picture.mode == "L":
        return np.asarray(picture), damaged
    rgb = np.asarray(picture if picture.mode == "RGB" else picture.convert("RGB"))
    return reverse_channels(rgb), damaged


def _open_with_pillow(data: Bytes, formats: tuple[str, ...], *, load: bool = False) -> Any:
    """Return a PIL image, or None if that fails. Without `load`, only the header is read."""
    from PIL import Image  # Most streams never need it.

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            picture = Image.open(io.BytesIO(data), formats=formats)
            if load:
                picture.load()
    except MemoryError:
        raise
    except Image.DecompressionBombError:
        raise OverLimitError from None
    except Exception:  # Pillow raises errors of every kind for damaged data.
        return None
    return picture
