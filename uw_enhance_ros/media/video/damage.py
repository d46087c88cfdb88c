"""Counts the frames that a damaged video file has lost, for the warning at the end of a run.

A gap in time alone is no damage, since a camera may have paused or dropped frames. It counts only where the demuxer has
also skipped bytes or flagged corruption, or where the file ends earlier than its header says.
"""

import math
from dataclasses import dataclass
from typing import Any

from uw_enhance_ros.media.time_range import TimeRange
from uw_enhance_ros.media.video.container import (
    is_matroska,
    is_mp4,
    start_seconds,
    stated_duration_seconds,
    to_seconds,
)

# A container may add this fixed amount and this factor to the payload between two frames. More means skipped bytes.
_OVERHEAD_BYTES_BY_FORMAT = {"matroska,webm": 256, "mpegts": 4096}
_OVERHEAD_FACTOR = 1.15
_CORRUPT_FLAG_REACH_PACKETS = 3  # In a transport stream, the flag for a loss can come so many packets before the gap.
_MATROSKA_END_TOLERANCE_FRAMES = 3
_MP4_END_TOLERANCE_FRAMES = 0.25


@dataclass
class DamageCounts:
    """The counts of frames, which the reader fills in as it goes."""

    undecodable: int = 0  # Their packets were read, but gave no frame.
    missing: int = 0  # Their packets are gone, so this count is estimated from the times.
    concealed: int = 0  # They were decoded, but the decoder had to conceal errors in them.

    def warning(self, name: str) -> str:
        """Word a warning about the file of this name, or return "" if it is intact."""
        facts = []
        lost = self.undecodable + self.missing
        if lost:
            count = f"about {lost}" if self.missing else str(lost)
            facts.append(f"{count} frames could not be decoded, and are left out")
        if self.concealed:
            facts.append(f"{self.concealed} frames have flaws that the decoder patched")
        return f"{name} is damaged or cut short: {'; '.join(facts)}." if facts else ""


class GapDetector:
    """Watches the packets of a PyAV container, and adds to `damage.missing` the range's frames that are gone."""

    def __init__(
        self, container: Any, stream: Any, frame_interval: float, time_range: TimeRange, damage: DamageCounts
    ) -> None:
        self._container = container
        self._stream = stream
        self._frame_interval = frame_interval  # Seconds
        self._time_range = time_range
        self._damage = damage
        self._is_matroska = is_matroska(container)
        self._is_mp4 = is_mp4(container)
        self._overhead_bytes = _OVERHEAD_BYTES_BY_FORMAT.get(container.format.name, math.inf)
        self._video_packets = 0
        self._last_position = 0  # The file offset of the last video packet
        self._payload_bytes = 0  # Of all packets from that one on
        self._suspect_packets = 0  # How many more video packets a corrupt flag casts doubt on
        # These are times in seconds.
        self._next_frame_due = 0.0
        self._video_end = 0.0
        self._end_of_all_streams = 0.0

    def watch(self, packet: Any, time: float) -> None:
        """Take the next packet of any stream, with its presentation time in seconds."""
        end = time + max(to_seconds(packet, packet.duration or 0), self._frame_interval)
        if packet.stream.index == self._stream.index:
            self._watch_video(packet, time)
            self._video_end = max(self._video_end, end)
        self._payload_bytes += packet.size
        self._end_of_all_streams = max(self._end_of_all_streams, end)

    def _watch_video(self, packet: Any, time: float) -> None:
        # Presentation times are out of order, so the decoding time is used. Matroska does not store that.
        if packet.dts is not None and not self._is_matroska:
            time = to_seconds(packet, packet.dts)
        position = packet.pos or 0
        bytes_skipped = position - self._last_position > _OVERHEAD_FACTOR * self._payload_bytes + self._overhead_bytes
        # An MP4 is read by its index, so none of its packets can be skipped.
        if self._video_packets and (bytes_skipped or self._suspect_packets) and not self._is_mp4:
            self._count_missing(self._next_frame_due, time)
        self._video_packets += 1
        self._last_position = position
        self._payload_bytes = 0
        self._suspect_packets = _CORRUPT_FLAG_REACH_PACKETS if packet.is_corrupt else max(self._suspect_packets - 1, 0)
        self._next_frame_due = max(self._next_frame_due, time + self._frame_interval)

    def finish(self) -> None:
        """At the end of the file, compare its length with its header. A length that FFmpeg only guessed is ignored."""
        container, stream = self._container, self._stream
        if container.format.name == "avi":
            self._count_missing(self._video_end, to_seconds(stream, stream.frames))
        elif self._is_mp4 and self._video_packets < stream.frames:
            stated_end = to_seconds(stream, (stream.start_time or 0) + (stream.duration or 0))
            actual_end = self._video_end + _MP4_END_TOLERANCE_FRAMES * self._frame_interval
            self._count_missing(actual_end, stated_end - start_seconds(container))
        elif self._is_matroska and stream.duration is None:  # FFmpeg sets the stream's duration only when it guesses.
            stated_end = stated_duration_seconds(container) - start_seconds(container)
            if stated_end > self._end_of_all_streams + _MATROSKA_END_TOLERANCE_FRAMES * self._frame_interval:
                self._count_missing(self._video_end, stated_end)

    def _count_missing(self, start: float, end: float) -> None:
        overlap = min(end, self._time_range.end) - max(start, self._time_range.start)
        self._damage.missing += max(round(overlap / self._frame_interval), 0)
