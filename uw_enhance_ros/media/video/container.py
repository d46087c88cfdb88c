"""Opens a video as the one file that it is, and gives its packets on one unbroken clock."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av

from uw_enhance_ros.media.errors import MediaError

_TEXT = ("tty", "bin", "xbin", "idf", "adf")  # FFmpeg would draw these.
_UNKNOWN = -(2**63)  # FFmpeg's own mark, which PyAV 8 passes on
_MOST_ERRORS = 100  # In a row
_STEP_BACK, _LEAP = 0.1, 3600.0  # Seconds beyond which the clock was set, or two recordings were joined
_APART = 1.0  # Seconds by which sound and picture may differ at a splice
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise. Version 19 has no such
# option, and opens the file.
_OPEN_OPTIONS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """FFmpeg gets an open file and no protocol, so neither a name nor a playlist can lead it elsewhere."""
    with io.FileIO(path) as file:
        file.name = "video" + path.suffix.lower() * path.suffix[1:].isalnum()  # Bare streams are known by their suffix.
        try:
            container = av.open(file, "r", container_options={"protocol_whitelist": "none"}, **_OPEN_OPTIONS)
        except (av.FFmpegError, OSError, ValueError):
            raise unreadable(path) from None
        with container:
            if container.format.name in _TEXT or not container.streams.video:
                raise MediaError(f"{path} is not a video or image: it holds no pictures.")
            yield container


def unreadable(path: Path) -> MediaError:
    with path.open("rb") as file:
        start = file.read(4096)
    if start[4:8] == b"ftyp" and b"mdat" in start and b"moov" not in start:
        return MediaError(
            f"No frame of {path} can be found. If its recording was cut off, the index at its end was never written: "
            "a tool such as untrunc rebuilds that from a whole clip of the same camera."
        )
    if start.lstrip().startswith((b"#EXTM3U", b"ffconcat", b"v=0")):
        return MediaError(f"{path} is not a video, but refers to others, which are never opened. Give those as inputs.")
    return MediaError(f"{path} is not a video or image that can be read: it is damaged, or of another kind.")


def main_stream(container: Any) -> Any:
    """Not the cover picture, which has no rate."""
    decodable = [stream for stream in container.streams.video if stream.codec_context] or container.streams.video
    return max(decodable, key=lambda s: (bool(s.average_rate), s.codec_context and s.codec_context.width))


def tags_of(owner: Any) -> dict[str, str]:
    """The metadata of a container or a stream, with U+FFFD in place of bytes that are not UTF-8.

    PyAV 19 gives such bytes as lone surrogates. Those cannot be printed, and would be written back as invalid text.
    """

    def valid(text: str) -> str:
        return text.encode(errors="surrogateescape").decode(errors="replace")

    return {valid(key): valid(value) for key, value in owner.metadata.items()}


def is_mp4(container: Any) -> bool:
    return bool(container.format.name.startswith("mov,"))


def origin(container: Any) -> float:
    """The time that players show as 0. It is negative where a transport stream's clock is about to wrap."""
    start = 0 if container.start_time in (None, _UNKNOWN) else container.start_time / 1e6
    return max(start, 0) if is_mp4(container) or "matroska" in container.format.name else start


def seconds(item: Any, ticks: int) -> float:
    return float(ticks * item.time_base.numerator / item.time_base.denominator)


def demuxed(container: Any) -> Iterator[Any]:
    """Every packet that can be read, past any damage."""
    errors = 0
    while errors < _MOST_ERRORS:
        try:
            for packet in container.demux():
                if packet.size and packet.time_base:
                    errors = 0
                    yield packet
            return
        except (av.FFmpegError, IndexError):  # PyAV raises the latter for a stream that appears midway.
            errors += 1


class Clock:
    """Gives packets times that start at 0 and never go back. A dropout stays, but a splice is closed."""

    def __init__(self, container: Any, interval: float) -> None:
        self._interval, self._stated = interval, (container.duration or 0) / 1e6
        self._latest_offset = self._first_offset = -origin(container)
        self._streams: dict[int, tuple[float, float]] = {}  # The offset, and the last packet's time with it

    def place(self, packet: Any) -> float:
        """Shifts its times, and returns the time of showing."""
        offset, last = self._streams.get(packet.stream.index, (self._first_offset, None))
        usual = self._interval if packet.stream.type == "video" else seconds(packet, packet.duration or 0)
        due = 0 if last is None else last + usual
        if packet.dts is None and packet.pts is None:
            packet.dts = round((due - offset) / packet.time_base)
        if packet.dts is not None and packet.stream.type in ("video", "audio"):  # Only these times are in order.
            time = seconds(packet, packet.dts)
            step = 0 if last is None else time + offset - last
            if step < -_STEP_BACK or (step > _LEAP and time + offset > self._stated):
                # Sound and picture stay in step if they cross a splice with the same offset.
                shared = offset != self._latest_offset and abs(time + self._latest_offset - due) < _APART
                offset = self._latest_offset = self._latest_offset if shared else due - time
            self._streams[packet.stream.index] = offset, time + offset
        shift = round(offset / packet.time_base)
        packet.pts = (packet.dts if packet.pts is None else packet.pts) + shift
        packet.dts = None if packet.dts is None else packet.dts + shift
        return seconds(packet, packet.pts)
