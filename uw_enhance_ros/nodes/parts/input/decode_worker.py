"""Decodes a live video stream in a worker thread.

Each frame of a video depends on those before it. So unlike raw frames, packets cannot simply be dropped in favour of
the newest: every packet is decoded, in order, or else decoding resumes at a random access point (a key frame).
"""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.fields import MessageError, VideoFrame, VideoPacket
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.nodes.parts.diagnostics.findings import REPORT_INTERVAL_S, Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import WINDOW_REPORTS, FrameCount, FrameStatistics
from uw_enhance_ros.nodes.parts.worker import WorkerGroup

if TYPE_CHECKING:
    from uw_enhance_ros.messages.video.live_decoder import LiveDecoder

DAMAGED_VIDEO_WARNING = (
    "Video packets were lost or damaged, so the picture is smeared until the next key frame. Check the link from "
    "the camera, or lower its bit rate."
)
_OVERLOAD_WARNING = "Decoding cannot keep up, and skips to key frames. Lower the camera's resolution or rate."
_MAX_QUEUED_PACKETS = 256
_MAX_DELAY_S = 0.5  # When a packet has waited longer than this, decoding skips to the next key frame.


class _Job(NamedTuple):
    packet: VideoPacket
    contents: bitstream.PacketContents
    is_intact: bool
    context: Any
    arrival_s: float


class DecodeWorker:
    """Decodes one camera's packets. It counts the frames that it receives and those that it skips in `statistics`.

    The worker thread calls `on_result` for each frame, with the `context` of its packet and either the decoded frame or
    the error. With `never_skip`, as in a replay, it falls behind instead of skipping to a key frame.
    """

    def __init__(
        self,
        workers: WorkerGroup,
        statistics: FrameStatistics,
        on_result: Callable[[Any, VideoFrame | MessageError], None],
        *,
        never_skip: bool = False,
    ) -> None:
        video.require_pyav()
        self._statistics = statistics
        self._on_result = on_result
        self._never_skip = never_skip
        self._decoder: LiveDecoder[Any] | None = None
        self._decoder_ready_s = 0.0
        self._is_skipping = False
        # Without a flag, the key frames of some codecs cannot be told, and skipping would never end.
        self._has_seen_key_frame = False
        self._last_skip_s = -math.inf
        self._worker = workers.start("decoding", self._decode, _MAX_QUEUED_PACKETS)
        self._worker.submit(None)  # This has the thread load FFmpeg now, which takes too long for the executor.

    def submit(self, packet: VideoPacket, context: Any = None, *, is_intact: bool = True) -> None:
        """Queue a packet. `is_intact` is false if data is known to have been lost within it or before it."""
        try:
            contents = bitstream.contents_of(packet)
        except MessageError:  # Count it as a frame. The decoder will say what is wrong with it.
            contents = bitstream.PacketContents(has_picture=True, is_random_access_point=False)
        if contents.has_picture:
            self._statistics.count(FrameCount.RECEIVED)
        if self._worker.submit(_Job(packet, contents, is_intact, context, time.monotonic())):
            self._statistics.count(FrameCount.DROPPED)

    @property
    def queue_length(self) -> int:
        """The number of packets that wait to be decoded."""
        return self._worker.queue_length

    def close(self) -> None:
        """End the thread. The frames that were queued or still inside the decoder count as dropped."""
        dropped = self._worker.close()
        if self._decoder:
            dropped += self._decoder.pending_packets
        self._statistics.count(FrameCount.DROPPED, dropped)

    def findings(self) -> list[Finding]:
        has_skipped_recently = time.monotonic() < self._last_skip_s + WINDOW_REPORTS * REPORT_INTERVAL_S
        return [Finding(Level.WARN, _OVERLOAD_WARNING)] if has_skipped_recently else []

    def _decode(self, job: _Job | None) -> None:
        if self._decoder is None:
            from uw_enhance_ros.messages.video.live_decoder import LiveDecoder

            self._decoder = LiveDecoder()
            self._decoder_ready_s = time.monotonic()
        if job is None:
            return
        self._has_seen_key_frame |= job.contents.is_random_access_point
        if job.contents.has_picture:
            # The time that it took to load FFmpeg does not count as delay.
            delay_s = time.monotonic() - max(job.arrival_s, self._decoder_ready_s)
            is_late = delay_s > _MAX_DELAY_S and self._has_seen_key_frame and not self._never_skip
            self._is_skipping = (is_late or self._is_skipping) and not job.contents.is_random_access_point
            if self._is_skipping:
                self._last_skip_s = time.monotonic()
                self._statistics.count(FrameCount.DROPPED)
                return
        for context, result in self._decoder.decode(job.packet, job.context, is_complete=job.is_intact):
            self._on_result(context, result)
