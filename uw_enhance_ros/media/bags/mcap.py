"""MCAP messages with their sequence number and time of publishing, which rosbags would drop."""

import heapq
import struct
from collections.abc import Collection, Iterator
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapWriter, decompress

from uw_enhance_ros.media.bags.model import Message, Record

_MESSAGE = 5
_RECORD, _FIELDS = struct.Struct("<BQ"), struct.Struct("<HIQQ")
_CHUNK_BYTES = 1 << 20


def by_time(reader: Any, wanted: Collection[int]) -> Iterator[Record]:
    """`reader` is an open McapReader. Chunks may overlap in time."""
    waiting: list[tuple[int, int, int, Record]] = []
    for order, chunk in enumerate(sorted(reader.chunks, key=lambda chunk: chunk.message_start_time)):
        while waiting and waiting[0][0] <= chunk.message_start_time:
            yield heapq.heappop(waiting)[-1]
        if not chunk.channel_count or any(number in wanted for number in chunk.channel_count):
            for index, record in enumerate(_messages(reader.bio, chunk)):
                if record.channel in wanted:
                    heapq.heappush(waiting, (record.time, order, index, record))
    yield from (entry[-1] for entry in sorted(waiting))


def _messages(file: Any, chunk: Any) -> Iterator[Record]:
    file.seek(chunk.chunk_start_offset + _RECORD.size + 24)
    (checksum,) = struct.unpack_from("<I", file.read(16 + len(chunk.compression)))
    body = memoryview(
        decompress(file.read(chunk.compressed_size), chunk.compression, chunk.uncompressed_size, checksum)
    )
    at = 0
    while at < len(body):
        opcode, length = _RECORD.unpack_from(body, at)
        start, at = at + _RECORD.size, at + _RECORD.size + length
        if not opcode or at > len(body):
            raise ValueError("no record")
        if opcode == _MESSAGE:
            number, sequence, time, published = _FIELDS.unpack_from(body[start:at])
            data = body[start + _FIELDS.size : at]
            # A small message would keep its whole chunk in memory.
            yield Record(number, time, data if 4 * length > len(body) else bytes(data), (sequence, published))


class Writer(McapWriter):
    def add(self, connection: Connection, message: Message) -> None:
        chunk, time = self.chunk, message.time
        for span in (self, chunk):
            span.message_start_time = min(span.message_start_time, time)
            span.message_end_time = max(span.message_end_time, time)
        self.channel_stats[connection.id] += 1
        chunk.msgs[connection.id].append((time, chunk.bio.tell()))
        sequence, published = message.sent or (0, time)
        fields = _FIELDS.pack(connection.id, sequence, time, published)
        chunk.bio.writelines([_RECORD.pack(_MESSAGE, len(fields) + len(message.data)), fields, message.data])
        if chunk.bio.tell() > _CHUNK_BYTES:
            self.close_chunk()
