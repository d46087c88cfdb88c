"""Opens a video file with FFmpeg, and reads its streams, tags and packets. This is the first step of reading a video.

The `container`, `stream` and `packet` arguments are PyAV's objects. They are typed as Any, because their interfaces
differ between the supported versions of PyAV.
"""

import contextlib
import errno
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av

from uw_enhance_ros.imaging import memory
from uw_enhance_ros.media.errors import MediaError

_TEXT_FORMATS = ("tty", "bin", "xbin", "idf", "adf")  # FFmpeg would render these text files as video.
_PLAYLIST_STARTS = (b"#EXTM3U", b"ffconcat", b"v=0")  # HLS, FFmpeg's concat script, and SDP
_SNIFFED_BYTES = 4096
_AV_NOPTS_VALUE = -(2**63)  # FFmpeg's value for an unknown time, which PyAV 8 passes on in place of None
_AMPLE_BYTES = 256 << 20  # More than any sound packet or index needs
_MAX_CONSECUTIVE_ERRORS = 100
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise. Version 19 has no such
# option, and opens the file.
_OPEN_OPTIONS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the file's container. Raises MediaError if it is no video.

    FFmpeg gets an open file and may use no protocol. So neither the file's name nor a playlist in it can make FFmpeg
    read another file or the network.
    """
    with io.FileIO(path) as file:
        # FFmpeg needs the suffix to recognise an elementary stream, such as .h264.
        file.name = "video" + path.suffix.lower() if path.suffix[1:].isalnum() else "video"
        try:
            container = av.open(file, "r", container_options={"protocol_whitelist": "none"}, **_OPEN_OPTIONS)
        except (av.FFmpegError, OSError, ValueError) as error:
            if not isinstance(error, av.FFmpegError) and getattr(error, "errno", 0) == errno.EIO:  # The disk's own
                raise
            _rule_out_lack_of_memory(error)
            raise unreadable_error(path) from None
        with container:
            if container.format.name in _TEXT_FORMATS or not container.streams.video:
                raise MediaError(f"{path} is not a video or image: it holds no pictures.")
            yield container


def unreadable_error(path: Path) -> MediaError:
    """Make the error for a file that gives no frame, with the cause that its first bytes suggest."""
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    is_mp4_without_index = start[4:8] == b"ftyp" and b"mdat" in start and b"moov" not in start
    if is_mp4_without_index:
        return MediaError(
            f"No frame of {path} can be found. If its recording was cut off, the index at its end was never written: "
            "a tool such as untrunc rebuilds that from a whole clip of the same camera."
        )
    if start.lstrip().startswith(_PLAYLIST_STARTS):
        return MediaError(f"{path} is not a video, but refers to others, which are never opened. Give those as inputs.")
    return MediaError(f"{path} is not a video or image that can be read: it is damaged, or of another kind.")


def main_stream(container: Any) -> Any:
    """Choose the widest video stream that can be decoded. A cover picture has no frame rate, and comes last."""
    decodable = [stream for stream in container.streams.video if stream.codec_context]
    if not decodable:
        return max(container.streams.video, key=lambda stream: bool(stream.average_rate))
    return max(decodable, key=lambda stream: (bool(stream.average_rate), stream.codec_context.width))


def tags_of(owner: Any) -> dict[str, str]:
    """Return the metadata of a container or a stream, with U+FFFD in place of bytes that are not UTF-8.

    PyAV 19 gives such bytes as lone surrogates. Those cannot be printed, and would be written back as invalid text.
    """

    def valid(text: str) -> str:
        return text.encode(errors="surrogateescape").decode(errors="replace")

    return {valid(key): valid(value) for key, value in owner.metadata.items()}


def is_mp4(container: Any) -> bool:
    """Tell whether the file is of the ISO base media family, which includes QuickTime."""
    return bool(container.format.name.startswith("mov,"))


def is_matroska(container: Any) -> bool:
    return "matroska" in container.format.name


def start_seconds(container: Any) -> float:
    """Return the time that players show as 0. It is negative in a transport stream whose clock is about to wrap."""
    start = 0 if container.start_time in (None, _AV_NOPTS_VALUE) else container.start_time / av.time_base
    return max(start, 0) if is_mp4(container) or is_matroska(container) else start


def stated_duration_seconds(container: Any) -> float:
    return float((container.duration or 0) / av.time_base)


def to_seconds(owner: Any, ticks: int) -> float:
    """Convert a time in the time base of `owner`, which is a stream or a packet."""
    return float(ticks * owner.time_base.numerator / owner.time_base.denominator)


def _rule_out_lack_of_memory(error: Exception) -> None:
    """FFmpeg also reports a lack of memory where a damaged file states an absurd size."""
    if memory.is_out_of_memory(error):
        memory.require(_AMPLE_BYTES)


def read_packets(container: Any) -> Iterator[Any]:
    """Yield every packet that can be read, of all streams, and carry on after damage."""
    consecutive_errors = 0
    while consecutive_errors < _MAX_CONSECUTIVE_ERRORS:
        try:
            for packet in container.demux():
                if packet.size and packet.time_base:
                    consecutive_errors = 0
                    yield packet
            return
        except (av.FFmpegError, IndexError) as error:  # PyAV raises the latter for a stream that first appears midway.
            _rule_out_lack_of_memory(error)
            consecutive_errors += 1
