"""Encodes a live stream within a bit rate, at whatever pace its frames come."""

import math
import os
from collections import deque
from fractions import Fraction
from typing import Any

import av

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.messages.video.colours import Colours, from_array

KEY_INTERVAL = 0.5  # Seconds
_BUFFER = 0.25  # Seconds of the bit rate that a key frame may take
_MOST_OWED = 0.5  # Seconds of the bit rate that may be sent ahead, before frames are left out
_SLACK = 1.05  # x264 spends all of the bit rate, so without this a debt would never be paid.
_USUAL_PACE, _PACE_TOLERANCE = 30.0, 0.04
_PACE_WINDOW, _PAUSE = 3.0, 1.5  # Seconds
_DROPOUT, _QUICKER, _LATEST = 5, 1.5, 7  # Usual gaps; times the pace; frames that show such a rise
_MOST_THREADS = 4
_STARVED = 3  # Seconds through which frames were left out again and again
_OPTIONS = {
    "preset": "superfast",  # For 2 ms more than ultrafast at 720p, it gains 3 dB.
    "tune": "zerolatency",
    "profile": "baseline",  # What BlueOS announces to Cockpit's browser, whatever the stream is
    "forced-idr": "1",
    "x264-params": "keyint=infinite:scenecut=0",
}


class LiveEncoder:
    """H.264 in Annex B form. Each key frame carries the parameters that a decoder needs."""

    def __init__(self) -> None:
        self._context: Any = None
        self._form: tuple[int, ...] = ()
        self._times: deque[float] = deque()
        self._pace, self._count, self._key_at, self._paid_until = _USUAL_PACE, 0, -math.inf, -math.inf
        self._short_since = self._short_at = -math.inf  # The first and the last of a run of frames left out
        self._rate, self.size = 0.0, (0, 0)

    def is_starved(self, seconds: float) -> bool:
        """Whether it has lately had to leave frames out, for longer than after a change of scene or pace."""
        return seconds < self._short_at + _PAUSE and self._short_at > self._short_since + _STARVED

    def encode(self, frame: Array, seconds: float, bitrate: int, rate: float = 0.0) -> bytes:
        """Empty if the frame has to be left out to keep to `bitrate`. `seconds` must not go back.

        `rate` is the limit that the caller keeps the frames to, if any.
        """
        if rate != self._rate:
            self._rate, self._pace, self._form = rate, min(rate or math.inf, _USUAL_PACE), ()
            self._times.clear()
        if (pace := self._measure(seconds)) > _QUICKER * self._pace:
            self._form = ()
        if self._paid_until > seconds + _MOST_OWED:
            self._short_since = self._short_since if seconds < self._short_at + _PAUSE else seconds
            self._short_at = seconds
            return b""
        picture = from_array(frame, Colours())
        key, form = seconds + 0.5 / pace > self._key_at + KEY_INTERVAL, (picture.width, picture.height, bitrate)
        try:
            # x264 shares the bits out by the pace that it was opened with.
            if form != self._form or (key and abs(pace / self._pace - 1) > _PACE_TOLERANCE):
                self._context = None
                self._context, self._form, self._pace, key = _opened(*form, pace), form, pace, True
            picture.pts, picture.time_base = self._count, self._context.time_base
            if key:
                picture.pict_type, self._key_at = av.video.frame.PictureType.I, seconds
            data = b"".join(map(bytes, self._context.encode(picture)))
        except (av.FFmpegError, ValueError) as error:
            self._form = ()
            raise MessageError(
                f"{picture.width} x {picture.height} cannot be encoded as H.264 ({error}). Lower width, and check "
                "that PyAV's FFmpeg has libx264."
            ) from None
        self._count, self.size = self._count + 1, form[:2]
        self._paid_until = max(self._paid_until, seconds - _BUFFER) + 8 * len(data) / (_SLACK * bitrate)
        return data

    def _measure(self, seconds: float) -> float:
        """Frames a second. A pace that is too low overspends, so a dropout and a slower past are forgotten."""
        times = self._times
        usual = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 2 else _PAUSE
        if times and seconds - times[-1] > min(max(_BUFFER, _DROPOUT * usual), _PAUSE):
            times.clear()
        times.append(seconds)
        quicker = len(times) > _LATEST and _QUICKER * (seconds - times[-_LATEST]) < usual * (_LATEST - 1)
        while seconds - times[0] > _PACE_WINDOW or (quicker and len(times) > _LATEST):
            times.popleft()
        span = seconds - times[0]
        return (len(times) - 1) / span if span > _BUFFER else self._pace


def _opened(width: int, height: int, bitrate: int, pace: float) -> Any:
    context: Any = av.CodecContext.create("libx264", "w")
    context.width, context.height, context.pix_fmt, context.bit_rate = width, height, "yuv420p", bitrate
    context.framerate = Fraction(round(100 * pace), 100)
    context.time_base = 1 / context.framerate
    context.thread_count = min(os.cpu_count() or 1, _MOST_THREADS)
    limits = {"maxrate": str(bitrate), "bufsize": str(round(bitrate * max(_BUFFER, 1 / pace)))}
    context.options = {**_OPTIONS, **Colours().options(), **limits}
    return context
