"""A video file as frames at their times."""

import contextlib
import functools
import itertools
from collections.abc import Collection, Generator, Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.part import WHOLE, Part
from uw_enhance_ros.media.video import container as files
from uw_enhance_ros.media.video import pictures
from uw_enhance_ros.media.video.damage import Damage, Gaps
from uw_enhance_ros.media.video.decoding import Decoding
from uw_enhance_ros.messages.video.colours import colours_of, to_array

USUAL_RATE = Fraction(30)
_INTERLEAVING = 2.0  # Seconds by which sound may be stored apart from its picture
_PROBED = 100  # Packets


class Shot(NamedTuple):
    time: float  # Seconds
    frame: Array


class Carried(NamedTuple):
    """A packet of another stream. It outlives its container, so it must not be asked for that stream."""

    stream: int
    packet: Any


class Extent(NamedTuple):
    frames: int
    seconds: float
    bytes: int  # Of the picture alone


class Video:
    """`rate` is the usual one, and `pixel_aspect` that of the upright frames. Raises MediaError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.deinterlaced = False
        with files.opened(path) as container:
            self.rate = _rate(container)
        with files.opened(path) as container:
            stream = files.main_stream(container)
            if not stream.codec_context or not (first := next(self._decoded(container, WHOLE, 0, Damage()), None)):
                raise files.unreadable(path)
            self.codec, self.pixels = stream.codec_context.name, first[1].width * first[1].height
            self.colours = colours_of(first[1], stream.codec_context)
            self._orientation = pictures.orientation(container, stream, first[1])
            aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
            self.pixel_aspect = Fraction(aspect) ** (-1 if self._orientation[0, 1] else 1)

    @functools.cached_property
    def extent(self) -> Extent:
        """Only MP4 states it reliably, so another file is read through."""
        with files.opened(self.path) as container:
            stream = files.main_stream(container)
            bit_rate = stream.codec_context.bit_rate
            if files.is_mp4(container) and stream.frames and stream.duration and bit_rate:
                duration = files.seconds(stream, stream.duration)
                return Extent(stream.frames, duration, round(bit_rate * duration / 8))
            count, last, size = 0, 0.0, 0
            for packet, time in self._video_packets(container):
                count, last, size = count + 1, max(last, time), size + packet.size
            return Extent(count, last + 1 / self.rate, size)

    def keeps_its_rate(self) -> bool:
        """Whether every frame has a place of its own on the grid of `rate`. Reads the whole file."""
        with files.opened(self.path) as container:
            places = np.sort([time * float(self.rate) for _, time in self._video_packets(container)])
        return bool(np.abs(places - places.round()).max() < 0.2 and (np.diff(places) > 0.5).all())

    def frames(self) -> Generator[Array, None, None]:
        with contextlib.closing(self.read()) as shots:
            yield from (shot.frame for shot in shots)

    def read(
        self, part: Part = WHOLE, *, others: Collection[int] = (), damage: Damage | None = None, slack: float = 0
    ) -> Generator[Any, None, None]:
        """The `Shot`s of a part, and between them what is `Carried` of the `others` streams.

        What is lost is counted in `damage`. Where that saves decoding, it starts up to `slack` seconds early.
        """
        with files.opened(self.path) as container:
            for item in self._decoded(container, part, slack, damage or Damage(), others):
                if not isinstance(item, Carried):
                    item = Shot(item[0], pictures.upright(to_array(item[1], self.colours), self._orientation))
                yield item

    def _video_packets(self, container: Any) -> Iterator[tuple[Any, float]]:
        clock, index = files.Clock(container, float(1 / self.rate)), files.main_stream(container).index
        return ((packet, clock.place(packet)) for packet in files.demuxed(container) if packet.stream.index == index)

    def _decoded(
        self, container: Any, part: Part, slack: float, damage: Damage, others: Collection[int] = ()
    ) -> Iterator[Any]:
        stream, interval = files.main_stream(container), float(1 / self.rate)
        clock, gaps = files.Clock(container, interval), Gaps(container, stream, interval, part, damage)
        decoding, deinterlacer = Decoding(container, stream, interval, part, slack, damage), pictures.Deinterlacer()

        def progressive(frames: Iterable[tuple[float, Any]]) -> Iterator[tuple[float, Any]]:
            return itertools.chain.from_iterable(itertools.starmap(deinterlacer.add, frames))

        _seek(container, stream, part.start - _INTERLEAVING, roughly=bool(slack))
        for packet in files.demuxed(container):
            time = clock.place(packet)
            gaps.watch(packet, time)
            if packet.stream.index in others:
                if time < part.end and (not part.start or time >= part.start):
                    yield Carried(packet.stream.index, packet)
            elif packet.stream.index == stream.index and not decoding.ended:
                yield from progressive(decoding.add(packet, time))
            if decoding.ended and time > part.end + _INTERLEAVING:
                break
        else:
            gaps.finish()
        yield from progressive(decoding.finish())
        yield from deinterlacer.flush()
        self.deinterlaced |= deinterlacer.used


def _seek(container: Any, stream: Any, time: float, *, roughly: bool) -> None:
    """In a file without an index, seeking can land anywhere. Such a file is read up to the place instead."""
    name = container.format.name
    if time > 0 and (files.is_mp4(container) or "matroska" in name or (roughly and name in ("mpegts", "mpeg"))):
        with contextlib.suppress(av.FFmpegError, OverflowError):
            container.seek(int((files.origin(container) + time) / stream.time_base), stream=stream)


def _rate(container: Any) -> Fraction:
    """The stated one, unless the first frames' times contradict it."""
    stream = files.main_stream(container)
    packets = itertools.islice((p for p in files.demuxed(container) if p.stream.index == stream.index), _PROBED)
    times = np.unique([files.seconds(p, t) for p in packets if (t := p.pts if p.dts is None else p.dts) is not None])
    stated = [Fraction(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate and 0 < rate <= 1000]
    if len(times) < 2:
        return stated[0] if stated else USUAL_RATE
    steps = np.sort(np.diff(times))
    measured = float(np.clip(1 / steps[steps < 1.5 * steps[len(steps) * 3 // 4]].mean(), 0.01, 1000))
    return next((rate for rate in stated if abs(rate / measured - 1) < 0.05), Fraction(measured).limit_denominator(100))
