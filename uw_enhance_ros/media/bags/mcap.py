"""Keeps what rosbags would drop of MCAP: times of publishing, sequence numbers, and foreign schemas."""

import heapq
import struct
from collections.abc import Collection, Iterator
from typing import Any

from rosbags.rosbag2.storage_mcap import Channel as McapChannel
from rosbags.rosbag2.storage_mcap import McapWriter, Schema, decompress, write_channel, write_schema

from uw_enhance_ros.media.bags.model import Channel, Message, Record

_MESSAGE = 5
_RECORD, _FIELDS = struct.Struct("<BQ"), struct.Struct("<HIQQ")
_CHUNK_BYTES = 1 << 20


def by_time(reader: Any, wanted: Collection[int], since: int) -> Iterator[Record]:
    """`reader` is an open McapReader. Chunks may overlap in time."""
    waiting: list[tuple[int, int, int, Record]] = []
    chunks = (chunk for chunk in reader.chunks if chunk.message_end_time >= since)
    for order, chunk in enumerate(sorted(chunks, key=lambda chunk: chunk.message_start_time)):
        while waiting and waiting[0][0] <= chunk.message_start_time:
            yield heapq.heappop(waiting)[-1]
        if not chunk.channel_count or any(number in wanted for number in chunk.channel_count):
            for index, record in enumerate(_messages(reader.bio, chunk)):
                if record.channel in wanted and record.time >= since:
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


class _Raw(str):
    """Text that rosbags writes as the bytes that it was read from."""

    def encode(self, encoding: str = "utf-8", errors: str = "surrogateescape") -> bytes:
        return super().encode(encoding, errors)


class Writer(McapWriter):
    def connect(self, number: int, channel: Channel, qos: str) -> None:
        fields = channel.type, channel.language, _Raw(channel.definition)
        schema = next((known for known in self.schemas if known[1:] == fields), None)
        if not schema:
            self.schemas.append(schema := Schema(len(self.schemas) + 1, *fields))
            write_schema(self.chunk.bio, schema)
        pairs = [("offered_qos_profiles", qos), *[("topic_type_hash", channel.digest)] * bool(channel.digest)]
        texts = [text.encode() for pair in (*pairs, *channel.extra) for text in pair]
        metadata = b"".join(struct.pack("<I", len(text)) + text for text in texts)
        self.channels.append(McapChannel(number, channel.type, channel.topic, channel.serialization, metadata))
        self.channel_stats[number] = 0
        write_channel(self.chunk.bio, self.channels[-1], self.schemas)

    def add(self, number: int, message: Message) -> None:
        chunk, time = self.chunk, message.time
        for span in (self, chunk):
            span.message_start_time = min(span.message_start_time, time)
            span.message_end_time = max(span.message_end_time, time)
        self.channel_stats[number] += 1
        chunk.msgs[number].append((time, chunk.bio.tell()))
        sequence, published = message.sent or (0, time)
        fields = _FIELDS.pack(number, sequence, time, published)
        chunk.bio.writelines([_RECORD.pack(_MESSAGE, len(fields) + len(message.data)), fields, message.data])
        if chunk.bio.tell() > _CHUNK_BYTES:
            self.close_chunk()
