"""Checks the chunks of a PNG before OpenCV decodes it (PNG specification, section 5, "Datastream structure").

libpng writes a line to the terminal for each chunk that it dislikes, which would flood the log of a live stream.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.fields import Bytes

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CRITICAL_CHUNK_TYPES = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
# A chunk consists of its data's length, its type, its data, and a CRC of the type and the data.
_CHUNK_HEADER = struct.Struct(">I4s")
_LENGTH_BYTES = 4
_CRC_BYTES = 4


class _Chunk(NamedTuple):
    type: bytes
    start: int  # The offset of its length field
    end: int  # The offset after its CRC, according to its length field


def stated_size(data: Bytes) -> tuple[int, int] | None:
    """Return the width and height, or None if IHDR does not come first. Raises struct.error if IHDR is cut short."""
    body = len(SIGNATURE) + _CHUNK_HEADER.size
    if bytes(data[len(SIGNATURE) + _LENGTH_BYTES : body]) != b"IHDR":
        return None
    width, height = struct.unpack_from(">II", data, body)
    return width, height


def has_overlong_chunk(data: Bytes) -> bool:
    """Tell whether a chunk claims more bytes than there are. OpenCV would spend seconds filling that much memory."""
    return any(chunk.end > len(data) for chunk in _chunks(data))


def critical_chunks_only(data: Bytes) -> bytes:
    """Return the file without its ancillary chunks, or no bytes if a critical chunk is damaged or IEND is missing."""
    view = memoryview(data)
    kept = []
    for chunk in _chunks(data):
        if chunk.type in _CRITICAL_CHUNK_TYPES:
            crc_start = chunk.end - _CRC_BYTES
            stated_crc = int.from_bytes(view[crc_start : chunk.end], "big")
            if chunk.end > len(data) or zlib.crc32(view[chunk.start + _LENGTH_BYTES : crc_start]) != stated_crc:
                return b""
            kept.append(view[chunk.start : chunk.end])
        if chunk.type == b"IEND":
            return b"".join([SIGNATURE, *kept])
    return b""


def _chunks(data: Bytes) -> Iterator[_Chunk]:
    start = len(SIGNATURE)
    while start + _CHUNK_HEADER.size <= len(data):
        length, chunk_type = _CHUNK_HEADER.unpack_from(data, start)
        end = start + _CHUNK_HEADER.size + length + _CRC_BYTES
        yield _Chunk(chunk_type, start, end)
        if chunk_type == b"IEND":
            return
        start = end
