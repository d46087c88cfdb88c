"""Decodes one camera's video packets with FFmpeg, and accounts for every packet.

FFmpeg reorders frames, delays them and drops some silently, while a ROS message must go out with the header that it
came with. So each packet gets a serial number as its pts, by which its frame, or the lack of one, is traced back to
it. Bags use this decoder directly, and `live_decoder` builds on it.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import av

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import MAX_PIXELS, MessageError, VideoPacket
from uw_enhance_ros.messages.video import bitstream, labels
from uw_enhance_ros.messages.video.bitstream import Codec
from uw_enhance_ros.messages.video.colours import ColourTags, read_colour_tags, tags_of_later_frame, to_array_as
from uw_enhance_ros.messages.video.libav import configure_decoder, rule_out_lack_of_memory

Tag = TypeVar("Tag")
BEFORE_KEY_FRAME = "It comes before the first key frame."
DAMAGED = "The packet is damaged, or one that it depends on is missing."
_MAX_DELAY_PACKETS = 32  # A frame that is later than this is lost. The standards let a decoder hold 16 frames.
_MAX_REORDER_PACKETS = 8  # How far apart two packets may be to swap their stamps
_MAX_PARAMETER_SET_BYTES = 1 << 16
# FFmpeg shows no H.264 frame before an IDR picture or a recovery point, and some cameras with intra refresh send
# neither. After so many pictures without a frame, it is given a recovery point: an SEI message whose recovery_frame_cnt
# is 0 (H.264 D.1.8).
_MAX_PICTURES_BEFORE_FIRST_FRAME = 30
_RECOVERY_POINT = bitstream.START_CODE + b"\x06\x06\x01\x84\x80"


class DecodeResult(NamedTuple):
    """What became of one packet."""

    tag: Any  # What the caller passed with the packet
    frame: Array | None  # BGR or mono. If it is None, `problem` says why.
    is_key_frame: bool = False
    problem: str = ""
    stamp_ns: int = 0  # The presentation time
    is_corrupt: bool = False  # The decoder had to conceal an error in this frame.


class PacketDecoder(Generic[Tag]):
    """Gives one result for each packet that holds a picture. Frames come in presentation order, possibly late."""

    def __init__(self) -> None:
        self.codec: Codec | str | None = None  # That of the last packet
        self.colours = ColourTags()  # Those of the last frame
        self._context: Any = None  # FFmpeg's decoder, from the first random access point on
        self._pictures_without_frame: int | None = None  # Since the decoder was opened; None once it has given one
        self._frame_format: tuple[object, ...] = ()
        self._encoding = ""  # The ROS encoding of what the last packet holds, if that is known
        self._parameter_sets = b""  # They came in packets of their own, and wait for the next picture.
        self._serial = 0  # The number of the last packet that went to FFmpeg
        # The packets that have no result yet, by their serial numbers
        self._pending_tags: dict[int, Tag] = {}
        self._pending_stamps_ns: dict[int, int] = {}

    @property
    def pending_packets(self) -> int:
        """The number of packets that have no result yet."""
        return len(self._pending_tags)

    @property
    def reorders(self) -> bool:
        """Whether FFmpeg holds frames back to put them in presentation order."""
        return bool(self._context and self._context.has_b_frames)

    @property
    def _awaits_first_key_frame(self) -> bool:
        return not isinstance(self.codec, Codec) and self._pictures_without_frame is not None

    def decode(self, packet: VideoPacket, tag: Tag) -> list[DecodeResult]:
        """Take the next packet, and return the results that are ready, for it or for earlier packets."""
        try:
            codec = bitstream.codec_of(packet)
        except MessageError as error:
            return [DecodeResult(tag, None, problem=str(error))]
        results = self.flush() if codec != self.codec else []
        self.codec = codec
        data = self._parameter_sets + packet.data
        self._encoding = packet.override or labels.single_channel_encoding(packet.format)
        # With other codecs, the decoder itself has to find the first key frame.
        contents = bitstream.classify(data, codec) if isinstance(codec, Codec) else bitstream.PacketContents(True, True)
        if not contents.has_picture:
            self._parameter_sets = data[-_MAX_PARAMETER_SET_BYTES:]
            return results
        if not self._context:
            if not contents.is_random_access_point:
                return [*results, DecodeResult(tag, None, problem=BEFORE_KEY_FRAME)]
            self._context = av.CodecContext.create(str(codec), "r")
            if not isinstance(codec, Codec) and 0 < packet.width * packet.height <= MAX_PIXELS:
                self._context.width, self._context.height = packet.width, packet.height  # Some packets lack them.
            configure_decoder(self._context)
            self._pictures_without_frame = 0
        if self._pictures_without_frame is not None and codec == Codec.H264:
            self._pictures_without_frame += 1
            if self._pictures_without_frame > _MAX_PICTURES_BEFORE_FIRST_FRAME:
                data = _RECOVERY_POINT + data

        self._parameter_sets = b""
        self._serial += 1
        self._pending_tags[self._serial] = tag
        self._pending_stamps_ns[self._serial] = packet.header.nanoseconds
        av_packet = av.Packet(len(data))  # A packet that is made by size has the padding that decoders read into.
        av_packet.update(data)
        av_packet.pts = self._serial
        return results + self._run_decoder(av_packet)

    def abandon_pending(self) -> list[DecodeResult]:
        """Report all pending packets as lost. This is for a caller who knows that their frames will never come."""
        return [self._report_lost(serial) for serial in list(self._pending_tags)]

    def flush(self) -> list[DecodeResult]:
        """Return the results of all pending packets. Decoding then starts again at a random access point."""
        results = self._run_decoder(None) if self._context else []
        self._context = None
        return results

    def _run_decoder(self, av_packet: Any) -> list[DecodeResult]:
        """Send FFmpeg a packet, or None to drain it, and match the frames that come out with their packets."""
        results = []
        try:
            frames = self._context.decode(av_packet)
        except av.FFmpegError as error:
            rule_out_lack_of_memory(error, self._context.width * self._context.height, frames=2)
            frames = []
            if av_packet:
                results.append(self._report_lost(self._serial))
        for frame in frames:
            if self._awaits_first_key_frame and not frame.key_frame:
                if frame.pts in self._pending_tags:
                    results.append(self._report_lost(frame.pts))
                continue
            self._pictures_without_frame = None
            if frame.pts in self._pending_tags:
                result = self._report_frame(frame)
                if result.is_key_frame:  # Every packet before a key frame has given its frame by now, or never will.
                    results += self._report_lost_up_to(frame.pts)
                results.append(result)
        last_overdue = self._serial - _MAX_DELAY_PACKETS if av_packet else self._serial
        return results + self._report_lost_up_to(last_overdue)

    def _report_frame(self, frame: Any) -> DecodeResult:
        frame_format = (frame.width, frame.height, frame.format.name)
        if frame_format != self._frame_format:
            self._frame_format = frame_format
            self.colours = read_colour_tags(frame, self._context)
        self.colours = tags_of_later_frame(frame, self.colours)
        try:
            pixels = to_array_as(frame, self.colours, self._encoding)
        except MessageError as error:
            return self._report_lost(frame.pts)._replace(problem=str(error))
        return DecodeResult(
            tag=self._pending_tags.pop(frame.pts),
            stamp_ns=self._take_presentation_stamp(frame.pts),
            frame=pixels,
            is_key_frame=bool(frame.key_frame),
            is_corrupt=bool(frame.is_corrupt),
        )

    def _report_lost(self, serial: int) -> DecodeResult:
        del self._pending_stamps_ns[serial]
        problem = BEFORE_KEY_FRAME if self._awaits_first_key_frame else DAMAGED
        return DecodeResult(self._pending_tags.pop(serial), None, problem=problem)

    def _report_lost_up_to(self, last_serial: int) -> list[DecodeResult]:
        return [self._report_lost(serial) for serial in list(self._pending_tags) if serial <= last_serial]

    def _take_presentation_stamp(self, serial: int) -> int:
        """Give a frame the earliest stamp among the pending packets near its own, which gets its stamp in exchange.

        A driver that stamps packets as they arrive stamps B frames in decoding order. The exchange puts those stamps
        in presentation order, and changes nothing where they are in that order already.
        """
        stamps = self._pending_stamps_ns
        reach = _MAX_REORDER_PACKETS if self.reorders else 0
        earliest = min((other for other in stamps if abs(other - serial) <= reach), key=stamps.__getitem__)
        stamps[earliest], stamps[serial] = stamps[serial], stamps[earliest]
        return stamps.pop(serial)
