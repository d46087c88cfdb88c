"""Any camera's message as a frame."""

from dataclasses import dataclass

import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages import compressed, raw
from uw_enhance_ros.messages.encodings import LAYOUTS, is_depth, layout_of
from uw_enhance_ros.messages.fields import CompressedImage, Picture
from uw_enhance_ros.parameters import parameter


@dataclass(frozen=True)
class Decoding:
    input_encoding: str = parameter(
        "auto", "Read frames as this, whatever their label; auto trusts the label.", choices=("auto", *LAYOUTS)
    )
    significant_bits: int = parameter(
        16, "Low bits that carry the picture in a 16-bit stream; 16 if it is aligned high.", (8, 16)
    )


def holds_depth(message: Picture) -> bool:
    """By its label."""
    return is_depth(message.format if isinstance(message, CompressedImage) else message.encoding)


class Decoder:
    """Decodes one camera's stream, and notices if its 16-bit samples are not as declared."""

    def __init__(self) -> None:
        self._peak = 0
        self._stream: tuple[object, ...] = ()
        self.advice = ""

    def decode(self, message: Picture, settings: Decoding) -> Array:
        """A BGR or mono frame, which may be a view of the message. Raises MessageError."""
        override = "" if settings.input_encoding == "auto" else settings.input_encoding
        if isinstance(message, CompressedImage):
            pixels, layout = compressed.samples(message, override)
        else:
            message = message._replace(encoding=override or message.encoding)
            layout = layout_of(message.encoding)
            pixels = raw.samples(message, layout)

        stream = (layout, pixels.shape, pixels.itemsize, settings)
        if stream != self._stream:
            self._stream, self._peak, self.advice = stream, 0, ""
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
