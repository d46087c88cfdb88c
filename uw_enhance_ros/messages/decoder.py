"""Any camera's message as a frame."""

import contextlib
from dataclasses import dataclass

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, to_bytes
from uw_enhance_ros.messages import compressed, raw
from uw_enhance_ros.messages.encodings import LAYOUTS, is_depth, layout_of
from uw_enhance_ros.messages.fields import CompressedImage, Frame, Image, MessageError, Picture, quoted
from uw_enhance_ros.parameters import parameter


@dataclass(frozen=True)
class Decoding:
    input_encoding: str = parameter(
        "auto", "Read frames as this, whatever their label; auto trusts the label.", choices=("auto", "jpeg", *LAYOUTS)
    )
    significant_bits: int = parameter(
        16, "Low bits that carry the picture in a 16-bit stream; 16 if it is aligned high.", (8, 16)
    )


def holds_depth(message: Picture) -> bool:
    """By its label."""
    return is_depth(message.format if isinstance(message, CompressedImage) else message.encoding)


def _holds_jpeg(image: Image) -> bool:
    """A driver that does not decode its camera's MJPEG sends it in the buffer of a raw frame."""
    with contextlib.suppress(MessageError):
        return compressed.is_jpeg(image.data) and compressed.stated_size(image.data) == (image.width, image.height)
    return False


class Decoder:
    """Decodes one camera's stream, and notices if it is not as declared. `damaged` tells of the last frame."""

    def __init__(self) -> None:
        self._peak = 0
        self._stream: tuple[object, ...] = ()
        self.advice, self.damaged = "", False

    def decode(self, message: Picture | Frame, settings: Decoding) -> Array:
        """A BGR or mono frame, which may be a view of the message. Raises MessageError."""
        if isinstance(message, Frame):
            self._stream, self.advice, self.damaged = (), "", message.damaged
            return message.pixels
        override = "" if settings.input_encoding == "auto" else settings.input_encoding
        disguised = isinstance(message, Image) and _holds_jpeg(message)
        if isinstance(message, CompressedImage):
            pixels, layout, self.damaged = compressed.samples(message, override)
        elif disguised or override == "jpeg":
            pixels, layout, self.damaged = compressed.samples(CompressedImage(message.header, "", message.data), "")
        else:
            message = message._replace(encoding=override or message.encoding)
            layout = layout_of(message)
            pixels, self.damaged = raw.samples(message, layout), False

        stream = (layout, pixels.shape, pixels.itemsize, settings, disguised)
        if stream != self._stream:
            self._stream, self._peak, self.advice = stream, 0, ""
        if isinstance(message, Image) and disguised and override != "jpeg":
            self.advice = (
                f"The frames are labelled {quoted(message.encoding)} but hold JPEG, and are decoded as that. "
                "Correct the driver's pixel format, or set input_encoding to jpeg."
            )
        if pixels.itemsize == 4:  # Real samples go up to 1, or once they have been seen to, up to 255.
            pixels = np.nan_to_num(pixels, nan=0, posinf=0, neginf=0).clip(0, 255)
            self._peak = max(self._peak, int(pixels.max()))
            pixels = to_bytes(pixels * (255 if self._peak < 2 else 1))
        if pixels.itemsize == 2:
            colours = pixels[..., :3]  # Alpha is at full scale, whatever the sensor gives.
            self._watch(int(colours.max()), settings.significant_bits)
            pixels = np.minimum(pixels >> (settings.significant_bits - 8), 255).astype(np.uint8)
        return raw.to_frame(pixels, layout)

    def _watch(self, highest: int, bits: int) -> None:
        self._peak = max(self._peak, highest)
        used = max(8, self._peak.bit_length())
        if used > bits:
            self.advice = f"The stream uses {used} bits, so it is clipped: raise significant_bits from {bits}."
        elif bits == 16 and self._peak and used <= 14:
            self.advice = (
                f"The 16-bit stream has never used more than {used} bits (highest value {self._peak}). "
                "If that is not just darkness, set significant_bits to the sensor's depth, such as 10 or 12."
            )
        else:
            self.advice = ""
