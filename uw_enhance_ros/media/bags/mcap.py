"""Reads and writes an intact MCAP storage file, with the official `mcap` package (https://mcap.dev/spec).

rosbags can do MCAP too, but its public classes drop each message's publish time and sequence number, a channel's own
metadata, and schemas that are not from ROS. The official writer keeps all of them, and is as fast for raw frames.

The official reader parses the summary and decompresses the chunks, but the records within a chunk are walked here. That
avoids a copy of each frame. It also raises an error where a chunk has a hole of zeros, which the official reader takes
for unknown records and skips. The reading functions raise errors of any kind for a damaged file, and the caller then
salvages it.
"""

import heapq
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.stream_reader import get_chunk_data_stream
from mcap.summary import Summary as McapSummary
from mcap.writer import CompressionType, Writer

from uw_enhance_ros.media.bags import qos
from uw_enhance_ros.media.bags.decompression import DamageError
from uw_enhance_ros.media.bags.model import BagFormat, Channel, Compression, Message, Record, Summary, TimeSpan
from uw_enhance_ros.media.bags.salvage.mcap import (
    MESSAGE_HEADER,
    NO_SCHEMA,
    NO_SCHEMA_ID,
    QOS_KEY,
    RECORD_HEADER,
    TYPE_HASH_KEY,
    Schema,
    to_channel,
)
from uw_enhance_ros.media.bags.salvage.scan import MAX_RECORD_BYTES

# A message that fills less of its chunk than this is copied, since a view would keep the whole chunk in memory.
_MIN_CHUNK_FRACTION_FOR_VIEW = 0.25
_ROSBAG2_METADATA = "rosbag2"  # The name of its metadata record


def read_summary(path: Path) -> Summary:
    """Read the summary section at the file's end, and check that it agrees with itself."""
    with path.open("rb") as file:
        summary = _read_summary_section(file)
    schemas = {NO_SCHEMA_ID: NO_SCHEMA} | {s.id: Schema(s.name, s.encoding, s.data) for s in summary.schemas.values()}
    channels = {
        channel.id: to_channel(channel.topic, channel.message_encoding, channel.metadata, schemas[channel.schema_id])
        for channel in summary.channels.values()
    }
    statistics = summary.statistics
    if not statistics or statistics.channel_count != len(channels):
        raise DamageError("the summary lacks its statistics or some channels")
    counts = Counter({channel_id: statistics.channel_message_counts.get(channel_id, 0) for channel_id in channels})
    if counts.total() != statistics.message_count:
        raise DamageError("the message counts do not add up")
    chunks = summary.chunk_indexes
    time_span = TimeSpan(min(c.message_start_time for c in chunks), max(c.message_end_time for c in chunks))
    compression = Compression(max(chunk.compression for chunk in chunks))  # Any codec's name sorts after "".
    names = sorted({index.name for index in summary.metadata_indexes} - {_ROSBAG2_METADATA})
    return Summary(
        channels, counts, time_span, compression, attachment_count=statistics.attachment_count, metadata_names=names
    )


def read_records(path: Path, channel_ids: Collection[int], start_time: int | None) -> Iterator[Record]:
    """Yield the messages of these channels by log time, from `start_time` on.

    Chunks may overlap in time, so a message waits in a heap until no later chunk can hold an earlier one.
    """
    start_time = start_time or 0
    heap: list[tuple[int, int, Record]] = []  # The log time, a serial number that breaks ties, and the message
    serial = 0
    with path.open("rb") as file:
        chunks = [chunk for chunk in _read_summary_section(file).chunk_indexes if chunk.message_end_time >= start_time]
        for chunk in sorted(chunks, key=lambda chunk: chunk.message_start_time):
            while heap and heap[0][0] <= chunk.message_start_time:
                yield heapq.heappop(heap)[-1]
            # A file without message indexes does not say which channels a chunk holds.
            if chunk.message_index_offsets and chunk.message_index_offsets.keys().isdisjoint(channel_ids):
                continue
            for record in _read_chunk(file, chunk):
                if record.channel_id in channel_ids and record.time >= start_time:
                    serial += 1
                    heapq.heappush(heap, (record.time, serial, record))
    while heap:
        yield heapq.heappop(heap)[-1]


def _read_summary_section(file: BinaryIO) -> McapSummary:
    summary = SeekingReader(file, record_size_limit=MAX_RECORD_BYTES).get_summary()
    if not summary or not summary.chunk_indexes:
        raise DamageError("the file has no chunk index")
    return summary


def _read_chunk(file: BinaryIO, index: records.ChunkIndex) -> Iterator[Record]:
    file.seek(index.chunk_start_offset + RECORD_HEADER.size)
    chunk = records.Chunk.read(ReadDataStream(file))
    if len(chunk.data) != index.compressed_size:
        raise DamageError("the chunk's size is not the one in its index")
    stream, size = get_chunk_data_stream(chunk, validate_crc=True)
    body = memoryview(stream.read(size))
    end = 0
    while end < size:
        opcode, length = RECORD_HEADER.unpack_from(body, end)
        start = end + RECORD_HEADER.size
        end = start + length
        if opcode == 0 or end > size:
            raise DamageError("there is no record here")
        if opcode == Opcode.MESSAGE:
            channel_id, sequence, log_time, publish_time = MESSAGE_HEADER.unpack_from(body[start:end])
            view = body[start + MESSAGE_HEADER.size : end]
            data = view if length > _MIN_CHUNK_FRACTION_FOR_VIEW * size else bytes(view)
            yield Record(channel_id, log_time, data, sequence, publish_time)


class McapWriter:
    """Writes a new file. Call `start`, `write` for each message, `finish`, and always `close`."""

    def __init__(self, path: Path, bag_format: BagFormat) -> None:
        self._metadata_version = bag_format.metadata_version
        self._file = path.open("xb")
        is_compressed = bag_format.compression in (Compression.ZSTD, Compression.LZ4)
        compression = CompressionType.ZSTD if is_compressed else CompressionType.NONE
        # The checksums are optional, and would add two thirds to the time for writing a raw frame.
        self._writer = Writer(self._file, compression=compression, enable_crcs=False)
        self._channel_ids: dict[Channel, int] = {}

    def start(self, channels: Sequence[Channel]) -> None:
        self._writer.start(profile="ros2")
        schema_ids: dict[Schema, int] = {}
        for channel in channels:
            schema = Schema(channel.type, channel.schema_encoding, channel.definition.encode(errors="surrogateescape"))
            if schema not in schema_ids:
                schema_ids[schema] = self._writer.register_schema(schema.name, schema.encoding, schema.data)
            metadata = {QOS_KEY: qos.for_metadata_version(channel.qos, self._metadata_version)}
            if channel.type_hash:
                metadata[TYPE_HASH_KEY] = channel.type_hash
            metadata.update(channel.other_metadata)
            self._channel_ids[channel] = self._writer.register_channel(
                channel.topic, channel.serialization, schema_ids[schema], metadata
            )

    def write(self, message: Message) -> None:
        self._writer.add_message(
            self._channel_ids[message.channel],
            log_time=message.time,
            data=message.data,  # type: ignore[arg-type]  # A memoryview serves as well as bytes, and saves a copy.
            publish_time=message.time if message.publish_time is None else message.publish_time,
            sequence=message.sequence,
        )

    def finish(self, metadata_yaml: str) -> None:
        """Store rosbag2's copy of the bag's metadata after the last chunk, and write the summary."""
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._writer.add_metadata(_ROSBAG2_METADATA, {"serialized_metadata": metadata_yaml})
        self._writer.finish()  # type: ignore[no-untyped-call]

    def close(self) -> None:
        self._file.close()
