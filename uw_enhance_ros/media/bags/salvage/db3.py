"""Salvages a damaged SQLite storage file of rosbag2, page by page.

SQLite reaches a row through the interior pages of a B-tree, which may lie beyond the place where the file was cut off.
So this scanner reads each leaf page on its own, and recognises a row's table by the types of its columns. The section
numbers are those of https://www.sqlite.org/fileformat.html.
"""

import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from uw_enhance_ros.media.bags.decompression import DamageError
from uw_enhance_ros.media.bags.model import Channel, Definition, Record
from uw_enhance_ros.media.bags.salvage.scan import MAX_RECORD_BYTES, PARSE_ERRORS, Scanner

# The database header (1.3) has the page size at offset 16, and the number of pages at offset 28.
_DATABASE_HEADER = struct.Struct(">16xH10xI")
_MIN_PAGE_SIZE = 512
_MAX_PAGE_SIZE = 65536  # The header stores it as 1.
_DEFAULT_PAGE_SIZE = 4096
_FIRST_DATA_PAGE = 2  # Pages count from 1, and the first holds the header and the schema.

# A B-tree page (1.6) starts with its type, has the number of cells at offset 3, and then the offset of each cell.
_TABLE_LEAF_PAGE = 0x0D
_LEAF_HEADER_BYTES = 8
_CELL_POINTER_BYTES = 2
_PAGE_NUMBER_BYTES = 4

# The serial types of a record's columns (2.1). From 12 on, even ones are blobs and odd ones are text.
_SERIAL_TYPE_NULL = 0
_SERIAL_TYPE_CONSTANTS = {8: 0, 9: 1}
_FIRST_BLOB_SERIAL_TYPE = 12
_BYTES_BY_SERIAL_TYPE = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)
_MAX_COLUMNS = 8  # No table of rosbag2 has more.

_DEFINITION_ENCODINGS = ("ros2msg", "ros2idl", "unknown", "")
_MAX_REMEMBERED_ROWS = 4096


class DatabaseHeader(NamedTuple):
    page_size: int  # Bytes
    file_size: int  # Bytes, according to the header


class _Cell(NamedTuple):
    """One row's entry in a leaf page."""

    rowid: int
    payload_size: int
    payload_offset: int  # Within the page


def read_header(path: Path) -> DatabaseHeader:
    """Read the sizes in the file's header. SQLite's default stands in for a page size that is not valid."""
    with path.open("rb") as file:
        header = file.read(_DATABASE_HEADER.size).ljust(_DATABASE_HEADER.size, b"\0")
    page_size, page_count = _DATABASE_HEADER.unpack(header)
    if page_size == 1:
        page_size = _MAX_PAGE_SIZE
    elif page_size < _MIN_PAGE_SIZE or page_size.bit_count() != 1:
        page_size = _DEFAULT_PAGE_SIZE
    return DatabaseHeader(page_size, page_size * page_count)


class Db3Scanner(Scanner):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._page_size, stated_size = read_header(path)
        self._file_size = path.stat().st_size
        self.damaged = stated_size != self._file_size

    def records(self) -> Iterator[Record]:
        # A page that was being split can leave a row in two places, so the latest messages are remembered by rowid.
        recent: dict[int, bytes] = {}
        with self.path.open("rb", buffering=0) as file:
            for rowid, columns in self._rows(file):
                match columns:  # The first column, id, is an alias of the rowid, and is stored as NULL.
                    case [None, int(topic_id), int(timestamp), bytes(data)] if recent.get(rowid) != data:
                        recent[rowid] = data
                        while len(recent) > (1 if len(data) > self._page_size else _MAX_REMEMBERED_ROWS):
                            del recent[next(iter(recent))]
                        yield Record(topic_id, timestamp, data)
                    case [None, str(name), str(encoding), str(text), str(type_hash)] if (
                        encoding in _DEFINITION_ENCODINGS
                    ):
                        self.definitions[name] = Definition(name, encoding, text, type_hash)
                    case [None, str(topic), str(name), str(serialization), *optional]:
                        # Older schemas lack the QoS profiles, the type hash or both.
                        qos, type_hash = (value if isinstance(value, str) else "" for value in [*optional, "", ""][:2])
                        channel = Channel(topic, name, type_hash=type_hash, serialization=serialization, qos=qos)
                        self.channels.setdefault(rowid, channel)
        for topic_id, channel in self.channels.items():
            if channel.type in self.definitions:
                self.channels[topic_id] = channel._replace(definition=self.definitions[channel.type].text)

    def _rows(self, file: BinaryIO) -> Iterator[tuple[int, list[Any]]]:
        """Yield the rowid and the columns of each row of every table, roughly in the order of the rowids."""
        leaves = []  # The first rowid and the number of each leaf page
        for page_number in range(_FIRST_DATA_PAGE, math.ceil(self._file_size / self._page_size) + 1):
            page = self._read_page(file, page_number)
            # An overflow page starts with the high byte of a page number, which is far lower than this type.
            if page[0] == _TABLE_LEAF_PAGE and (cells := self._cells(page)):
                leaves.append((cells[0].rowid, page_number))
        for _, page_number in sorted(leaves):
            page = self._read_page(file, page_number)
            for cell in self._cells(page):
                try:
                    yield cell.rowid, _parse_record(self._read_payload(file, page, cell))
                except PARSE_ERRORS:
                    self.damaged = True

    def _read_page(self, file: BinaryIO, page_number: int) -> bytes:
        return os.pread(file.fileno(), self._page_size, (page_number - 1) * self._page_size)

    def _cells(self, page: bytes) -> list[_Cell]:
        cell_count = int.from_bytes(page[3:5], "big")
        pointers_end = min(_LEAF_HEADER_BYTES + _CELL_POINTER_BYTES * cell_count, len(page))
        cells = []
        for pointer in range(_LEAF_HEADER_BYTES, pointers_end, _CELL_POINTER_BYTES):
            try:
                (offset,) = struct.unpack_from(">H", page, pointer)
                payload_size, offset = _read_varint(page, offset)
                rowid, offset = _read_varint(page, offset)
                cells.append(_Cell(rowid, payload_size, offset))
            except PARSE_ERRORS:
                self.damaged = True
        return cells

    def _read_payload(self, file: BinaryIO, page: bytes, cell: _Cell) -> bytearray:
        """Read a row's bytes. A long row continues on overflow pages, each of which names the next (1.7)."""
        if cell.payload_size > min(self._file_size, MAX_RECORD_BYTES):
            raise DamageError("the row is larger than the file")
        local_end = cell.payload_offset + _local_payload_size(cell.payload_size, self._page_size)
        payload = bytearray(page[cell.payload_offset : local_end])
        link = page[local_end : local_end + _PAGE_NUMBER_BYTES]
        visited = set()
        while len(payload) < cell.payload_size:
            (page_number,) = struct.unpack(">I", link)
            if page_number < _FIRST_DATA_PAGE or page_number in visited:
                raise DamageError("the chain of overflow pages is broken")
            visited.add(page_number)
            overflow_page = self._read_page(file, page_number)
            content_end = min(_PAGE_NUMBER_BYTES + cell.payload_size - len(payload), self._page_size)
            if len(overflow_page) < content_end:
                raise DamageError("the row continues beyond the file's end")
            link = overflow_page[:_PAGE_NUMBER_BYTES]
            payload += overflow_page[_PAGE_NUMBER_BYTES:content_end]
        return payload


def _local_payload_size(payload_size: int, page_size: int) -> int:
    """Compute how many of a row's bytes are on its leaf page. The three amounts are X, M and K of section 1.6."""
    max_local = page_size - 35
    if payload_size <= max_local:
        return payload_size
    min_local = (page_size - 12) * 32 // 255 - 23
    filling_last_overflow_page = min_local + (payload_size - min_local) % (page_size - _PAGE_NUMBER_BYTES)
    return filling_last_overflow_page if filling_last_overflow_page <= max_local else min_local


def _read_varint(data: bytes | bytearray, offset: int) -> tuple[int, int]:
    """Return a varint's value and the offset after it.

    Up to eight bytes give 7 bits each, and set their high bit if another follows. A ninth byte gives all 8 bits.
    """
    value = 0
    for index in range(offset, offset + 8):
        value = (value << 7) | (data[index] & 0x7F)
        if data[index] < 0x80:
            return value, index + 1
    return (value << 8) | data[offset + 8], offset + 9


def _parse_record(payload: bytearray) -> list[Any]:
    """Split a row into its columns (2.1). A header of its own length and their serial types precedes the values."""
    header_end, header_offset = _read_varint(payload, 0)
    value_offset = header_end
    columns: list[Any] = []
    while header_offset < header_end and len(columns) < _MAX_COLUMNS:
        serial_type, header_offset = _read_varint(payload, header_offset)
        is_blob_or_text = serial_type >= _FIRST_BLOB_SERIAL_TYPE
        size = (serial_type - _FIRST_BLOB_SERIAL_TYPE) // 2 if is_blob_or_text else _BYTES_BY_SERIAL_TYPE[serial_type]
        data = bytes(memoryview(payload)[value_offset : value_offset + size])
        value_offset += size
        if is_blob_or_text:
            columns.append(data.decode() if serial_type % 2 else data)
        elif serial_type == _SERIAL_TYPE_NULL:
            columns.append(None)
        elif serial_type in _SERIAL_TYPE_CONSTANTS:
            columns.append(_SERIAL_TYPE_CONSTANTS[serial_type])
        else:
            columns.append(int.from_bytes(data, "big", signed=True))
    if value_offset != len(payload):
        raise DamageError("the columns do not fill the row")
    return columns
