"""Carries a video's audio, subtitles, telemetry and tags over to the enhanced file.

A track is copied packet by packet if the output's format can hold it. Other audio is transcoded to AAC, and any other
track is left out, with a note for the user. The `source`, `output`, `stream` and `packet` arguments are PyAV's objects.
"""

import contextlib
import io
import itertools
import math
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from uw_enhance_ros.media.video.container import main_stream, opened, read_packets, tags_of, to_seconds
from uw_enhance_ros.media.video.reader import TrackPacket
from uw_enhance_ros.media.video.timeline import Timeline

_COPIED_STREAM_TAGS = ("language", "title")
_TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d):(\d+)")  # With dropped frames, the last colon is a semicolon.
_TRIAL_PACKETS = 200  # So many packets of the file are read to try a muxer out.
_MIN_DROPOUT_S = 0.1
_MIN_DTS_STEP_S = Fraction(1, 1000)
_MAX_AUDIO_CHANNELS = 64
_AAC_SAMPLE_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_DEFAULT_SAMPLE_RATE_HZ = 48000
_AAC_SAMPLE_FORMAT = "fltp"
_MAX_AUDIO_LAG_S = Fraction(1, 25)  # Transcoded audio that falls further behind its packets' times gets silence.


class Tracks:
    """All streams of the open container `source` except its picture, on their way to a file of FFmpeg's `muxer`.

    `path` is the source's file. `start` is the time in seconds that becomes 0 in the output.
    """

    def __init__(self, source: Any, path: Path, muxer: str, start: float) -> None:
        self.metadata = tags_of(source)  # For the output's container
        self.notes: list[str] = []  # For the user, on each track that is converted or left out
        self.streams: dict[int, type[_Copier | _AacTranscoder]] = {}  # How each kept stream is carried, by its index
        self._source = source
        self._path = path
        self._start = start
        self._converters: dict[int, _Copier | _AacTranscoder] = {}
        picture_index = main_stream(source).index
        for stream in source.streams:
            if stream.index != picture_index:
                self._plan(stream, muxer)
        if start and "timecode" in self.metadata:
            self._shift_timecode(Fraction(main_stream(source).average_rate or 0))

    def _shift_timecode(self, frame_rate: Fraction) -> None:
        fields = _TIMECODE.fullmatch(self.metadata.pop("timecode"))
        if not (fields and round(frame_rate)):
            self.notes.append(
                "The timecode is left out, since only one without dropped frames can be moved to --start."
            )
            return
        hours, minutes, seconds, frames = map(int, fields.groups())
        frames += (3600 * hours + 60 * minutes + seconds) * round(frame_rate) + math.ceil(
            round(self._start * frame_rate, 3)
        )
        seconds, frames = divmod(frames, round(frame_rate))
        self.metadata["timecode"] = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{frames:02}"

    def _plan(self, stream: Any, muxer: str) -> None:
        has_codec = stream.type in ("audio", "subtitle") and stream.codec_context
        codec = stream.codec_context.name if has_codec else ""
        tags = tags_of(stream)
        if codec and stream.type == "audio":
            self._plan_audio(stream, codec, muxer)
        elif codec and _muxer_accepts(self._path, stream.index, muxer):
            self.streams[stream.index] = _Copier
        elif "timecode" in tags:
            self.metadata["timecode"] = tags["timecode"]  # The muxer makes a timecode track from this tag.
        elif stream.type == "data" and _is_telemetry(tags) and _muxer_accepts(self._path, stream.index, muxer):
            self.streams[stream.index] = _Copier
        else:
            name = tags.get("handler_name", "").strip() or codec or f"number {stream.index}"
            advice = " An output of the input's kind may hold it." if codec else ""
            self.notes.append(f"The {stream.type} track ({name}) is not copied.{advice}")

    def _plan_audio(self, stream: Any, codec: str, muxer: str) -> None:
        context = stream.codec_context
        # A muxer would accept a nonsensical header, and players would then refuse the whole file.
        if not (context.sample_rate > 0 and 0 < context.channels <= _MAX_AUDIO_CHANNELS):
            self.notes.append(f"The sound of track {stream.index} is left out: it is empty, or its header is damaged.")
            return
        # These muxers time audio by counting samples, so they would close a dropout and lose the sync.
        counts_samples = muxer == "avi" or (muxer != "matroska" and "pcm" in codec)
        if not _muxer_accepts(self._path, stream.index, muxer):
            obstacle = f"{codec} sound"
        elif counts_samples and _has_dropouts(self._path, stream.index):
            obstacle = f"{codec} sound with gaps"
        else:
            self.streams[stream.index] = _Copier
            return
        self.streams[stream.index] = _AacTranscoder
        self.notes.append(f"This kind of file cannot hold {obstacle}, so that is converted to AAC.")

    def add_to(self, output: Any) -> None:
        """Create the kept streams in the output container."""
        for index, converter_class in self.streams.items():
            stream = self._source.streams[index]
            converter = converter_class(output, stream)
            tags = {key: value for key, value in tags_of(stream).items() if key in _COPIED_STREAM_TAGS}
            converter.stream.metadata.update(tags)
            self._converters[index] = converter

    def convert(self, track_packet: TrackPacket) -> Iterator[Any]:
        """Turn a packet of the source into packets for the output."""
        index, packet = track_packet
        shift = round(self._start / packet.time_base)
        packet.pts -= shift
        if packet.dts is not None:
            packet.dts -= shift
        return self._converters[index].convert(packet)

    def flush(self) -> Iterator[Any]:
        """Yield the packets that the AAC encoders still hold."""
        for converter in self._converters.values():
            if isinstance(converter, _AacTranscoder):
                yield from converter.stream.encode(None)


class _Copier:
    """Passes a stream's packets to a new `stream` of the output without decoding them."""

    def __init__(self, output: Any, source_stream: Any) -> None:
        if hasattr(output, "add_stream_from_template"):
            self.stream = output.add_stream_from_template(source_stream)
        else:  # Older versions of PyAV
            self.stream = output.add_stream(template=source_stream)
        self._last_dts: int | None = None

    def convert(self, packet: Any) -> Iterator[Any]:
        if packet.dts is None:
            packet.dts = packet.pts
        if self._last_dts is not None and packet.dts <= self._last_dts:  # Muxers refuse a dts that does not rise.
            packet.pts = packet.dts = self._last_dts + max(round(_MIN_DTS_STEP_S / packet.time_base), 1)
        self._last_dts = packet.dts
        packet.stream = self.stream
        yield packet


class _AacTranscoder:
    """Re-encodes audio into a new `stream` of the output. The encoder counts samples, so dropouts become silence."""

    def __init__(self, output: Any, source_stream: Any) -> None:
        self._decoder = source_stream.codec_context
        source_rate = self._decoder.sample_rate
        self._sample_rate = source_rate if source_rate in _AAC_SAMPLE_RATES_HZ else _DEFAULT_SAMPLE_RATE_HZ
        self._layout = "mono" if self._decoder.channels == 1 else "stereo"
        self._resampler = av.AudioResampler(_AAC_SAMPLE_FORMAT, self._layout, self._sample_rate)
        self._samples_written = 0
        self.stream = output.add_stream("aac", self._sample_rate)
        self.stream.codec_context.layout = self._layout

    def convert(self, packet: Any) -> Iterator[Any]:
        first_sample = round(to_seconds(packet, packet.pts) * self._sample_rate)
        while first_sample - self._samples_written > _MAX_AUDIO_LAG_S * self._sample_rate:
            samples = min(first_sample - self._samples_written, self._sample_rate)  # At most a second at a time
            silence = av.AudioFrame(_AAC_SAMPLE_FORMAT, self._layout, samples)
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            yield from self._encode(silence)
        with contextlib.suppress(av.FFmpegError, ValueError):  # A damaged packet leaves a gap, as a dropout does.
            for frame in self._decoder.decode(packet):
                for resampled in self._resample(frame):
                    yield from self._encode(resampled)

    def _resample(self, frame: Any) -> list[Any]:
        frame.pts = None
        resampled = self._resampler.resample(frame)
        if isinstance(resampled, list):
            return resampled
        return [resampled] if resampled else []  # PyAV 8 returns one frame or None.

    def _encode(self, frame: Any) -> Iterator[Any]:
        frame.sample_rate = self._sample_rate
        frame.pts = self._samples_written
        frame.time_base = Fraction(1, self._sample_rate)
        self._samples_written += frame.samples
        yield from self.stream.encode(frame)


def _is_telemetry(tags: dict[str, str]) -> bool:
    """GoPro's GPMF track is the one kind of data that FFmpeg's muxers write so that its readers find it again."""
    return "GoPro MET" in tags.get("handler_name", "")


def _muxer_accepts(path: Path, stream_index: int, muxer: str) -> bool:
    """Find out whether the muxer can hold a stream, by copying its first packets into a file in memory."""
    try:
        with opened(path) as source, av.open(io.BytesIO(), "w", muxer) as trial:
            copier = _Copier(trial, source.streams[stream_index])
            timeline = Timeline(source, frame_interval=0)
            trial.start_encoding()
            for packet in itertools.islice(read_packets(source), _TRIAL_PACKETS):
                if packet.stream.index == stream_index:
                    timeline.retime(packet)
                    trial.mux(list(copier.convert(packet)))
    except (av.FFmpegError, ValueError, TypeError, AttributeError):  # An old PyAV cannot copy a data stream.
        return False
    return True


def _has_dropouts(path: Path, stream_index: int) -> bool:
    with opened(path) as source:
        timeline = Timeline(source, frame_interval=0)
        expected_time = 0.0
        for packet in read_packets(source):
            if packet.stream.index == stream_index:
                time = timeline.retime(packet)
                if time > expected_time + _MIN_DROPOUT_S and packet.duration:
                    return True
                expected_time = time + to_seconds(packet, packet.duration or 0)
    return False
