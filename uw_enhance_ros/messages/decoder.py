"""Turns any camera's message into a BGR or mono frame, which is what the enhancer takes.

This is the entry point for Image and CompressedImage messages. It chooses the reader (`raw` or `compressed`), scales
deeper samples to 16 bits (`sample_range`), and notices where a stream is not what it is declared to be.
"""

from dataclasses import dataclass

import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.depth import to_8_bits
from uw_enhance_ros.messages import compressed, raw, zstd_transport
from uw_enhance_ros.messages.encodings import LAYOUTS, is_depth, layout_of
from uw_enhance_ros.messages.fields import CompressedImage, Image, ImageMessage, MessageError, VideoFrame, quoted
from uw_enhance_ros.messages.sample_range import BitDepthMonitor, FloatScaler, to_full_range
from uw_enhance_ros.parameters import parameter


@dataclass(frozen=True)
class DecoderSettings:
    """The parameters that say how to read a camera's messages."""

    input_encoding: str = parameter(
        "auto", "Read frames as this, whatever their label; auto trusts the label.", choices=("auto", "jpeg", *LAYOUTS)
    )
    significant_bits: int = parameter(
        16, "Low bits that carry the picture in a 16-bit stream; 16 if it is aligned high.", (8, 16)
    )

    @property
    def override(self) -> str:
        """The encoding that the user has set, or an empty string."""
        return "" if self.input_encoding == "auto" else self.input_encoding


class ImageDecoder:
    """Decodes the messages of one camera. It keeps state, since the range of the samples is judged across frames."""

    def __init__(self) -> None:
        self.advice = ""  # A warning for the user if the stream does not fit its label or the settings
        self.damaged = False  # Whether the last frame was decoded from damaged data
        self._stream_format: tuple[object, ...] = ()
        self._float_scaler = FloatScaler()
        self._bit_depth_monitor = BitDepthMonitor()

    def decode(self, message: ImageMessage | VideoFrame, settings: DecoderSettings) -> Array:
        """Return uint8 of shape (h, w, 3) or (h, w), which may be a view of the message. Raises MessageError."""
        return to_8_bits(self.decode_in_depth(message, settings))

    def decode_in_depth(self, message: ImageMessage | VideoFrame, settings: DecoderSettings) -> Array:
        """Like `decode`, but a message with more than 8 bits gives uint16."""
        if isinstance(message, VideoFrame):  # The video decoder has done the work.
            self._stream_format = ()
            self.advice = ""
            self.damaged = message.damaged
            return message.pixels

        if isinstance(message, CompressedImage) and zstd_transport.is_packed(message):
            message = zstd_transport.unpack(message)
        override = settings.override
        advice = ""
        if isinstance(message, CompressedImage):
            samples, layout, self.damaged = compressed.read_samples(message, override)
        elif override == "jpeg" or _holds_jpeg(message):
            as_compressed = CompressedImage(message.header, "", message.data)
            samples, layout, self.damaged = compressed.read_samples(as_compressed, "")
            if override != "jpeg":
                advice = (
                    f"The frames are labelled {quoted(message.encoding)} but hold JPEG, and are decoded as that. "
                    "Correct the driver's pixel format, or set input_encoding to jpeg."
                )
        else:
            message = message._replace(encoding=override or message.encoding)
            layout = layout_of(message)
            samples = raw.read_samples(message, layout)
            self.damaged = False

        stream_format = (layout, samples.shape, samples.itemsize, settings)
        if stream_format != self._stream_format:  # What was learnt about the range no longer holds.
            self._stream_format = stream_format
            self._float_scaler = FloatScaler()
            self._bit_depth_monitor = BitDepthMonitor()
        if samples.dtype == np.float32:
            samples = self._float_scaler.to_uint16(samples)
        elif samples.dtype == np.uint16:
            advice = self._bit_depth_monitor.advise(samples, settings.significant_bits)
            samples = to_full_range(samples, settings.significant_bits)
        self.advice = advice
        return raw.to_frame(samples, layout)


def holds_depth(message: ImageMessage) -> bool:
    """Tell whether the message is labelled as a depth image. Raises MessageError."""
    if isinstance(message, CompressedImage) and zstd_transport.is_packed(message):
        message = zstd_transport.fields_of(message)
    return is_depth(message.format if isinstance(message, CompressedImage) else message.encoding)


def _holds_jpeg(image: Image) -> bool:
    """Detect a driver that does not decode its camera's MJPEG, and sends it in the buffer of a raw image."""
    try:
        return compressed.is_jpeg(image.data) and compressed.stated_size(image.data) == (image.width, image.height)
    except MessageError:
        return False
