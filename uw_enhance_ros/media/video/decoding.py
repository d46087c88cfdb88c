"""A video stream's packets as frames at their times."""

import math
from collections.abc import Iterator
from typing import Any

import av

from uw_enhance_ros.media.part import Part
from uw_enhance_ros.media.video.container import seconds
from uw_enhance_ros.media.video.damage import Damage
from uw_enhance_ros.messages.video.decoder import limit

_NO_TIMES_OF_SHOWING = ("avi", "h264", "hevc", "m4v", "mpegvideo")
_LEAST_STEP = 0.001  # Seconds. Matroska has no finer ones.
_MOST_HELD = 600  # Packets


class Decoding:
    """Gives the frames of `part`. Before it, only what follows the last key frame is decoded.

    If that key frame is at most `slack` seconds early, the part begins there.
    """

    def __init__(self, container: Any, stream: Any, interval: float, part: Part, slack: float, damage: Damage) -> None:
        self._stream, self._interval, self._part, self._slack, self._damage = stream, interval, part, slack, damage
        self._context = stream.codec_context
        limit(self._context)
        self._in_order = container.format.name in _NO_TIMES_OF_SHOWING
        self._held: list[tuple[Any, float]] = []
        self._lag: int | None = None
        self._last = -math.inf
        self._pending: tuple[float, Any] | None = None
        self._errors = self._owed = 0
        self._fields = False
        self.ended = False

    def add(self, packet: Any, time: float) -> Iterator[tuple[float, Any]]:
        if self._in_order:
            packet.pts, time = packet.dts, seconds(packet, packet.dts)
        early = time < self._part.start and self._part.start > 0
        if early and packet.is_keyframe:
            self._held.clear()
        self._held.append((packet, time))
        if not early or len(self._held) > _MOST_HELD:
            yield from self._release()

    def finish(self) -> Iterator[tuple[float, Any]]:
        if not self.ended:
            yield from self._release()
            yield from self._decode(None)
            yield from self._settle(math.inf)
        # These two drop frames without a word. Others have packets that are not meant to give one, as fields are.
        silent = self._context.name in ("h264", "hevc") and not self._fields
        self._damage.undecodable += max(self._errors, self._owed * silent)

    def _release(self) -> Iterator[tuple[float, Any]]:
        held, self._held = self._held, []
        if self._slack and held and 0 < self._part.start - held[0][1] <= self._slack:
            self._part = self._part._replace(start=held[0][1])
        self._slack = 0
        for packet, time in held:
            wanted = self._part.holds(time) and not getattr(packet, "is_discard", False)
            self._owed += wanted
            yield from self._decode(packet, wanted)

    def _decode(self, packet: Any, wanted: bool = False) -> Iterator[tuple[float, Any]]:
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            self._errors += wanted
            return
        for frame in frames:
            time = self._time_of(frame)
            yield from self._settle(time)
            self._pending = time, frame

    def _settle(self, following: float) -> Iterator[tuple[float, Any]]:
        """A frame waits for the next, which shows whether its time is a wild one."""
        if self._pending:
            (time, frame), self._pending = self._pending, None
            if self._last < following < time:
                time = following - min(self._interval, (following - self._last) / 2)
            self._last = time = max(time, self._last + _LEAST_STEP)
            self.ended |= time >= self._part.end
            if self._part.holds(time):
                self._owed -= 1
                self._fields |= bool(frame.interlaced_frame)
                self._damage.patched += frame.is_corrupt
                yield time, frame

    def _time_of(self, frame: Any) -> float:
        ticks = frame.pts
        if self._in_order:  # A frame then has the time of the packet that brought it out, less the decoder's delay.
            if self._lag is None:
                self._lag = 0 if None in (frame.dts, frame.pts) else frame.dts - frame.pts
            ticks = None if frame.dts is None else frame.dts - self._lag
        if ticks is None:
            return max(self._pending[0], self._last) + self._interval if self._pending else 0.0
        return seconds(self._stream, ticks)
