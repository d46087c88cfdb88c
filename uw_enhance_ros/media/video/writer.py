"""Writes frames with their times to a video file: as lossless FFV1 in an AVI, and as H.264 in any other container.

The same frames always give the same bytes.
"""

import contextlib
from collections import deque
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av

from uw_enhance_ros.imaging.arrays import Array, bgr
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX
from uw_enhance_ros.media.video.description import STORAGE_TAGS
from uw_enhance_ros.media.video.reader import DEFAULT_FRAME_RATE, TimedFrame, TrackPacket
from uw_enhance_ros.media.video.tracks import Tracks
from uw_enhance_ros.messages.video.colours import ColourTags, from_array
from uw_enhance_ros.messages.video.encoder import DEFAULT_CRF
from uw_enhance_ros.messages.video.libav import rule_out_lack_of_memory, single_filter_graph

_X264_PRESET = "veryfast"
_ENCODER_FRAMES = 16  # Roughly how many frames' worth of memory the encoder takes in one step
_MIN_QUANTISER = 18  # Rather than go below this, the encoder leaves a bit rate unspent.
_MIN_BIT_RATE = 2000  # Bits per second
_MAX_BIT_RATE = 2**30
_H264_TIME_BASE = Fraction(1, 120000)  # It is exact for the usual frame rates, including those of NTSC.
_MIN_H264_FRAME_STEP_S = Fraction(1, 1000)  # Matroska cannot store a smaller one.
_VARIABLE_RATE_AVI_TIME_BASE = Fraction(1, 200)  # It is coarse, because an AVI has an index entry for every tick.
# FFmpeg 4's MP4 muxer cuts off the last frames, unless there are no B frames and the codec's time base is one frame.
_IS_FFMPEG_4 = av.library_versions["libavformat"] < (59,)


class VideoFormat(NamedTuple):
    """How a video is to be encoded and tagged."""

    rate: Fraction = DEFAULT_FRAME_RATE  # Frames per second
    has_constant_rate: bool = False  # Each frame's time is a whole multiple of 1 / rate.
    colours: ColourTags = ColourTags()
    pixel_aspect: Fraction = Fraction(1)
    crf: int = DEFAULT_CRF  # x264's constant rate factor
    bits_per_pixel: float = 0.0  # If it is not 0, it sets an average bit rate in place of `crf`.
    metadata: Mapping[str, str] = {}


def x264_options(video_format: VideoFormat, pixels_per_frame: int) -> dict[str, str]:
    """Choose FFmpeg's options for libx264. They set no VBV limit, with which no two runs would give the same bytes."""
    bit_rate = round(video_format.bits_per_pixel * pixels_per_frame * video_format.rate)
    if bit_rate:
        rate_control = {"b": str(min(max(bit_rate, _MIN_BIT_RATE), _MAX_BIT_RATE)), "qmin": str(_MIN_QUANTISER)}
    else:
        rate_control = {"crf": str(video_format.crf)}
    x264_parameters = [
        "force-cfr=1",  # Rate control counts frames, and not the time between them.
        "cpu-independent=1",  # Otherwise x264 uses AVX-512 code that reads uninitialised memory.
    ]
    if _IS_FFMPEG_4:
        x264_parameters.append("bframes=0")
    return {
        "preset": _X264_PRESET,
        "x264-params": ":".join(x264_parameters),
        **rate_control,
        **video_format.colours.encoder_options(),
    }


def write_video(
    path: Path, items: Iterable[TimedFrame | TrackPacket], video_format: VideoFormat, tracks: Tracks | None = None
) -> int:
    """Write the frames, and the packets of `tracks` between them. Return the number of frames. Raises MediaError.

    The path's suffix chooses the container. All frames must have one size.
    """
    muxer = MUXER_BY_SUFFIX[path.suffix.lower()]
    options = _muxer_options(muxer, video_format.metadata)
    output: Any = av.open(f"file:{path.absolute()}", "w", muxer, container_options=options)
    try:
        frame_count = _mux(output, items, video_format, tracks)
        output.close()
    except BaseException as error:
        with contextlib.suppress(Exception):
            output.close()
        if isinstance(error, av.FFmpegError) and not isinstance(error, OSError | MemoryError):
            alternative = ".mp4" if muxer == "matroska" else ".mkv"
            text = f"This video cannot be written as {path.suffix} ({error.strerror}). Try {alternative}."
            raise MediaError(text) from None
        raise
    return frame_count


def _muxer_options(muxer: str, metadata: Mapping[str, str]) -> dict[str, str]:
    options = {"fflags": "+bitexact"}
    if muxer in ("mp4", "mov"):
        options["movflags"] = "+faststart"
        # Phones and cameras store their model and position under keys such as com.apple.quicktime.model.
        if any("." in key for key in metadata):
            options["movflags"] += "+use_metadata_tags"
    return options


def _mux(
    output: Any, items: Iterable[TimedFrame | TrackPacket], video_format: VideoFormat, tracks: Tracks | None
) -> int:
    """The streams can be created only when the first frame shows the size, so earlier track packets wait for it."""
    encoder = None
    waiting: deque[TrackPacket] = deque()
    frame_count = 0
    for item in items:
        if isinstance(item, TrackPacket):
            waiting.append(item)
        else:
            if not encoder:
                encoder = _FrameEncoder(output, item.frame, video_format)
                tags = {key: value for key, value in video_format.metadata.items() if key.lower() not in STORAGE_TAGS}
                output.metadata.update(tags)
                if tracks:
                    tracks.add_to(output)
            output.mux(encoder.encode(item))
            frame_count += 1
        while encoder and tracks and waiting:
            output.mux(list(tracks.convert(waiting.popleft())))
    if encoder:
        output.mux([*encoder.flush(), *(tracks.flush() if tracks else ())])
    return frame_count


class _FrameEncoder:
    """Adds the video stream to a PyAV container, and encodes frames into its packets."""

    def __init__(self, output: Any, first_frame: Array, video_format: VideoFormat) -> None:
        self._format = video_format
        self._is_lossless = output.format.name == "avi"
        self._height, self._width = first_frame.shape[:2]
        self._min_next_pts = 0
        self._stream = output.add_stream("ffv1" if self._is_lossless else "libx264", video_format.rate)
        context = self._stream.codec_context
        if self._is_lossless:
            self._time_base = 1 / video_format.rate if video_format.has_constant_rate else _VARIABLE_RATE_AVI_TIME_BASE
            self._min_pts_step = 1
            context.width = self._width
            context.height = self._height
            context.pix_fmt = "bgr0"
            context.thread_type = "SLICE"
            context.options = {"level": "3"}  # This version of FFV1 has slices.
        else:
            self._time_base = _H264_TIME_BASE
            self._min_pts_step = round(_MIN_H264_FRAME_STEP_S / _H264_TIME_BASE)
            context.width = self._width + self._width % 2  # 4:2:0 needs even sides.
            context.height = self._height + self._height % 2
            context.pix_fmt = "yuv420p"
            context.thread_type = "FRAME"
            context.options = x264_options(video_format, context.width * context.height)
        self._stream.time_base = context.time_base = self._time_base
        context.bit_rate = 0  # PyAV's default would override the options.
        context.sample_aspect_ratio = video_format.pixel_aspect

    def encode(self, timed_frame: TimedFrame) -> Any:
        time, frame = timed_frame
        if self._is_lossless:
            av_frame = av.VideoFrame.from_ndarray(bgr(frame), "bgr24")
        else:
            av_frame = from_array(frame, self._format.colours)
        av_frame.pts = max(round(time / self._time_base), self._min_next_pts)
        av_frame.time_base = self._time_base
        self._min_next_pts = av_frame.pts + self._min_pts_step
        if self._is_lossless and self._format.pixel_aspect != 1:
            # FFV1 takes the pixel aspect ratio from each frame, where PyAV can set it only through a filter.
            graph = single_filter_graph(av_frame, "setsar", f"{self._format.pixel_aspect}:max=65535")
            graph.push(av_frame)
            av_frame = graph.pull()
            av_frame.time_base = self._time_base
        return self._encode(av_frame)

    def flush(self) -> Any:
        packets = self._encode(None)
        if _IS_FFMPEG_4:
            self._stream.codec_context.time_base = 1 / self._format.rate
        return packets

    def _encode(self, av_frame: Any) -> Any:
        try:
            return self._stream.encode(av_frame)
        except av.FFmpegError as error:
            rule_out_lack_of_memory(error, self._width * self._height, _ENCODER_FRAMES)
            raise
