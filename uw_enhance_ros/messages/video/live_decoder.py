"""Decodes a live video stream, which can be joined at any point and can lose packets.

After a loss the frames keep coming, marked as damaged, since a smeared picture serves a pilot better than a frozen one.
This module decides how long they stay marked, and words the reason for each packet that gives no frame.
"""

import time
from typing import Generic, NamedTuple, TypeVar

from uw_enhance_ros.messages.fields import MessageError, VideoFrame, VideoPacket
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.messages.video.bitstream import Codec
from uw_enhance_ros.messages.video.continuity import ContinuityChecker
from uw_enhance_ros.messages.video.decoder import BEFORE_KEY_FRAME, DAMAGED, DecodeResult, PacketDecoder

Tag = TypeVar("Tag")
# A key frame repairs the picture at once. Periodic intra refresh needs a whole cycle, which is complete at the second
# random access point after the damage.
_ACCESS_POINTS_TO_RECOVER = 2
_KEY_FRAME_ADVICE = "If that takes long, shorten the camera's key frame interval."
_LIVE_WORDING = {
    BEFORE_KEY_FRAME: f"The video was joined midway, and starts at its next key frame. {_KEY_FRAME_ADVICE}",
    DAMAGED: f"Video packets are missing or damaged, and it goes on at its next key frame. {_KEY_FRAME_ADVICE}",
}
_NO_PARAMETER_SETS = (
    "The video's key frames come without its parameter sets. Have the camera repeat its SPS and PPS "
    "(config-interval=-1 in GStreamer), or start it after this node."
)


class _Submitted(NamedTuple):
    """What was known about a packet when it went into the decoder."""

    tag: object
    packet: VideoPacket
    is_intact: bool  # No data is known to be missing in it or just before it.
    is_random_access_point: bool
    losses: int  # The count of losses up to this packet. It reveals a loss whose own packet never gives a frame.


class LiveDecoder(Generic[Tag]):
    """Decodes the stream of one camera."""

    def __init__(self) -> None:
        self._decoder: PacketDecoder[_Submitted] = PacketDecoder()
        self._continuity = ContinuityChecker()
        self._sps = b""
        self._losses_submitted = 0
        self._losses_handled = 0
        self._access_points_until_clean = 0  # Frames are marked as damaged while this is above 0.

    @property
    def pending_packets(self) -> int:
        """The number of packets that have no result yet."""
        return self._decoder.pending_packets

    def decode(
        self, packet: VideoPacket, tag: Tag, *, is_complete: bool = True
    ) -> list[tuple[Tag, VideoFrame | MessageError]]:
        """Take the next packet, and return the frames or errors that are ready, each with its own packet's tag.

        The caller sets `is_complete` to False if it knows that data was lost in this packet or just before it.
        """
        started = time.perf_counter()
        try:
            codec = bitstream.codec_of(packet)
        except MessageError as error:
            return [(tag, error)]
        if codec != self._decoder.codec:
            self._continuity = ContinuityChecker()
        has_nal_units = isinstance(codec, Codec)  # Only H.264 and H.265 are looked into.
        is_intact = (not has_nal_units or self._continuity.follows(packet.data, Codec(codec))) and is_complete
        if not is_intact:
            self._losses_submitted += 1

        results = []
        sps = bitstream.first_sps(packet.data, Codec(codec)) if has_nal_units else b""
        if sps and sps != self._sps:
            self._sps = sps
            if self._decoder.pending_packets:  # FFmpeg would keep its delay even if the camera has dropped B frames.
                results += self._decoder.flush()
        is_random_access_point = bitstream.contents_of(packet).is_random_access_point
        submitted = _Submitted(tag, packet, is_intact, is_random_access_point, self._losses_submitted)
        results += self._decoder.decode(packet, submitted)
        if not results and self._has_no_delay(codec):
            # FFmpeg withholds H.264 frames after a lost key frame, and from 7.1 on, H.265 frames that lack a reference.
            results = self._decoder.abandon_pending()
        decode_seconds = time.perf_counter() - started
        return [(result.tag.tag, self._to_frame_or_error(result, decode_seconds)) for result in results]

    def _has_no_delay(self, codec: Codec | str) -> bool:
        """Tell whether each frame of this stream comes out with its own packet, or else never."""
        sps = self._continuity.sps
        if not sps:
            return False
        if codec == Codec.HEVC:
            return sps.is_consecutive  # In H.265, that means that no frame is reordered.
        return not sps.has_fields and not self._decoder.reorders

    def _to_frame_or_error(self, result: DecodeResult, decode_seconds: float) -> VideoFrame | MessageError:
        submitted: _Submitted = result.tag
        if result.problem == DAMAGED or submitted.losses > self._losses_handled:
            self._access_points_until_clean = _ACCESS_POINTS_TO_RECOVER
            self._losses_handled = max(submitted.losses, self._losses_handled)
        if result.frame is None:
            if result.problem == DAMAGED and isinstance(self._decoder.codec, Codec) and not self._continuity.sps:
                return MessageError(_NO_PARAMETER_SETS)
            return MessageError(_LIVE_WORDING.get(result.problem, result.problem))

        if result.is_corrupt or not submitted.is_intact:
            self._access_points_until_clean = _ACCESS_POINTS_TO_RECOVER
        elif result.is_key_frame:
            self._access_points_until_clean = 0
        elif submitted.is_random_access_point:
            self._access_points_until_clean = max(0, self._access_points_until_clean - 1)
        damaged = self._access_points_until_clean > 0
        codec = str(self._decoder.codec)
        return VideoFrame(submitted.packet.header, codec, result.frame, result.stamp_ns / 1e9, damaged, decode_seconds)
