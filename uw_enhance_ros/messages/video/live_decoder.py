"""Decodes a live stream, which can be joined anywhere and can lose packets."""

import time
from typing import Generic, NamedTuple, TypeVar

from uw_enhance_ros.messages.fields import Frame, MessageError, Packet
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.messages.video.continuity import Continuity
from uw_enhance_ros.messages.video.decoder import BEFORE_KEY_FRAME, DAMAGED, Decoded, PacketDecoder

T = TypeVar("T")
_SHORTEN = "If that takes long, shorten the camera's key frame interval."
_PROBLEMS = {
    BEFORE_KEY_FRAME: f"The video was joined midway, and starts at its next key frame. {_SHORTEN}",
    DAMAGED: f"Video packets are missing or damaged, and it goes on at its next key frame. {_SHORTEN}",
}
_UNDESCRIBED = (
    "The video's key frames come without its parameter sets. Have the camera repeat its SPS and PPS "
    "(config-interval=-1 in GStreamer), or start it after this node."
)


class _Sent(NamedTuple):
    tag: object
    packet: Packet
    sound: bool  # As far as is known before decoding
    entry: bool
    breaks: int  # In the stream up to here. The frames right after one may never come out.


class LiveDecoder(Generic[T]):
    """After a loss the frames go on, as `damaged`, since a smeared picture serves a pilot better than a frozen one."""

    def __init__(self) -> None:
        self._decoder: PacketDecoder[_Sent] = PacketDecoder()
        self._continuity = Continuity()
        self._healing = 0  # Entries to go. A refresh in stripes takes from one entry to the next.
        self._breaks_sent = self._breaks_seen = 0
        self._description = b""

    @property
    def held(self) -> int:
        """How many packets have yet to get their result."""
        return self._decoder.held

    def decode(self, packet: Packet, tag: T, *, whole: bool = True) -> list[tuple[T, Frame | MessageError]]:
        """What became of this packet or of earlier ones. It is not `whole` if data was lost in or before it."""
        started = time.perf_counter()
        try:
            codec = bitstream.codec_of(packet)
        except MessageError as error:
            return [(tag, error)]
        if codec != self._decoder.codec:
            self._continuity = Continuity()
        sound = self._continuity.follows(packet.data, codec) and whole
        entry = bitstream.contents(packet.data, codec).entry
        self._breaks_sent += not sound
        before, self._description = self._description, bitstream.description(packet.data, codec) or self._description
        # FFmpeg would go on holding frames back for a camera that has given up its B frames.
        results = self._decoder.flush() if self.held and before != self._description else []
        results += self._decoder.decode(packet, _Sent(tag, packet, sound, entry, self._breaks_sent))
        if not results and self._comes_at_once(codec):
            # FFmpeg withholds H.264 after a lost key frame, and from 7.1 on, H.265 that lacks its reference.
            results = self._decoder.give_up()
        spent = time.perf_counter() - started
        return [(result.tag.tag, self._judged(result, spent)) for result in results]

    def _comes_at_once(self, codec: str) -> bool:
        """Whether a frame that its own packet does not bring out will never come."""
        if codec == "hevc":
            return self._continuity.in_order
        return self._continuity.whole_frames and not self._decoder.reorders

    def _judged(self, result: Decoded, spent: float) -> Frame | MessageError:
        sent: _Sent = result.tag
        if result.problem == DAMAGED or sent.breaks > self._breaks_seen:
            self._healing, self._breaks_seen = 2, max(sent.breaks, self._breaks_seen)
        if result.frame is None:
            undescribed = result.problem == DAMAGED and not self._continuity.described
            return MessageError(_UNDESCRIBED if undescribed else _PROBLEMS.get(result.problem, result.problem))
        if result.corrupt or not sent.sound:
            self._healing = 2
        elif result.key:
            self._healing = 0
        elif sent.entry:
            self._healing = max(0, self._healing - 1)
        header, codec = sent.packet.header, self._decoder.codec
        return Frame(header, codec, result.frame, result.stamp / 1e9, bool(self._healing), spent)
