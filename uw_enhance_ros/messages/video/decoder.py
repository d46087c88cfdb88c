"""One camera's packets as frames."""

from typing import Any, Generic, NamedTuple, TypeVar

import av

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import MAX_PIXELS, MessageError, Packet
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.messages.video.colours import Colours, colours_of, to_array

T = TypeVar("T")
BEFORE_KEY_FRAME = "It comes before the first key frame."
DAMAGED = "The packet is damaged, or one that it depends on is missing."
_MOST_DELAY = 32  # Packets. The standards let a decoder hold 16 frames.
_REORDERED = 8  # Packets
_MOST_PARAMETER_BYTES = 1 << 16


class Decoded(NamedTuple):
    """What became of one packet."""

    tag: Any
    frame: Array | None
    key: bool = False
    problem: str = ""
    stamp: int = 0  # When it is due: its packet's stamp, unless reordered packets were stamped as they arrived
    corrupt: bool = False  # The decoder had to conceal something in it.


def limit(decoder: Any) -> None:
    """With threads, a decoder conceals damage differently on each run, and loses frames around it."""
    decoder.thread_count = 1
    decoder.options = {"max_pixels": str(MAX_PIXELS)}


class PacketDecoder(Generic[T]):
    """Frames come in the order of showing, each with its own packet's tag, and can come some packets late.

    A packet without a picture has no result. `codec` and `colours` are those of the last frame.
    """

    def __init__(self) -> None:
        self.codec, self.colours = "", Colours()
        self._context: Any = None
        self._shape: tuple[object, ...] = ()
        self._parameters = b""
        self._waiting: dict[int, T] = {}
        self._stamps: dict[int, int] = {}
        self._count = 0

    def decode(self, packet: Packet, tag: T) -> list[Decoded]:
        try:
            codec = bitstream.codec_of(packet)
        except MessageError as error:
            return [Decoded(tag, None, problem=str(error))]
        results = self.flush() if codec != self.codec else []
        self.codec, data = codec, self._parameters + packet.data
        contents = bitstream.contents(data, codec)
        if not contents.picture:
            self._parameters = data[-_MOST_PARAMETER_BYTES:]
            return results
        if not self._context:
            if not contents.entry:
                return [*results, Decoded(tag, None, problem=BEFORE_KEY_FRAME)]
            self._context = av.CodecContext.create(codec, "r")
            limit(self._context)
        self._parameters, self._count = b"", self._count + 1
        self._waiting[self._count], self._stamps[self._count] = tag, packet.header.nanoseconds
        coded = av.Packet(len(data))  # With the padding that decoders read into
        coded.update(data)
        coded.pts = self._count
        return results + self._results(coded)

    @property
    def held(self) -> int:
        """How many packets have yet to get their result."""
        return len(self._waiting)

    @property
    def reorders(self) -> bool:
        """Whether FFmpeg holds frames back to put them in order."""
        return bool(self._context and self._context.has_b_frames)

    def give_up(self) -> list[Decoded]:
        """On the frames that are overdue in a stream without reordering."""
        return list(map(self._lost, list(self._waiting)))

    def flush(self) -> list[Decoded]:
        """The frames that are still held. Decoding then starts again at a key frame."""
        results = self._results(None) if self._context else []
        self._context = None
        return results

    def _results(self, coded: Any) -> list[Decoded]:
        results, overdue = [], self._count - _MOST_DELAY if coded else self._count
        try:
            frames = self._context.decode(coded)
        except av.FFmpegError:
            frames = []
            if coded:
                results.append(self._lost(self._count))
        for frame in frames:
            if frame.pts in self._waiting:
                if (shape := (frame.width, frame.height, frame.format.name)) != self._shape:
                    self._shape, self.colours = shape, colours_of(frame, self._context)
                tag, stamp = self._waiting.pop(frame.pts), self._due(frame.pts)
                key, pixels = bool(frame.key_frame), to_array(frame, self.colours)
                if key:  # All that was sent before it has been shown, or never will be.
                    results += map(self._lost, [number for number in self._waiting if number < frame.pts])
                results.append(Decoded(tag, pixels, key, "", stamp, bool(frame.is_corrupt)))
        lost = [number for number in self._waiting if number <= overdue]
        return results + list(map(self._lost, lost))

    def _lost(self, number: int) -> Decoded:
        del self._stamps[number]
        return Decoded(self._waiting.pop(number), None, problem=DAMAGED)

    def _due(self, number: int) -> int:
        """The frame trades stamps with a packet that it has overtaken, or that has overtaken it."""
        near = [n for n in self._stamps if abs(n - number) <= _REORDERED * self.reorders]
        first = min(near, key=self._stamps.__getitem__)
        self._stamps[first], self._stamps[number] = self._stamps[number], self._stamps[first]
        return self._stamps.pop(number)
