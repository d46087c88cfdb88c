"""Reads and writes an intact ROS 1 bag (format 2.0), through rosbags.

The reading functions raise errors of any kind for a damaged file, and the caller then salvages it.
"""

import functools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import lz4.frame
from rosbags.interfaces import ConnectionExtRosbag1
from rosbags.rosbag1 import Reader, Writer

from uw_enhance_ros.media.bags.model import Channel, Compression, Message, Record, Summary, TimeSpan

_CHUNK_COMPRESSION_FIELD = re.compile(rb"\0compression=(lz4|bz2)")
_FIRST_CHUNK_WITHIN_BYTES = 8192  # The bag's header before it is padded to 4096 bytes.
_ANY_MD5SUM = "*"


def read_summary(path: Path) -> Summary:
    """Read the index at the file's end."""
    channels = {}
    counts: Counter[int] = Counter()
    with Reader(path) as reader:
        for connection in reader.connections:
            assert isinstance(connection.ext, ConnectionExtRosbag1)
            channels[connection.id] = Channel(
                topic=connection.topic,
                type=connection.msgtype,
                definition=connection.msgdef.data,
                type_hash=connection.digest,
                serialization="ros1",
                caller=connection.ext.callerid,
                latching=connection.ext.latching,
            )
            counts[connection.id] = connection.msgcount
        # The end_time of rosbags lies one nanosecond after the last message.
        time_span = TimeSpan(reader.start_time, reader.end_time - 1) if counts.total() else None
    return Summary(channels, counts, time_span, _compression_of_first_chunk(path))


def _compression_of_first_chunk(path: Path) -> Compression:
    """The public interface of rosbags does not tell this."""
    with path.open("rb") as file:
        field = _CHUNK_COMPRESSION_FIELD.search(file.read(_FIRST_CHUNK_WITHIN_BYTES))
    return Compression(field[1].decode()) if field else Compression.NONE


def read_records(path: Path, channel_ids: Collection[int], start_time: int | None) -> Iterator[Record]:
    """Yield the messages of these channels by time, from `start_time` on."""
    with Reader(path) as reader:
        connections = [connection for connection in reader.connections if connection.id in channel_ids]
        if connections:  # To rosbags, an empty list means all.
            for connection, time, data in reader.messages(connections, start_time):
                yield Record(connection.id, time, data)


def write(path: Path, compression: Compression, channels: Sequence[Channel], messages: Iterable[Message]) -> None:
    """Write a new bag, whose chunks are compressed with LZ4 or bzip2, or not at all."""
    writer = Writer(path)
    if compression is not Compression.NONE:
        writer.set_compression(Writer.CompressionFormat[compression.name])
    if compression is Compression.LZ4:  # ROS 1's own reader accepts only LZ4 frames with these settings.
        writer.compressor = functools.partial(
            lz4.frame.compress, block_linked=False, content_checksum=True, store_size=False
        )
    with writer:
        connections = {
            channel: writer.add_connection(
                channel.topic,
                channel.type,
                msgdef=channel.definition,
                md5sum=channel.type_hash or _ANY_MD5SUM,
                callerid=channel.caller,
                latching=channel.latching,
            )
            for channel in channels
        }
        for message in messages:
            writer.write(connections[message.channel], message.time, message.data)
