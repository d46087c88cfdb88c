"""One camera's messages as frames, whether they are images or video packets."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.messages import video, wire
from uw_enhance_ros.messages.decoder import Decoder, Decoding
from uw_enhance_ros.messages.fields import MessageError, Packet, Picture
from uw_enhance_ros.messages.video import bitstream

_TRANSPORTS = {
    "sensor_msgs/Image": "raw",
    "sensor_msgs/CompressedImage": "compressed",
    "ffmpeg_image_transport_msgs/FFMPEGPacket": "ffmpeg",
    "foxglove_msgs/CompressedVideo": "foxglove",
}
_MOST_HELD = 600  # Packets


def transport_of(channel: Channel) -> str:
    """Empty for a topic that holds no pictures."""
    if (channel.type, channel.serialization) == ("foxglove.CompressedVideo", "cdr"):  # As BlueOS records it
        return "foxglove"
    return _TRANSPORTS.get(channel.type.replace("/msg/", "/"), "")


def fields_of(message: Message) -> Picture | Packet:
    """Raises MessageError."""
    return wire.read_any(message.data, transport_of(message.channel), ros1=message.channel.serialization == "ros1")


class Taken(NamedTuple):
    """A message and its frame. Without a frame, `problem` says why, and `fields` may be missing too."""

    message: Message
    fields: Any
    frame: Any
    key: bool = False
    problem: str = ""
    stamp: int = 0  # When the frame is due, in nanoseconds


class Frames:
    """Video can give a frame some messages late, and gives none for a message that holds only parameters."""

    def __init__(self, decoding: Decoding) -> None:
        self.images, self._decoding = Decoder(), decoding
        self.packets: Any = None  # A PacketDecoder, from the first packet on
        self._held: list[tuple[Message, Packet]] = []
        self._primed = False

    def of(self, messages: Iterable[Message]) -> Iterator[Taken]:
        for message in messages:
            yield from self.add(message)
        yield from self.flush()

    def add(self, message: Message) -> list[Taken]:
        try:
            fields = fields_of(message)
            if not isinstance(fields, Packet):
                frame: Array = self.images.decode(fields, self._decoding)
                return [Taken(message, fields, frame, stamp=fields.header.nanoseconds)]
            self._catch_up()
            return self._taken(self._decoder().decode(fields, (message, fields)))
        except MessageError as error:
            return [Taken(message, None, None, problem=str(error))]

    def skip(self, message: Message) -> bool:
        """For a frame that is not wanted, but that later ones may depend on. Tells whether video can start at it."""
        try:
            if not isinstance(packet := fields_of(message), Packet):
                return False
            contents = bitstream.contents(packet.data, bitstream.codec_of(packet))
            if contents.entry:
                self._held.clear()
            self._held.append((message, packet))
            # Some cameras send their parameters only once.
            if not contents.picture or (contents.entry and not self._primed) or len(self._held) > _MOST_HELD:
                self._primed |= contents.entry
                self._catch_up()
            return contents.entry
        except MessageError:
            return False

    def flush(self) -> list[Taken]:
        return self._taken(self.packets.flush()) if self.packets else []

    def _catch_up(self) -> None:
        held, self._held = self._held, []
        for _, packet in held:
            self._decoder().decode(packet, None)

    def _decoder(self) -> Any:
        if not self.packets:
            video.require()
            from uw_enhance_ros.messages.video.decoder import PacketDecoder

            self.packets = PacketDecoder()
        return self.packets

    def _taken(self, results: Iterable[Any]) -> list[Taken]:
        return [Taken(r.tag[0], r.tag[1], r.frame, r.key, r.problem, r.stamp) for r in results if r.tag]
