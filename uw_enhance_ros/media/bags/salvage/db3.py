"""SQLite files, page by page.

SQLite reaches a row through pages that may lie past the cut. Here every leaf page of a table is
read on its own, and its rows are told apart by their columns.
"""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from uw_enhance_ros.media.bags.model import Channel, Definition, Record
from uw_enhance_ros.media.bags.packing import DamageError
from uw_enhance_ros.media.bags.salvage.scan import FAULTS, LARGEST, Scanner

_TABLE_LEAF = 0x0D
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)
_DEFINITION_ENCODINGS = ("ros2msg", "ros2idl", "unknown", "")


def geometry(path: Path) -> tuple[int, int]:
    """The page size, and the file's length as its header states it."""
    with path.open("rb") as file:
        header = file.read(100).ljust(100, b"\0")
    size, pages = struct.unpack_from(">H10xI", header, 16)
    size = 65536 if size == 1 else size if size >= 512 and size.bit_count() == 1 else 4096
    return size, size * pages


class Db3Scanner(Scanner):
    def records(self) -> Iterator[Record]:
        self._page_size, stated = geometry(self.path)
        with self.path.open("rb", buffering=0) as file:
            self._size = os.fstat(file.fileno()).st_size
            self.damaged |= stated != self._size
            recent: dict[int, bytes] = {}
            for key, row in self._rows(file):
                match row:
                    # A page that was being split can leave a row in two places.
                    case [None, int(number), int(time), bytes(data)] if recent.get(key) != data:
                        recent[key] = data
                        while len(recent) > (1 if len(data) > self._page_size else 4096):
                            del recent[next(iter(recent))]
                        yield Record(number, time, data)
                    case [None, str(kind), str(encoding), str(text), str(hashed)] if encoding in _DEFINITION_ENCODINGS:
                        self.definitions[kind] = Definition(kind, encoding, text, hashed)
                    case [None, str(topic), str(kind), str(serialization), *rest]:
                        qos, digest = (value if isinstance(value, str) else "" for value in [*rest, "", ""][:2])
                        self.channels.setdefault(key, Channel(topic, kind, "", digest, serialization, qos))
        texts = {kind: definition.text for kind, definition in self.definitions.items()}
        self.channels = {n: c._replace(definition=texts.get(c.type, "")) for n, c in self.channels.items()}

    def _rows(self, file: BinaryIO) -> Iterator[tuple[int, list[Any]]]:
        leaves = []
        for number in range(2, -(-self._size // self._page_size) + 1):
            page = self._page(file, number)
            # Other pages start with their own kind, or with the high byte of a page number.
            if page[0] == _TABLE_LEAF and (cells := self._cells(page)):
                leaves.append((cells[0][0], number))
        for _, number in sorted(leaves):
            page = self._page(file, number)
            for key, size, at in self._cells(page):
                try:
                    yield key, _columns(self._payload(file, page, size, at))
                except FAULTS:
                    self.damaged = True

    def _page(self, file: BinaryIO, number: int) -> bytes:
        return os.pread(file.fileno(), self._page_size, (number - 1) * self._page_size)

    def _cells(self, page: bytes) -> list[tuple[int, int, int]]:
        """Each row's key, size and place."""
        cells = []
        for slot in range(8, min(8 + 2 * int.from_bytes(page[3:5], "big"), len(page)), 2):
            try:
                size, at = _varint(page, struct.unpack_from(">H", page, slot)[0])
                key, at = _varint(page, at)
                cells.append((key, size, at))
            except FAULTS:
                self.damaged = True
        return cells

    def _payload(self, file: BinaryIO, page: bytes, size: int, at: int) -> bytearray:
        """A long row continues on a chain of pages. The shares are those of SQLite's file format."""
        if size > min(self._size, LARGEST):
            raise DamageError("no row")
        usable, local = self._page_size, size
        if size > usable - 35:
            least = (usable - 12) * 32 // 255 - 23
            local = least + (size - least) % (usable - 4)
            local = local if local <= usable - 35 else least
        payload, link, seen = bytearray(page[at : at + local]), page[at + local : at + local + 4], set()
        while len(payload) < size:
            (number,) = struct.unpack(">I", link)
            if number < 2 or number in seen:
                raise DamageError("a broken chain")
            seen.add(number)
            page, wanted = self._page(file, number), min(size - len(payload), usable - 4)
            if len(page) < 4 + wanted:
                raise DamageError("past the cut")
            link = page[:4]
            payload += page[4 : 4 + wanted]
        return payload


def _varint(data: bytes | bytearray, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9


def _columns(row: bytearray) -> list[Any]:
    end, at = _varint(row, 0)
    start = end
    values: list[Any] = []
    while at < end and len(values) < 8:
        kind, at = _varint(row, at)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES[kind]
        data, start = bytes(memoryview(row)[start : start + size]), start + size
        if kind >= 12:
            values.append(data.decode() if kind % 2 else data)
        else:  # 8 and 9 are the constants 0 and 1.
            values.append(None if kind == 0 else kind - 8 if kind >= 8 else int.from_bytes(data, "big", signed=True))
    if start != len(row):
        raise DamageError("no row")
    return values
