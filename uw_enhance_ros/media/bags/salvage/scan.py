"""What the three scanners share."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from uw_enhance_ros.media.bags.model import Channel, Definition, Record
from uw_enhance_ros.media.bags.packing import PIECE, DamageError

LARGEST = 1 << 29  # Bytes of one record: more than the largest frame that can be decoded.
FAULTS = (DamageError, struct.error, LookupError, ValueError)


class Scanner:
    """After one pass of `records`, `channels` holds all that the file defines."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.definitions: dict[str, Definition] = {}
        self.damaged = False
        self.compression = ""

    def records(self) -> Iterator[Record]:
        raise NotImplementedError

    def _walk(
        self, at: int, step: Callable[["Span"], Iterator[Record]], chunk: bytes, inner: bytes
    ) -> Iterator[Record]:
        """Take one record after another. After damage, go on from the next that looks like one.

        `chunk` and `inner` are patterns for the start of a chunk, and of what it holds. Compressed
        data shows pieces of the latter, so there only a chunk will do.
        """
        with self.path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            while at < size:
                span = Span(file, at, size)
                try:
                    yield from step(span)
                    at = span.at
                except FAULTS:
                    self.damaged = True
                    landmark = re.compile(chunk if self.compression else chunk + b"|" + inner, re.DOTALL)
                    at = _find(file, landmark, at + 1, size)


class Source:
    """Bytes in sequence."""

    def read(self, count: int) -> bytes:
        raise NotImplementedError

    def numbers(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.read(struct.calcsize(layout)))

    def sized(self) -> bytes:
        return self.read(self.numbers("<I")[0])


class Span(Source):
    """A stretch of a file."""

    def __init__(self, file: BinaryIO, at: int, end: int) -> None:
        self._file, self.at, self.end = file, at, end

    def read(self, count: int) -> bytes:
        if not 0 <= count <= min(self.end - self.at, LARGEST):
            raise DamageError(f"{count} bytes are not there")
        self._file.seek(self.at)
        self.at += count
        return self._file.read(count)

    def pieces(self, count: int) -> Iterator[bytes]:
        """As much of `count` bytes as there is."""
        end = min(self.at + count, self.end)
        while self.at < end:
            yield self.read(min(PIECE, end - self.at))


class Stream(Source):
    """Data that arrives in pieces. It never sets memory aside for a length that is only claimed."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._held = pieces, bytearray()

    def has(self, count: int) -> bool:
        while len(self._held) < count and (piece := next(self._pieces, None)) is not None:
            self._held += piece
        return len(self._held) >= count

    def read(self, count: int) -> bytes:
        if not 0 <= count <= LARGEST or not self.has(count):
            raise DamageError(f"{count} bytes are not there")
        taken = bytes(self._held[:count])
        del self._held[:count]
        return taken


def _find(file: BinaryIO, landmark: re.Pattern[bytes], at: int, size: int) -> int:
    overlap = 256
    for start in range(at, size, PIECE):
        file.seek(start)
        if found := landmark.search(file.read(PIECE + overlap)):
            return start + found.start()
    return size
