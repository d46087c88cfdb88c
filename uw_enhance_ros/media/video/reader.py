"""Reads a video file as upright BGR frames with their times, as a player would show them.

This module joins the steps of the package: packets are read (`container`), put on one timeline (`timeline`), decoded
(`decoding`), deinterlaced (`deinterlacer`), converted to BGR, and turned upright (`orientation`).
"""

import contextlib
import functools
import itertools
from collections.abc import Collection, Generator, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.time_range import WHOLE_RECORDING, TimeRange
from uw_enhance_ros.media.video import orientation
from uw_enhance_ros.media.video.container import (
    is_matroska,
    is_mp4,
    main_stream,
    opened,
    read_packets,
    start_seconds,
    tags_of,
    to_seconds,
    unreadable_error,
)
from uw_enhance_ros.media.video.damage import DamageCounts, GapDetector
from uw_enhance_ros.media.video.decoding import StreamDecoder, TimedAvFrame
from uw_enhance_ros.media.video.deinterlacer import Deinterlacer
from uw_enhance_ros.media.video.timeline import Timeline
from uw_enhance_ros.messages.fields import MessageError, OverLimitError, check_size
from uw_enhance_ros.messages.video.colours import read_colour_tags, tags_of_later_frame, to_array_as

DEFAULT_FRAME_RATE = Fraction(30)  # Hz, for a video whose frame rate is neither stated nor measurable
_MIN_FRAME_RATE_HZ = 0.01
_MAX_FRAME_RATE_HZ = 1000
_RATE_PROBE_PACKETS = 100
_STATED_RATE_TOLERANCE = 0.05  # The stated frame rate is believed within this fraction of the measured one.
_DROPOUT_FACTOR = 1.5  # An interval that is this many times the upper quartile is left out of the measurement.
_MAX_JITTER_FRAMES = 0.2  # For a frame rate to count as constant
_MAX_INTERLEAVE_S = 2.0  # How far audio may be stored from the picture that it belongs to


class TimedFrame(NamedTuple):
    time: float  # Seconds from the start of the video
    frame: Array  # (height, width, 3) or (height, width), of uint8 or uint16


class TrackPacket(NamedTuple):
    """A packet of audio or subtitles. It outlives its container, so `packet.stream` must not be read."""

    stream_index: int
    packet: Any


class Extent(NamedTuple):
    """How much picture a video file holds."""

    frames: int
    seconds: float
    bytes: int  # Of the video stream alone


class Video:
    """A video file that has been probed. Each read opens it afresh. Raises MediaError if it gives no frame."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.deinterlaced = False  # Whether any read so far has met interlaced frames
        with opened(path) as container:
            self.rate = _frame_rate(container)  # Hz. Where it varies, this is the usual rate.
        with opened(path) as container:
            stream = main_stream(container)
            context = stream.codec_context
            if context and context.width and context.height:
                try:
                    check_size(context.width, context.height)
                except OverLimitError as error:
                    raise MediaError(f"{path}: {error.reason} Scale it down first.") from None
            first = next(self._decode(container, WHOLE_RECORDING, DamageCounts()), None) if context else None
            if not isinstance(first, TimedAvFrame):
                raise unreadable_error(path)
            self.codec = context.name
            self.tags = tags_of(stream) | tags_of(container)
            self.pixels_per_frame = first.frame.width * first.frame.height
            self.colours = read_colour_tags(first.frame, context)
            self._display_matrix = orientation.display_matrix(container, stream, first.frame)
            self._coded_aspect = context.sample_aspect_ratio  # The container's own overrules it.
            self._aspect = Fraction(stream.sample_aspect_ratio or self._coded_aspect or 1)

    @property
    def pixel_aspect(self) -> Fraction:
        """A pixel's width over its height, in the upright frame."""
        return 1 / self._aspect if orientation.swaps_axes(self._display_matrix) else self._aspect

    def describe_by_frame_at(self, seconds: float) -> None:
        """Take `colours`, `pixel_aspect` and `pixels_per_frame` from a later frame. Joined clips may differ in them."""
        with opened(self.path) as container:
            context = main_stream(container).codec_context
            found = next(self._decode(container, TimeRange(seconds), DamageCounts()), None)
            if isinstance(found, TimedAvFrame):
                self.pixels_per_frame = found.frame.width * found.frame.height
                self.colours = read_colour_tags(found.frame, context)
                if context.sample_aspect_ratio != self._coded_aspect:
                    self._aspect = Fraction(context.sample_aspect_ratio or 1)

    @functools.cached_property
    def extent(self) -> Extent:
        """Only an MP4's header states this reliably, so any other file is read through once."""
        with opened(self.path) as container:
            stream = main_stream(container)
            bit_rate = stream.codec_context.bit_rate
            if is_mp4(container) and stream.frames and stream.duration and bit_rate:
                duration = to_seconds(stream, stream.duration)
                return Extent(stream.frames, duration, round(bit_rate * duration / 8))
            count = 0
            size = 0
            last_time = 0.0
            for packet, time in self._timed_video_packets(container):
                count += 1
                size += packet.size
                last_time = max(last_time, time)
            return Extent(count, last_time + 1 / self.rate, size)

    def has_constant_rate(self) -> bool:
        """Tell whether each frame's time is its own whole multiple of 1 / `rate`. This reads the whole file."""
        with opened(self.path) as container:
            positions = np.sort([time * float(self.rate) for _, time in self._timed_video_packets(container)])
        is_on_grid = np.abs(positions - positions.round()).max() < _MAX_JITTER_FRAMES
        return bool(is_on_grid and (np.diff(positions.round()) > 0).all())

    def frames(self) -> Generator[Array, None, None]:
        """Yield all frames, without their times."""
        with contextlib.closing(self.read()) as timed_frames:
            yield from (timed.frame for timed in timed_frames)

    def read(
        self,
        time_range: TimeRange = WHOLE_RECORDING,
        *,
        track_indices: Collection[int] = (),
        damage: DamageCounts | None = None,
        snap_seconds: float = 0,
        deep: bool = False,
        encoding: str = "",
    ) -> Generator[Any, None, None]:
        """Yield a `TimedFrame` for each frame of the range, and a `TrackPacket` for each packet of the chosen tracks.

        `track_indices` are stream indices. Lost frames are counted in `damage`. To save decoding, the frames may start
        up to `snap_seconds` early, at a key frame. With `deep`, video of more than 8 bits gives uint16.
        `encoding` is the ROS encoding of what the video holds, if the user has set one.
        """
        with opened(self.path) as container:
            for item in self._decode(container, time_range, damage or DamageCounts(), track_indices, snap_seconds):
                if isinstance(item, TrackPacket):
                    yield item
                    continue
                try:  # Clips that were joined may each have colour tags of their own.
                    pixels = to_array_as(item.frame, tags_of_later_frame(item.frame, self.colours), encoding, deep=deep)
                except MessageError as error:
                    raise MediaError(f"{self.path}: {error}") from None
                yield TimedFrame(item.time, orientation.upright(pixels, self._display_matrix))

    def _timed_video_packets(self, container: Any) -> Iterator[tuple[Any, float]]:
        timeline = Timeline(container, float(1 / self.rate))
        return ((packet, timeline.retime(packet)) for packet in _video_packets(container))

    def _decode(
        self,
        container: Any,
        time_range: TimeRange,
        damage: DamageCounts,
        track_indices: Collection[int] = (),
        snap_seconds: float = 0,
    ) -> Iterator[TimedAvFrame | TrackPacket]:
        stream = main_stream(container)
        frame_interval = float(1 / self.rate)
        timeline = Timeline(container, frame_interval)
        gap_detector = GapDetector(container, stream, frame_interval, time_range, damage)
        decoder = StreamDecoder(container, stream, frame_interval, time_range, snap_seconds, damage)
        deinterlacer = Deinterlacer()

        _seek(container, stream, time_range.start - _MAX_INTERLEAVE_S, may_be_inexact=snap_seconds > 0)
        for packet in read_packets(container):
            time = timeline.retime(packet)
            gap_detector.watch(packet, time)
            if packet.stream.index in track_indices:
                # A range from 0 keeps the packets before 0 too, since they prime the audio decoder.
                if time < time_range.end and (not time_range.start or time >= time_range.start):
                    yield TrackPacket(packet.stream.index, packet)
            elif packet.stream.index == stream.index and not decoder.reached_end:
                yield from deinterlacer.process(decoder.add(packet, time))
            if decoder.reached_end and time > time_range.end + _MAX_INTERLEAVE_S:
                break
        else:
            gap_detector.finish()
        yield from deinterlacer.process(decoder.finish())
        yield from deinterlacer.flush()
        self.deinterlaced |= deinterlacer.was_used


def _video_packets(container: Any) -> Iterator[Any]:
    index = main_stream(container).index
    return (packet for packet in read_packets(container) if packet.stream.index == index)


def _seek(container: Any, stream: Any, seconds: float, *, may_be_inexact: bool) -> None:
    """Seek where the file has an index. Without one a seek can land anywhere, so the caller reads up to the place."""
    has_index = is_mp4(container) or is_matroska(container)
    is_mpeg_stream = container.format.name in ("mpegts", "mpeg")
    if seconds > 0 and (has_index or (may_be_inexact and is_mpeg_stream)):
        with contextlib.suppress(av.FFmpegError, OverflowError):
            container.seek(int((start_seconds(container) + seconds) / stream.time_base), stream=stream)


def _frame_rate(container: Any) -> Fraction:
    """Return the stated frame rate in Hz, or the one measured on the first packets if they contradict it."""
    stream = main_stream(container)
    times = []
    for packet in itertools.islice(_video_packets(container), _RATE_PROBE_PACKETS):
        ticks = packet.pts if packet.dts is None else packet.dts
        if ticks is not None:
            times.append(to_seconds(packet, ticks))
    candidates = stream.guessed_rate, stream.average_rate
    stated_rates = [Fraction(rate) for rate in candidates if rate and 0 < rate <= _MAX_FRAME_RATE_HZ]
    intervals = np.sort(np.diff(np.unique(times)))
    if not len(intervals):
        return stated_rates[0] if stated_rates else DEFAULT_FRAME_RATE

    upper_quartile = intervals[len(intervals) * 3 // 4]
    mean_interval = intervals[intervals < _DROPOUT_FACTOR * upper_quartile].mean()
    measured = float(np.clip(1 / mean_interval, _MIN_FRAME_RATE_HZ, _MAX_FRAME_RATE_HZ))
    for rate in stated_rates:
        if abs(rate / measured - 1) < _STATED_RATE_TOLERANCE:
            return rate
    return Fraction(measured).limit_denominator(100)
