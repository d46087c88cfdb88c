"""Writes frames at their times: as H.264, or as lossless FFV1 in an AVI."""

import contextlib
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import cv2

from uw_enhance_ros.imaging.arrays import Array, bgr
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.video import WRITTEN
from uw_enhance_ros.media.video.reader import USUAL_RATE, Shot
from uw_enhance_ros.media.video.tracks import Tracks
from uw_enhance_ros.messages.video.colours import Colours, from_array, one_filter
from uw_enhance_ros.messages.video.encoder import CRF

PRESET = "veryfast"
FINEST = 18  # The quantiser below which a budget is left unspent
_TICK = Fraction(1, 120000)  # Exact for the usual rates, those of NTSC too
_AVI_TICK = Fraction(1, 200)  # An AVI has an entry for each tick, whether a frame is due or not.
# Its MP4 muxer would cut off the last frames, unless they come in order and the codec's time base gives their length.
_FFMPEG_4 = av.library_versions["libavformat"] < (59,)
_OF_THE_STORAGE = ("encoder", "major_brand", "minor_version", "compatible_brands", "duration", "rotate")


class Form(NamedTuple):
    rate: Fraction = USUAL_RATE
    steady: bool = False  # Every frame is on the grid of the rate.
    colours: Colours = Colours()
    pixel_aspect: Fraction = Fraction(1)
    crf: int = CRF
    bits_per_pixel: float = 0.0  # A budget, which then stands in for `crf`
    metadata: Mapping[str, str] = {}


def x264_options(form: Form, pixels: int) -> dict[str, str]:
    """Rate control counts frames, not seconds. It has no VBV, with which no two runs would give the same bytes."""
    bits = round(form.bits_per_pixel * pixels * form.rate)
    amount = {"b": str(min(max(bits, 2000), 2**30)), "qmin": str(FINEST)} if bits else {"crf": str(form.crf)}
    return {
        "preset": PRESET,
        # Unless it is independent of the CPU, x264 uses AVX-512 code that reads memory which it has not set.
        "x264-params": "force-cfr=1:cpu-independent=1" + ":bframes=0" * _FFMPEG_4,
        **amount,
        **form.colours.options(),
    }


def write_video(path: Path, items: Iterable[Any], form: Form, tracks: Tracks | None = None) -> int:
    """`items` are `Shot`s, and what is `Carried` of the `tracks`. Returns the number of frames, all of one size."""
    muxer, count = WRITTEN[path.suffix.lower()], 0
    # Phones and cameras keep their model and their place under names such as com.apple.quicktime.model.
    flags = "+faststart" + "+use_metadata_tags" * any("." in key for key in form.metadata)
    options = {"fflags": "+bitexact"} | ({"movflags": flags} if muxer in ("mp4", "mov") else {})
    output: Any = av.open(f"file:{path.absolute()}", "w", muxer, container_options=options)
    try:
        early: list[Any] = []
        picture = None
        for item in items:
            if not isinstance(item, Shot):
                early.append(item)
            else:
                picture = picture or _Picture(output, item.frame, form, tracks)
                output.mux(picture.encode(item))
                count += 1
            while picture and tracks and early:
                output.mux(list(tracks.convert(early.pop(0))))
        if picture:
            output.mux([*picture.flush(), *(tracks.flush() if tracks else ())])
        output.close()
    except BaseException as error:
        with contextlib.suppress(Exception):
            output.close()
        if isinstance(error, av.FFmpegError) and not isinstance(error, OSError):
            other = ".mp4" if muxer == "matroska" else ".mkv"
            raise MediaError(
                f"This video cannot be written as {path.suffix} ({error.strerror}). Try {other}."
            ) from None
        raise
    return count


class _Picture:
    def __init__(self, output: Any, first: Array, form: Form, tracks: Tracks | None) -> None:
        self._lossless, self._colours, self._shape = output.format.name == "avi", form.colours, first.shape[:2]
        self._tick = (1 / form.rate if form.steady else _AVI_TICK) if self._lossless else _TICK
        self._least = 1 if self._lossless else round(Fraction(1, 1000) / _TICK)
        self._next, self._rate, self._aspect = 0, form.rate, form.pixel_aspect
        height, width = (side + side % 2 * (not self._lossless) for side in self._shape)
        self.stream = output.add_stream("ffv1" if self._lossless else "libx264", form.rate)
        context = self.stream.codec_context
        context.width, context.height, context.pix_fmt = width, height, "bgr0" if self._lossless else "yuv420p"
        self.stream.time_base = context.time_base = self._tick
        context.bit_rate, context.thread_type = 0, "SLICE" if self._lossless else "FRAME"
        context.sample_aspect_ratio = form.pixel_aspect
        context.options = {"level": "3"} if self._lossless else x264_options(form, width * height)
        output.metadata.update(_descriptive(form.metadata))
        if tracks:
            tracks.add_to(output)

    def encode(self, shot: Shot) -> Any:
        frame = shot.frame
        if frame.shape[:2] != self._shape:
            frame = cv2.resize(frame, self._shape[::-1], interpolation=cv2.INTER_AREA)
        coded = av.VideoFrame.from_ndarray(bgr(frame), "bgr24") if self._lossless else from_array(frame, self._colours)
        coded.pts, coded.time_base = max(round(shot.time / self._tick), self._next), self._tick
        self._next = coded.pts + self._least
        if self._lossless and self._aspect != 1:  # FFV1 takes it from each frame, where only a filter can put it.
            graph = one_filter(coded, "setsar", f"{self._aspect}:max=65535")
            graph.push(coded)
            coded = graph.pull()
            coded.time_base = self._tick
        return self.stream.encode(coded)

    def flush(self) -> Any:
        packets = self.stream.encode(None)
        if _FFMPEG_4:
            self.stream.codec_context.time_base = 1 / self._rate
        return packets


def _descriptive(metadata: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in metadata.items() if key.lower() not in _OF_THE_STORAGE}
