"""Counts the frames that a video has lost, and takes no dropout or odd header for damage."""

import math
from typing import Any

from uw_enhance_ros.media.part import Part
from uw_enhance_ros.media.video.container import is_mp4, origin, seconds

_OVERHEADS = {"matroska,webm": 256, "mpegts": 4096}  # Bytes between two frames that need no explaining
_FLAGGED_EARLY = 3  # Packets by which a transport stream's report of a loss can precede it


class Damage:
    def __init__(self) -> None:
        self.undecodable = 0
        self.missing = 0  # By the times around a stretch that cannot be read, and at a cut end
        self.patched = 0

    def sentence(self, name: str) -> str:
        lost = self.undecodable + self.missing
        facts = [f"{'about ' * bool(self.missing)}{lost} frames could not be decoded, and are left out"] * bool(lost)
        facts += [f"{self.patched} frames have flaws that the decoder patched"] * bool(self.patched)
        return f"{name} is damaged or cut short: {'; '.join(facts)}." if facts else ""


class Gaps:
    """Watches the packets go by. Time that is skipped counts as lost only where bytes are skipped too."""

    def __init__(self, container: Any, stream: Any, interval: float, part: Part, damage: Damage) -> None:
        self._container, self._stream, self._interval = container, stream, interval
        self._part, self._damage = part, damage
        self._matroska = "matroska" in container.format.name
        self._overhead = _OVERHEADS.get(container.format.name, math.inf)
        self._position = self._bytes = self._broken = 0
        self._count = 0
        self._due = self._video_end = self._end = 0.0

    def watch(self, packet: Any, time: float) -> None:
        end = time + max(seconds(packet, packet.duration or 0), self._interval)
        if packet.stream.index == self._stream.index:
            # Frames are shown out of order, and only Matroska does not store when each is to be decoded.
            due = time if self._matroska or packet.dts is None else seconds(packet, packet.dts)
            skipped = (packet.pos or 0) - self._position > 1.15 * self._bytes + self._overhead
            if self._count and (skipped or self._broken) and not is_mp4(self._container):
                self._lose(self._due, due)
            self._position, self._bytes = packet.pos or 0, 0
            self._broken = _FLAGGED_EARLY if packet.is_corrupt else max(self._broken - 1, 0)
            self._due = max(self._due, due + self._interval)
            self._count, self._video_end = self._count + 1, max(self._video_end, end)
        self._bytes, self._end = self._bytes + packet.size, max(self._end, end)

    def finish(self) -> None:
        """At the file's end: is that earlier than its header says? A length that FFmpeg has guessed says nothing."""
        container, stream = self._container, self._stream
        if container.format.name == "avi":
            self._lose(self._video_end, seconds(stream, stream.frames))
        elif is_mp4(container) and self._count < stream.frames:
            stated = seconds(stream, (stream.start_time or 0) + (stream.duration or 0)) - origin(container)
            self._lose(self._video_end + self._interval / 4, stated)
        elif self._matroska and stream.duration is None:
            stated = (container.duration or 0) / 1e6 - origin(container)
            if stated > self._end + 3 * self._interval:
                self._lose(self._video_end, stated)

    def _lose(self, start: float, end: float) -> None:
        self._damage.missing += max(
            round((min(end, self._part.end) - max(start, self._part.start)) / self._interval), 0
        )
