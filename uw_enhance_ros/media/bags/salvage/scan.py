"""The base class of the scanners that salvage a damaged storage file, and the byte sources that they read from.

Any length in such a file may be garbage, so no source allocates memory for bytes that are only claimed to exist.
"""

import os
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from uw_enhance_ros.media.bags.decompression import BLOCK_BYTES, DECOMPRESSORS, DamageError, decompress
from uw_enhance_ros.media.bags.model import Channel, Compression, Definition, Record

MAX_RECORD_BYTES = 1 << 29  # This is more than the largest frame that can be decoded.
PARSE_ERRORS = (DamageError, struct.error, LookupError, ValueError)  # What parsing garbage can raise
_MAX_PATTERN_BYTES = 256  # The blocks of a search overlap by this much, so that no match is split.


class ByteSource:
    """Bytes that are read in sequence."""

    def read(self, count: int) -> bytes:
        """Read exactly `count` bytes. Raises DamageError if there are fewer."""
        raise NotImplementedError

    def unpack(self, struct_format: str) -> tuple[Any, ...]:
        return struct.unpack(struct_format, self.read(struct.calcsize(struct_format)))

    def read_prefixed(self) -> bytes:
        """Read bytes that follow their own length, a little-endian uint32."""
        (length,) = self.unpack("<I")
        return self.read(length)


class FileSource(ByteSource):
    """The bytes of a file from `offset` to `end`."""

    def __init__(self, file: BinaryIO, offset: int, end: int) -> None:
        self.offset = offset
        self.end = end
        self._file = file

    def read(self, count: int) -> bytes:
        if not 0 <= count <= min(self.end - self.offset, MAX_RECORD_BYTES):
            raise DamageError(f"{count} bytes are not there")
        self._file.seek(self.offset)
        self.offset += count
        return self._file.read(count)

    def read_blocks(self, count: int) -> Iterator[bytes]:
        """Yield the next `count` bytes in blocks, or as many of them as there are."""
        end = min(self.offset + count, self.end)
        while self.offset < end:
            yield self.read(min(BLOCK_BYTES, end - self.offset))


class BlockSource(ByteSource):
    """The bytes that an iterator yields in blocks, such as a decompressor's output."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._buffer = bytearray()

    @classmethod
    def from_bytes(cls, data: bytes) -> "BlockSource":
        return cls(iter([data]))

    def at_end(self) -> bool:
        return not self._fill(1)

    def read(self, count: int) -> bytes:
        if not 0 <= count <= MAX_RECORD_BYTES or not self._fill(count):
            raise DamageError(f"{count} bytes are not there")
        data = bytes(self._buffer[:count])
        del self._buffer[:count]
        return data

    def _fill(self, count: int) -> bool:
        while len(self._buffer) < count:
            block = next(self._blocks, None)
            if block is None:
                return False
            self._buffer += block
        return True


class Scanner:
    """Scans one file. Its attributes are complete after one full pass of `records`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}  # By their ids
        self.definitions: dict[str, Definition] = {}  # By their types. Only SQLite has them apart from the channels.
        self.damaged = False  # A file can also need a scan just because it was written without an index.
        self.compression = Compression.NONE

    def records(self) -> Iterator[Record]:
        """Yield every message that can be read, in the order of the file."""
        raise NotImplementedError

    def _scan(
        self,
        offset: int,
        read_record: Callable[[FileSource], Iterator[Record]],
        chunk_pattern: bytes,
        inner_pattern: bytes,
    ) -> Iterator[Record]:
        """Call `read_record` for one record after another. After damage, resume at the next that looks like one.

        The regular expressions match the start of a chunk, and of a record within a chunk. Compressed data contains
        stray fragments of the latter, so in a compressed file the scan resumes only at a chunk.
        """
        with self.path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            while offset < size:
                source = FileSource(file, offset, size)
                try:
                    yield from read_record(source)
                    offset = source.offset
                except PARSE_ERRORS:
                    self.damaged = True
                    is_compressed = self.compression is not Compression.NONE
                    pattern = chunk_pattern if is_compressed else chunk_pattern + b"|" + inner_pattern
                    offset = _search(file, re.compile(pattern, re.DOTALL), offset + 1, size)

    def _decompress_chunk(self, source: FileSource, size: int, codec_name: str) -> BlockSource:
        """Open the next `size` bytes as the contents of a compressed chunk, and note the file's compression."""
        codec = Compression(codec_name)
        if codec not in DECOMPRESSORS:
            raise DamageError(f"{codec_name} is no codec")
        self.compression = codec
        return BlockSource(decompress(source.read_blocks(size), codec))


def _search(file: BinaryIO, pattern: re.Pattern[bytes], start: int, end: int) -> int:
    """Return the offset of the first match from `start` on, or `end` if there is none."""
    for block_start in range(start, end, BLOCK_BYTES):
        file.seek(block_start)
        if match := pattern.search(file.read(BLOCK_BYTES + _MAX_PATTERN_BYTES)):
            return block_start + match.start()
    return end
