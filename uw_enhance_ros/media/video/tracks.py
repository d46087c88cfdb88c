"""Takes a video's sound and subtitles across to another file."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from uw_enhance_ros.media.video import container as files
from uw_enhance_ros.media.video.reader import Carried

_GAP = 0.1  # Seconds
_TRIED = 200  # Packets
_MOST_CHANNELS = 64
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)


class Tracks:
    """An open container's streams beside its picture, from `start` seconds on. `notes` says what cannot stay."""

    def __init__(self, source: Any, path: Path, muxer: str, start: float) -> None:
        self.notes: list[str] = []
        self.streams: dict[int, bool] = {}  # Whether each is copied, or else is sound that becomes AAC
        self._source, self._path, self._start = source, path, start
        self._targets: dict[int, _Copy | _Aac] = {}
        self.metadata, main = files.tags_of(source), files.main_stream(source)
        for stream in source.streams:
            if stream.index != main.index:
                self._choose(stream, muxer)

    def _choose(self, stream: Any, muxer: str) -> None:
        codec = stream.codec_context and stream.type in ("audio", "subtitle") and stream.codec_context.name
        if codec and stream.type == "audio" and not _is_playable(stream.codec_context):
            self.notes.append(f"The sound of track {stream.index} is left out: it is empty, or its header is damaged.")
            return
        fits = codec and _fits(self._path, stream.index, muxer)
        # These muxers count samples, and would close a dropout.
        counted = fits and stream.type == "audio" and (muxer == "avi" or (muxer != "matroska" and "pcm" in str(codec)))
        gaps = counted and _has_gaps(self._path, stream.index)
        if fits and not gaps:
            self.streams[stream.index] = True
        elif codec and stream.type == "audio":
            self.streams[stream.index] = False
            what = f"{codec} sound" + " with gaps" * bool(gaps)
            self.notes.append(f"This kind of file cannot hold {what}, so that is converted to AAC.")
        elif "timecode" in stream.metadata:  # The muxer makes such a track of this tag.
            self.metadata.update({} if self._start else {"timecode": files.tags_of(stream)["timecode"]})
        else:
            name = files.tags_of(stream).get("handler_name", "").strip() or codec or f"number {stream.index}"
            cure = " An output of the input's kind may hold it." * bool(codec)
            self.notes.append(f"The {stream.type} track ({name}) is not copied.{cure}")

    def add_to(self, output: Any) -> None:
        for index, copied in self.streams.items():
            stream = self._source.streams[index]
            target = self._targets[index] = (_Copy if copied else _Aac)(output, stream)
            tags = files.tags_of(stream)
            target.stream.metadata.update({k: v for k, v in tags.items() if k in ("language", "title")})

    def convert(self, carried: Carried) -> Iterator[Any]:
        index, packet = carried
        shift = round(self._start / packet.time_base)
        packet.pts, packet.dts = packet.pts - shift, None if packet.dts is None else packet.dts - shift
        return self._targets[index].convert(packet)

    def flush(self) -> Iterator[Any]:
        for target in self._targets.values():
            if isinstance(target, _Aac):
                yield from target.stream.encode(None)


class _Copy:
    def __init__(self, output: Any, source: Any) -> None:
        new = hasattr(output, "add_stream_from_template")
        self.stream = output.add_stream_from_template(source) if new else output.add_stream(template=source)
        self._last: int | None = None

    def convert(self, packet: Any) -> Iterator[Any]:
        packet.dts = packet.pts if packet.dts is None else packet.dts
        if self._last is not None and packet.dts <= self._last:  # Muxers take no step back.
            packet.pts = packet.dts = self._last + max(round(Fraction(1, 1000) / packet.time_base), 1)
        self._last, packet.stream = packet.dts, self.stream
        yield packet


class _Aac:
    """The encoder counts samples, so a dropout is filled with silence."""

    def __init__(self, output: Any, source: Any) -> None:
        self._rate = source.codec_context.sample_rate if source.codec_context.sample_rate in _AAC_RATES else 48000
        self._layout = "mono" if source.codec_context.channels == 1 else "stereo"
        self.stream = output.add_stream("aac", self._rate)
        self.stream.codec_context.layout = self._layout
        self._resampler = av.AudioResampler("fltp", self._layout, self._rate)
        self._decoder, self._samples = source.codec_context, 0

    def convert(self, packet: Any) -> Iterator[Any]:
        while (lacking := round(files.seconds(packet, packet.pts) * self._rate) - self._samples) > self._rate // 25:
            silence = av.AudioFrame("fltp", self._layout, min(lacking, self._rate))
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            yield from self._encoded(silence)
        with contextlib.suppress(av.FFmpegError, ValueError):  # Damage leaves a gap, as a dropout does.
            for frame in self._decoder.decode(packet):
                frame.pts = None
                converted = self._resampler.resample(frame)
                for each in converted if isinstance(converted, list) else filter(None, [converted]):
                    yield from self._encoded(each)

    def _encoded(self, frame: Any) -> Iterator[Any]:
        frame.sample_rate, frame.pts, frame.time_base = self._rate, self._samples, Fraction(1, self._rate)
        self._samples += frame.samples
        yield from self.stream.encode(frame)


def _is_playable(sound: Any) -> bool:
    """A muxer takes any header, and players then refuse the whole file."""
    return bool(sound.sample_rate > 0 and 0 < sound.channels <= _MOST_CHANNELS)


def _fits(path: Path, index: int, muxer: str) -> bool:
    """Only the muxer knows."""
    try:
        with files.opened(path) as source, av.open(io.BytesIO(), "w", muxer) as trial:
            copy, clock = _Copy(trial, source.streams[index]), files.Clock(source, 0)
            trial.start_encoding()
            for packet in itertools.islice(files.demuxed(source), _TRIED):
                if packet.stream.index == index:
                    clock.place(packet)
                    trial.mux(list(copy.convert(packet)))
    except (av.FFmpegError, ValueError):
        return False
    return True


def _has_gaps(path: Path, index: int) -> bool:
    with files.opened(path) as source:
        clock, due = files.Clock(source, 0), 0.0
        for packet in files.demuxed(source):
            if packet.stream.index == index:
                if (time := clock.place(packet)) > due + _GAP and packet.duration:
                    return True
                due = time + files.seconds(packet, packet.duration or 0)
    return False
