"""The pixels of a sensor_msgs/CompressedImage."""

import io
import struct
import warnings
from typing import Any, NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages import jpeg, png
from uw_enhance_ros.messages.encodings import LAYOUTS, Layout, is_depth
from uw_enhance_ros.messages.fields import Bytes, CompressedImage, MalformedError, MessageError, check_size, quoted

_OTHERS = ("TIFF", "BMP", "PPM", "WEBP")  # cv_bridge writes these too.


class Payload(NamedTuple):
    pixels: Array  # (h, w, channels) of uint8 or uint16
    layout: Layout
    damaged: bool = False


def is_png(data: Bytes) -> bool:
    return bytes(data[:8]) == png.START


def is_jpeg(data: Bytes) -> bool:
    return bytes(data[:2]) == jpeg.START


def samples(image: CompressedImage, override: str) -> Payload:
    # The format is free text, at best "<original encoding>; <codec> compressed <payload encoding>".
    original, separator, rest = (part.strip() for part in image.format.lower().partition(";"))
    if "compresseddepth" in image.format.lower() or (is_depth(original) and not override):
        raise MessageError(f"{quoted(image.format)} is a depth image. Use the camera's colour or mono topic.")
    width, height = stated_size(image.data)
    check_size(width, height)
    if is_jpeg(image.data):
        decoded, damaged = _from_jpeg(bytes(image.data))
    else:
        decoded, damaged = by_opencv(png.bare(image.data) if is_png(image.data) else image.data), False
    if decoded is None or decoded.dtype not in (np.uint8, np.uint16):
        raise MalformedError(f"The {width} x {height} picture of {len(image.data)} bytes is damaged or cut short.")

    pixels = np.atleast_3d(decoded)
    channels = pixels.shape[2]
    # compressed_image_transport names what it converted to. Without such a name, the samples are as they were.
    unconverted = [original, "rgb8" * original.startswith("rgb")] if separator or "bayer" in original else []
    for name in (override, rest.partition("compressed")[2].strip(), *unconverted):
        layout = LAYOUTS.get(name)
        if layout and (layout.family, layout.channels) == ("packed", channels):
            return Payload(pixels, layout, damaged)
    return Payload(pixels, LAYOUTS[{1: "mono8", 3: "bgr8", 4: "bgra8"}[channels]], damaged)


def stated_size(data: Bytes) -> tuple[int, int]:
    """Width and height from the file's header, before anything is decoded."""
    try:
        if is_png(data) and bytes(data[12:16]) == b"IHDR":
            width, height = struct.unpack_from(">II", data, 16)
            return width, height
        if is_jpeg(data):
            return jpeg.size(data)
    except (struct.error, IndexError):
        raise MalformedError(f"The picture of {len(data)} bytes ends within its header.") from None
    if other := _by_pillow(data, _OTHERS):
        return int(other.width), int(other.height)
    raise MessageError(f"The payload of {len(data)} bytes is neither JPEG nor PNG nor TIFF. Set the camera to one.")


def _from_jpeg(data: bytes) -> tuple[Array | None, bool]:
    """The pixels, and whether they are damaged. Some cameras leave out the end marker."""
    ended = data.rfind(jpeg.END) > data.rfind(jpeg.SCAN)  # A thumbnail before the picture has both too.
    state = jpeg.state(data)
    damaged = state == jpeg.State.DAMAGED
    if state == jpeg.State.TIDY:
        return by_opencv(data), False
    if damaged and not ended:
        return None, True
    # Pillow is slower than OpenCV, but prints nothing about each frame.
    picture = _by_pillow(data if ended else data + jpeg.END, ["JPEG"], load=True)
    if not picture:
        return None, True
    if picture.mode == "L":
        return np.asarray(picture), damaged
    return cv2.cvtColor(
        np.asarray(picture if picture.mode == "RGB" else picture.convert("RGB")), cv2.COLOR_RGB2BGR
    ), damaged


def by_opencv(data: Bytes, flags: int = cv2.IMREAD_UNCHANGED) -> Array | None:
    """The pixels of a file of any kind, or None."""
    if not len(data) or (is_png(data) and png.overruns(data)):
        return None
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        return None


def _by_pillow(data: Bytes, formats: Any, *, load: bool = False) -> Any:
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            picture = Image.open(io.BytesIO(data), formats=formats)
            if load:
                picture.load()
    except Exception:  # Damage comes as errors of every kind.
        return None
    return picture
