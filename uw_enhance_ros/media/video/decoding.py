"""Decodes the packets of a video file's picture into PyAV frames, each with a trustworthy presentation time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import av

from uw_enhance_ros.media.time_range import TimeRange
from uw_enhance_ros.media.video.container import to_seconds
from uw_enhance_ros.media.video.damage import DamageCounts
from uw_enhance_ros.messages.video.libav import configure_decoder, rule_out_lack_of_memory

_FORMATS_WITHOUT_PTS = ("avi", "h264", "hevc", "m4v", "mpegvideo")  # These store only the decoding order.
_CODECS_THAT_DROP_SILENTLY = ("h264", "hevc")
_MIN_FRAME_STEP_S = 0.001  # Matroska cannot store a smaller one.
_MAX_PREROLL_PACKETS = 600


class TimedAvFrame(NamedTuple):
    time: float  # Seconds from the start of the video
    frame: Any  # An av.VideoFrame


class _TimedPacket(NamedTuple):
    time: float
    packet: Any


class StreamDecoder:
    """Yields the frames of `time_range`, at times that always rise, and counts in `damage` those that fail.

    Of the packets before the range, only those from the last key frame on (the pre-roll) are decoded. If that key frame
    is at most `snap_seconds` early, the range is taken to begin there. `frame_interval` is in seconds too.
    """

    def __init__(
        self,
        container: Any,
        stream: Any,
        frame_interval: float,
        time_range: TimeRange,
        snap_seconds: float,
        damage: DamageCounts,
    ) -> None:
        self.reached_end = False  # A frame beyond the range has been seen.
        self._stream = stream
        self._frame_interval = frame_interval
        self._time_range = time_range
        self._snap_seconds = snap_seconds
        self._damage = damage
        self._context = stream.codec_context
        configure_decoder(self._context)
        self._lacks_pts = container.format.name in _FORMATS_WITHOUT_PTS
        self._decoder_delay_ticks: int | None = None
        self._queue: list[_TimedPacket] = []
        self._held_frame: TimedAvFrame | None = None
        self._last_time = -math.inf
        self._decode_errors = 0
        self._frames_outstanding = 0  # The range's packets so far, less its frames so far
        self._is_interlaced = False

    def add(self, packet: Any, time: float) -> Iterator[TimedAvFrame]:
        """Take the next packet with its presentation time in seconds, and yield the frames that are ready."""
        if self._lacks_pts:
            packet.pts = packet.dts
            time = to_seconds(packet, packet.dts)
        is_preroll = self._time_range.start > 0 and time < self._time_range.start
        if is_preroll and packet.is_keyframe:
            self._queue.clear()
        self._queue.append(_TimedPacket(time, packet))
        if not is_preroll or len(self._queue) > _MAX_PREROLL_PACKETS:
            yield from self._decode_queue()

    def finish(self) -> Iterator[TimedAvFrame]:
        """Yield the remaining frames, and complete the count of damage."""
        if not self.reached_end:
            yield from self._decode_queue()
            yield from self._decode(None)
            yield from self._release_held_frame(next_time=math.inf)
        # With other codecs, and with fields, a packet without a frame of its own is normal.
        expects_frame_per_packet = self._context.name in _CODECS_THAT_DROP_SILENTLY and not self._is_interlaced
        silently_dropped = self._frames_outstanding if expects_frame_per_packet else 0
        self._damage.undecodable += max(self._decode_errors, silently_dropped)

    def _decode_queue(self) -> Iterator[TimedAvFrame]:
        queue, self._queue = self._queue, []
        if queue and 0 < self._time_range.start - queue[0].time <= self._snap_seconds:
            self._time_range = self._time_range._replace(start=queue[0].time)
        self._snap_seconds = 0
        for time, packet in queue:
            # An MP4's edit list marks packets that are to be decoded but not shown. Old PyAV lacks the attribute.
            is_wanted = self._time_range.contains(time) and not getattr(packet, "is_discard", False)
            if is_wanted:
                self._frames_outstanding += 1
            yield from self._decode(packet, is_wanted)

    def _decode(self, packet: Any, is_wanted: bool = False) -> Iterator[TimedAvFrame]:
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError as error:
            rule_out_lack_of_memory(error, self._context.width * self._context.height, frames=2)
            if is_wanted:
                self._decode_errors += 1
            return
        for frame in frames:
            time = self._presentation_time(frame)
            yield from self._release_held_frame(next_time=time)
            self._held_frame = TimedAvFrame(time, frame)

    def _release_held_frame(self, next_time: float) -> Iterator[TimedAvFrame]:
        """Each frame is held until the next one's time is known, since that shows whether its own is an outlier."""
        if not self._held_frame:
            return
        time, frame = self._held_frame
        self._held_frame = None
        if self._last_time < next_time < time:
            time = next_time - min(self._frame_interval, (next_time - self._last_time) / 2)
        time = max(time, self._last_time + _MIN_FRAME_STEP_S)
        self._last_time = time
        if time >= self._time_range.end:
            self.reached_end = True
        if self._time_range.contains(time):
            self._frames_outstanding -= 1
            self._is_interlaced |= bool(frame.interlaced_frame)
            if frame.is_corrupt:
                self._damage.concealed += 1
            yield TimedAvFrame(time, frame)

    def _presentation_time(self, frame: Any) -> float:
        ticks = frame.pts
        if self._lacks_pts:
            # A frame's dts is that of the packet which brought it out. Less the decoder's delay, that is its time.
            if self._decoder_delay_ticks is None:
                self._decoder_delay_ticks = 0 if None in (frame.dts, frame.pts) else frame.dts - frame.pts
            ticks = None if frame.dts is None else frame.dts - self._decoder_delay_ticks
        if ticks is not None:
            return to_seconds(self._stream, ticks)
        if self._held_frame:
            return max(self._held_frame.time, self._last_time) + self._frame_interval
        return 0.0
