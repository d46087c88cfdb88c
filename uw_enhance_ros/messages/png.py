"""A PNG's chunks. libpng writes to the terminal about each one that it dislikes."""

import struct
import zlib
from collections.abc import Iterator

from uw_enhance_ros.messages.fields import Bytes

START = b"\x89PNG\r\n\x1a\n"
_NEEDED = (b"IHDR", b"PLTE", b"IDAT", b"IEND")


def overruns(data: Bytes) -> bool:
    """Whether a chunk claims more than there is. OpenCV would first fill that much memory, which takes seconds."""
    return any(end > len(data) for _, _, end in _chunks(data))


def bare(data: Bytes) -> bytes:
    """The file with only the chunks that make its pixels; or nothing, if one of those is damaged or missing."""
    view, kept = memoryview(data), []
    for name, start, end in _chunks(data):
        if name in _NEEDED:
            if end > len(data) or zlib.crc32(view[start + 4 : end - 4]) != int.from_bytes(view[end - 4 : end], "big"):
                return b""
            kept.append(view[start:end])
        if name == b"IEND":
            return b"".join([START, *kept])
    return b""


def _chunks(data: Bytes) -> Iterator[tuple[bytes, int, int]]:
    """The name, the start and the end of each."""
    at, name = len(START), b""
    while at + 8 <= len(data) and name != b"IEND":
        length, name = struct.unpack_from(">I4s", data, at)
        yield name, at, at + 12 + length
        at += 12 + length
