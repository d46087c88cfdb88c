"""Decodes the messages of one camera in a bag into frames, whether they are images or video packets."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.messages import serialization, video
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import ImageMessage, MessageError, Transport, VideoPacket
from uw_enhance_ros.messages.video import bitstream

_TRANSPORT_BY_TYPE = {
    "sensor_msgs/Image": Transport.RAW,
    "sensor_msgs/CompressedImage": Transport.COMPRESSED,
    "ffmpeg_image_transport_msgs/FFMPEGPacket": Transport.FFMPEG,
    "foxglove_msgs/CompressedVideo": Transport.FOXGLOVE,
    "h264_msgs/Packet": Transport.H264,
}
_MAX_SKIPPED_PACKETS = 600  # More than these are decoded at once, to bound the memory.


def transport_of(channel: Channel) -> Transport | None:
    """Tell how a channel carries frames, or return None if it does not."""
    if (channel.type, channel.serialization) == ("foxglove.CompressedVideo", "cdr"):  # BlueOS records it so.
        return Transport.FOXGLOVE
    return _TRANSPORT_BY_TYPE.get(channel.short_type)


def deserialize_message(message: Message) -> ImageMessage | VideoPacket:
    """Deserialize a camera's message. Raises MessageError."""
    transport = transport_of(message.channel)
    if not transport:
        raise MessageError(f"A {message.channel.type} holds no image.")
    return serialization.deserialize(message.data, transport, ros1=message.channel.serialization == "ros1")


class DecodedMessage(NamedTuple):
    """A bag's message with the result of decoding it."""

    message: Message
    fields: Any  # An Image, a CompressedImage or a VideoPacket. It can be None if there is no frame.
    frame: Any  # A BGR or mono array of uint8 or uint16. If it is None, `problem` says why.
    is_key_frame: bool = False  # Only video has key frames.
    problem: str = ""
    stamp_ns: int = 0  # The frame's presentation time, in nanoseconds


class CameraDecoder:
    """Decodes one camera's messages, in the order of the bag.

    An image gives its result at once. Video can give it some messages later, and gives none for a message that holds
    only parameter sets.
    """

    def __init__(self, settings: DecoderSettings) -> None:
        self.image_decoder = ImageDecoder()  # For Image and CompressedImage
        self.packet_decoder: Any = None  # A PacketDecoder. It needs PyAV, so the first video packet creates it.
        self._settings = settings
        self._skipped: list[VideoPacket] = []  # Packets that were skipped since the last random access point
        self._has_parameter_sets = False

    def decode_all(self, messages: Iterable[Message]) -> Iterator[DecodedMessage]:
        """Decode all of these messages, and flush the decoder at their end."""
        for message in messages:
            yield from self.add(message)
        yield from self.flush()

    def add(self, message: Message) -> list[DecodedMessage]:
        """Take the next message, and return the results that are ready."""
        try:
            fields = deserialize_message(message)
            if not isinstance(fields, VideoPacket):
                frame = self.image_decoder.decode_in_depth(fields, self._settings)
                return [DecodedMessage(message, fields, frame, stamp_ns=fields.header.nanoseconds)]
            self._decode_skipped()
            packet = fields._replace(override=self._settings.override)
            return _with_messages(self._ensure_packet_decoder().decode(packet, (message, fields)))
        except MessageError as error:
            return [DecodedMessage(message, None, None, problem=str(error))]

    def skip(self, message: Message) -> bool:
        """Take a message whose frame is not wanted. Return whether it is a random access point of a video.

        A video packet is kept, and is decoded only if a wanted frame follows before the next random access point.
        """
        try:
            packet = deserialize_message(message)
            if not isinstance(packet, VideoPacket):
                return False
            contents = bitstream.contents_of(packet)
            if contents.is_random_access_point:
                self._skipped.clear()
            self._skipped.append(packet)
            # Some cameras send their parameter sets only once, alone or with the first key frame.
            may_hold_only_copy = not contents.has_picture or (
                contents.is_random_access_point and not self._has_parameter_sets
            )
            if may_hold_only_copy or len(self._skipped) > _MAX_SKIPPED_PACKETS:
                self._has_parameter_sets |= contents.is_random_access_point
                self._decode_skipped()
            return contents.is_random_access_point
        except MessageError:
            return False

    def flush(self) -> list[DecodedMessage]:
        """Return the results that the video decoder still holds."""
        return _with_messages(self.packet_decoder.flush()) if self.packet_decoder else []

    def _decode_skipped(self) -> None:
        skipped, self._skipped = self._skipped, []
        for packet in skipped:
            self._ensure_packet_decoder().decode(packet, None)

    def _ensure_packet_decoder(self) -> Any:
        if not self.packet_decoder:
            video.require_pyav()
            from uw_enhance_ros.messages.video.decoder import PacketDecoder

            self.packet_decoder = PacketDecoder()
        return self.packet_decoder


def _with_messages(results: Iterable[Any]) -> list[DecodedMessage]:
    """Convert a PacketDecoder's results. A wanted packet's tag is its message and fields. A skipped one has none."""
    converted = []
    for result in results:
        if result.tag:
            message, fields = result.tag
            converted.append(
                DecodedMessage(message, fields, result.frame, result.is_key_frame, result.problem, result.stamp_ns)
            )
    return converted
