"""Turns an enhanced frame into the fields of an Image or a CompressedImage, ready to be serialized."""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, bgr, grey
from uw_enhance_ros.imaging.depth import to_8_bits
from uw_enhance_ros.messages.fields import CompressedImage, Header, Image, MessageError
from uw_enhance_ros.messages.raw import reverse_channels
from uw_enhance_ros.parameters import parameter


@dataclass(frozen=True)
class EncoderSettings:
    """The parameters that say how to encode outgoing frames."""

    output_encoding: str = parameter(
        "auto",
        "auto gives bgr8 for colour and mono8 for mono. Only the methods survey and none fill all of 16 bits.",
        choices=("auto", "bgr8", "rgb8", "mono8", "bgr16", "mono16"),
    )
    jpeg_quality: int = parameter(80, "Quality of the compressed output.", (1, 100))

    @property
    def is_deep(self) -> bool:
        return self.output_encoding.endswith("16")


def convert_channels(frame: Array, encoding: str) -> tuple[Array, str]:
    """Give a BGR or mono frame the number of channels that `encoding` calls for, and resolve "auto".

    Returns the frame and the encoding's name, with the frame's own depth. Colour stays in BGR order, even for rgb8.
    """
    bits = 8 * frame.itemsize
    if encoding.startswith("mono") or (encoding == "auto" and frame.ndim == 2):
        return grey(frame), f"mono{bits}"
    return bgr(frame), f"rgb{bits}" if encoding == "rgb8" else f"bgr{bits}"


def to_image(header: Header, frame: Array, settings: EncoderSettings) -> Image:
    """Make an uncompressed message of a BGR or mono frame. Its data may be a view of the frame."""
    frame, encoding = convert_channels(frame, settings.output_encoding)
    if encoding.startswith("rgb"):
        frame = reverse_channels(frame)
    return as_image(frame, encoding)._replace(header=header)


def as_image(pixels: Array, encoding: str) -> Image:
    """Wrap little-endian samples that already have this encoding in a message with an empty header."""
    height, width = pixels.shape[:2]
    data = np.ascontiguousarray(pixels).reshape(-1).view(np.uint8).data
    return Image(Header(), height, width, encoding, is_bigendian=0, step=len(data) // height, data=data)


def to_compressed(header: Header, frame: Array, settings: EncoderSettings, *, png: bool = False) -> CompressedImage:
    """Make a JPEG or PNG message, with the format text that compressed_image_transport writes and expects."""
    frame, encoding = convert_channels(frame if png else to_8_bits(frame), settings.output_encoding)
    codec = "png" if png else "jpeg"
    options = [] if png else [cv2.IMWRITE_JPEG_QUALITY, settings.jpeg_quality]
    try:
        succeeded, data = cv2.imencode("." + codec, frame, options)
    except cv2.error:
        succeeded = False
    if not succeeded:
        raise MessageError(f"A frame of {frame.shape[1]} x {frame.shape[0]} does not fit in a {codec} file.")
    payload_encoding = encoding.replace("rgb", "bgr")
    return CompressedImage(header, f"{encoding}; {codec} compressed {payload_encoding}", data.tobytes())
