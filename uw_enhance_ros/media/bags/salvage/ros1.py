"""Salvages a ROS 1 bag that is damaged or was never closed (http://wiki.ros.org/Bags/Format/2.0).

The file is a version line and a sequence of records. A record is a header of name=value fields and a body, each after
its own length. A chunk is a record that holds connections and messages, which may be compressed together.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

from uw_enhance_ros.media.bags.decompression import DamageError
from uw_enhance_ros.media.bags.files import MAGIC
from uw_enhance_ros.media.bags.model import Channel, Record, Storage
from uw_enhance_ros.media.bags.salvage.scan import BlockSource, ByteSource, FileSource, Scanner

# Values of a header's "op" field
_OP_MESSAGE_DATA = b"\x02"
_OP_CHUNK = b"\x05"
_OP_CONNECTION = b"\x07"
_MAX_HEADER_BYTES = 1 << 16

# These patterns find a record after a damaged stretch, by the length of a short header and that header's first field.
# Writers differ in the order of the fields.
_CHUNK_PATTERN = rb".\0\0\0(\x04\0\0\0op=\x05|[\x0f\x10]\0\0\0compression=)"
_CONNECTION_OR_MESSAGE_PATTERN = rb".\0\0\0(\x04\0\0\0op=[\x02\x07]|\x09\0\0\0conn=)"

_Fields = dict[bytes, bytes]


class Ros1Scanner(Scanner):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.damaged = True  # An intact ROS 1 bag always has an index, and is never scanned.

    def records(self) -> Iterator[Record]:
        start = len(MAGIC[Storage.ROS1])
        return self._scan(start, self._read_top_level_record, _CHUNK_PATTERN, _CONNECTION_OR_MESSAGE_PATTERN)

    def _read_top_level_record(self, source: FileSource) -> Iterator[Record]:
        header = _read_header(source)
        if header[b"op"] != _OP_CHUNK:
            yield from self._read_body(source, header)
            return
        codec_name = header[b"compression"].decode()
        (size,) = source.unpack("<I")
        # The records of an uncompressed chunk simply follow, and are read as if they stood outside it.
        if codec_name != "none":
            # The recorder fills in the size when it closes the chunk. One that is still open reaches to the file's end.
            chunk = self._decompress_chunk(source, size or source.end, codec_name)
            while not chunk.at_end():
                yield from self._read_body(chunk, _read_header(chunk))

    def _read_body(self, source: ByteSource, header: _Fields) -> Iterator[Record]:
        body = source.read_prefixed()
        if header[b"op"] == _OP_MESSAGE_DATA:
            (connection_id,) = struct.unpack("<I", header[b"conn"])
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Record(connection_id, seconds * 10**9 + nanoseconds, body)
        elif header[b"op"] == _OP_CONNECTION:
            (connection_id,) = struct.unpack("<I", header[b"conn"])
            self.channels.setdefault(connection_id, _to_channel(header[b"topic"].decode(), _parse_fields(body)))


def _to_channel(topic: str, connection_header: _Fields) -> Channel:
    fields = {name.decode(): value.decode(errors="replace") for name, value in connection_header.items()}
    package, type_name = fields["type"].split("/")
    return Channel(
        topic=topic,
        type=f"{package}/msg/{type_name}",  # rosbags spells the types of an intact bag in this way too.
        definition=fields["message_definition"],
        type_hash=fields["md5sum"],
        serialization="ros1",
        caller=fields.get("callerid"),
        latching=int(fields["latching"]) if fields.get("latching") else None,
    )


def _read_header(source: ByteSource) -> _Fields:
    (size,) = source.unpack("<I")
    if size > _MAX_HEADER_BYTES:
        raise DamageError("there is no record here")
    return _parse_fields(source.read(size))


def _parse_fields(data: bytes) -> _Fields:
    source = BlockSource.from_bytes(data)
    fields = {}
    while not source.at_end():
        name, value = source.read_prefixed().split(b"=", 1)
        fields[name] = value
    return fields
