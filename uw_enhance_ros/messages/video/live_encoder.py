"""Encodes live frames as H.264 for a pilot's ground station, within a bit rate, at whatever rate the frames come.

x264 divides the bit rate by the frame rate that it was opened with, and counts its key frame interval in frames. A
camera's rate varies, so this module measures it and reopens x264 when it changes, and it asks for key frames by the
clock. A leaky bucket drops frames where x264 still exceeds the bit rate.

The parameter sets depend on nothing but the picture's size, because a recorder such as GStreamer's matroskamux ends
when they change. They state a frame rate and a level. So x264 is always told the same frame rate, with the bit rate
scaled to match, and the level is chosen here.
"""

import math
import os
from collections import deque
from fractions import Fraction
from typing import Any

import av

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.messages.video.colours import ColourTags, from_array

_KEY_FRAME_INTERVAL_S = 0.5
_MAX_THREADS = 4
_MAX_X264_BITRATE = 2_000_000_000  # FFmpeg's option takes no more than 31 bits.
_X264_OPTIONS = {
    "preset": "superfast",  # At 720p it takes 2 ms more than ultrafast, and gains 3 dB.
    "tune": "zerolatency",
    "profile": "baseline",  # BlueOS announces this profile to Cockpit's browser, whatever the stream is.
    "forced-idr": "1",
    "x264-params": "keyint=infinite:scenecut=0:stitchable=1",
}
# Bit/s for each pixel of the picture, where the bit rate is left to the encoder. At 30 Hz that is 0.25 bits a pixel.
_AUTOMATIC_BITRATE_PER_PIXEL = 7.5
_MIN_AUTOMATIC_BITRATE = 1_000_000
# Levels of H.264, each with the largest frame that it allows at 60 Hz, in macroblocks of 16 x 16 pixels (table A-1)
_LEVELS = {"3.1": 1800, "3.2": 3600, "4.2": 8704, "5.1": 16384, "5.2": 34560, "6.2": math.inf}

# The leaky bucket. Its amounts of data are given as the seconds that they take at the bit rate.
_VBV_BUFFER_S = 0.25  # x264's buffer, which limits the size of a key frame
_MAX_BACKLOG_S = 0.5  # Frames are dropped while more than this has been sent ahead of the bit rate.
_DRAIN_FACTOR = 1.05  # x264 uses all of the bit rate, so the bucket must drain faster or a backlog would never shrink.
_DROP_RUN_GAP_S = 1.5  # Dropped frames that are closer together than this belong to one run.
_STARVED_AFTER_S = 3.0  # A run of this length is no longer explained by a change of scene or of frame rate.

# The measurement of the frame rate
_DEFAULT_FRAME_RATE_HZ = 30.0
_FRAME_RATE_TOLERANCE = 0.04  # A larger relative change reopens x264 at the next key frame.
_SPEED_UP_FACTOR = 1.5  # A rise by this factor reopens x264 at once.
_SPEED_UP_FRAMES = 7  # So many frames are enough to show such a rise.
_MAX_WINDOW_S = 3.0
_MIN_WINDOW_S = 0.25
_DROPOUT_INTERVALS = 5  # A gap of so many frame intervals is a dropout, within the next two limits.
_MIN_DROPOUT_S = 0.25
_MAX_FRAME_INTERVAL_S = 1.5


def automatic_bitrate(width: int, height: int) -> int:
    """Return the bit rate, in bit/s, that keeps a camera's detail in a picture of this size."""
    return max(round(_AUTOMATIC_BITRATE_PER_PIXEL * width * height), _MIN_AUTOMATIC_BITRATE)


class LiveEncoder:
    """Gives H.264 in Annex B form. Each key frame carries the parameter sets, so that a viewer can start there."""

    def __init__(self) -> None:
        self.size = (0, 0)  # The width and height of the last encoded frame
        self._context: Any = None
        self._context_format: tuple[int, ...] = ()  # The width, height and bit rate. An empty tuple reopens x264.
        self._context_frame_rate = _DEFAULT_FRAME_RATE_HZ
        self._rate_limit = 0.0
        self._meter = _FrameRateMeter()
        self._frame_count = 0
        # These are times in seconds, on the caller's clock.
        self._last_key_frame_at = -math.inf
        self._bucket_empty_at = -math.inf
        self._first_drop_at = -math.inf  # Of the latest run of dropped frames
        self._last_drop_at = -math.inf

    def is_starved(self, seconds: float) -> bool:
        """Tell whether, at this time, frames have been dropped for so long that the bit rate must be too low."""
        is_dropping = seconds < self._last_drop_at + _DROP_RUN_GAP_S
        return is_dropping and self._last_drop_at > self._first_drop_at + _STARVED_AFTER_S

    def encode(self, frame: Array, seconds: float, bitrate: int, rate: float = 0.0) -> bytes:
        """Encode a BGR or mono frame, or return no bytes if it has to be dropped. Raises MessageError.

        `seconds` is the frame's time, and must not go back. `bitrate` is in bits per second, or 0 to suit the frame's
        size. `rate` is the frame rate in Hz to which the caller limits the frames, or 0.
        """
        height, width = frame.shape[:2]
        bitrate = bitrate or automatic_bitrate(width, height)
        if rate != self._rate_limit:
            self._rate_limit = rate
            self._context_frame_rate = min(rate or math.inf, _DEFAULT_FRAME_RATE_HZ)
            self._context_format = ()
            self._meter = _FrameRateMeter()
        frame_rate = self._meter.measure(seconds) or self._context_frame_rate
        if frame_rate > _SPEED_UP_FACTOR * self._context_frame_rate:
            self._context_format = ()
        if self._bucket_empty_at > seconds + _MAX_BACKLOG_S:
            if seconds >= self._last_drop_at + _DROP_RUN_GAP_S:
                self._first_drop_at = seconds
            self._last_drop_at = seconds
            return b""

        picture = from_array(frame, ColourTags())
        try:
            data = self._encode_picture(picture, seconds, bitrate, frame_rate)
        except (av.FFmpegError, ValueError) as error:
            self._context_format = ()
            raise MessageError(
                f"{picture.width} x {picture.height} cannot be encoded as H.264 ({error}). Lower width, and check "
                "that PyAV's FFmpeg has libx264."
            ) from None
        self._frame_count += 1
        self.size = picture.width, picture.height
        drain_seconds = 8 * len(data) / (_DRAIN_FACTOR * bitrate)
        self._bucket_empty_at = max(self._bucket_empty_at, seconds - _VBV_BUFFER_S) + drain_seconds
        return data

    def _encode_picture(self, picture: Any, seconds: float, bitrate: int, frame_rate: float) -> bytes:
        # Half a frame interval is added so that the key frame is the frame nearest to the time when one is due.
        is_key_frame = seconds + 0.5 / frame_rate > self._last_key_frame_at + _KEY_FRAME_INTERVAL_S
        rate_has_changed = abs(frame_rate / self._context_frame_rate - 1) > _FRAME_RATE_TOLERANCE
        context_format = (picture.width, picture.height, bitrate)
        if context_format != self._context_format or (is_key_frame and rate_has_changed):
            # x264 never touches much of what it allocates. That costs nothing on fresh pages, but does on used ones.
            self._context = None
            allocator.release_kept_frames()
            self._context = _create_context(*context_format, frame_rate)
            self._context_format = context_format
            self._context_frame_rate = frame_rate
            is_key_frame = True
        picture.pts = self._frame_count
        picture.time_base = self._context.time_base
        if is_key_frame:
            picture.pict_type = av.video.frame.PictureType.I
            self._last_key_frame_at = seconds
        return b"".join(map(bytes, self._context.encode(picture)))


class _FrameRateMeter:
    """Averages the frame rate over a sliding window.

    An estimate that is too low makes x264 exceed the bit rate. So the window forgets what came before a dropout, and
    what came before a sharp rise.
    """

    def __init__(self) -> None:
        self._times: deque[float] = deque()

    def measure(self, seconds: float) -> float | None:
        """Take the next frame's time. Return the rate in Hz, or None while the window is too short."""
        times = self._times
        mean_interval = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 2 else _MAX_FRAME_INTERVAL_S
        dropout_threshold = min(max(_MIN_DROPOUT_S, _DROPOUT_INTERVALS * mean_interval), _MAX_FRAME_INTERVAL_S)
        if times and seconds - times[-1] > dropout_threshold:
            times.clear()
        times.append(seconds)

        if len(times) > _SPEED_UP_FRAMES:
            recent_span = seconds - times[-_SPEED_UP_FRAMES]
            if _SPEED_UP_FACTOR * recent_span < mean_interval * (_SPEED_UP_FRAMES - 1):
                while len(times) > _SPEED_UP_FRAMES:
                    times.popleft()
        while seconds - times[0] > _MAX_WINDOW_S:
            times.popleft()
        span = seconds - times[0]
        return (len(times) - 1) / span if span > _MIN_WINDOW_S else None


def _create_context(width: int, height: int, bitrate: int, frame_rate: float) -> Any:
    context: Any = av.CodecContext.create("libx264", "w")
    context.width = width
    context.height = height
    context.pix_fmt = "yuv420p"
    scaled_bitrate = min(round(bitrate * _DEFAULT_FRAME_RATE_HZ / frame_rate), _MAX_X264_BITRATE)
    context.bit_rate = scaled_bitrate
    context.framerate = Fraction(_DEFAULT_FRAME_RATE_HZ)
    context.time_base = 1 / context.framerate
    context.thread_count = min(os.cpu_count() or 1, _MAX_THREADS)
    buffer_bits = round(bitrate * max(_VBV_BUFFER_S, 1 / frame_rate))
    macroblocks = math.ceil(width / 16) * math.ceil(height / 16)
    level = next(level for level, most in _LEVELS.items() if macroblocks <= most)
    limits = {"maxrate": str(scaled_bitrate), "bufsize": str(buffer_bits), "level": level}
    context.options = {**_X264_OPTIONS, **ColourTags().encoder_options(), **limits}
    return context
