"""Salvages a damaged MCAP file, or reads one that has no index (https://mcap.dev/spec).

The file is a magic number, a sequence of records, and the magic number again. A record is an opcode, a 64-bit length
and a body. A chunk is a record that holds schemas, channels and messages, which may be compressed together.
"""

import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from uw_enhance_ros.media.bags.decompression import DamageError
from uw_enhance_ros.media.bags.files import MAGIC
from uw_enhance_ros.media.bags.model import Channel, Record, Storage
from uw_enhance_ros.media.bags.salvage.scan import BlockSource, ByteSource, FileSource, Scanner

RECORD_HEADER = struct.Struct("<BQ")  # The opcode and the body's length
MESSAGE_HEADER = struct.Struct("<HIQQ")  # channel_id, sequence, log_time and publish_time
_CHUNK_HEADER = struct.Struct("<QQQI")  # message_start_time, message_end_time, uncompressed_size and uncompressed_crc
# rosbag2 keeps these in a channel's metadata.
QOS_KEY = "offered_qos_profiles"
TYPE_HASH_KEY = "topic_type_hash"

_MAGIC = MAGIC[Storage.MCAP]
_OP_FOOTER = 0x02
_OP_SCHEMA = 0x03
_OP_CHANNEL = 0x04
_OP_MESSAGE = 0x05
_OP_CHUNK = 0x06
_LAST_STANDARD_OPCODE = 0x0F
_FIRST_PRIVATE_OPCODE = 0x80

# These patterns find a record after a damaged stretch. They rely on the high bytes of a length being zero.
_CHUNK_PATTERN = (
    rb"\x06.{4}\0{4}"  # The opcode and the length
    rb".{16}.{4}\0{4}.{4}"  # The two times, the uncompressed size and the CRC
    rb"(\0\0\0\0.{4}\0{4}[\x03-\x05]"  # No compression, the size, and the first record's opcode
    rb"|\x04\0\0\0zstd|\x03\0\0\0lz4)"
)
_CHANNEL_OR_MESSAGE_PATTERN = (
    rb"\x04..\0{6}.{4}.\0\0\0/"  # A channel whose topic starts with a slash
    rb"|\x05.{4}\0{4}[^\0]\0.{20}\0\x01\0[\0-\x03]"  # A message whose data starts as little-endian CDR does
)


class Schema(NamedTuple):
    name: str
    encoding: str
    data: bytes


NO_SCHEMA_ID = 0
NO_SCHEMA = Schema("", "", b"")


def to_channel(topic: str, message_encoding: str, metadata: Mapping[str, str], schema: Schema) -> Channel:
    """Combine the fields of MCAP's Channel record with those of its Schema record."""
    return Channel(
        topic=topic,
        type=schema.name,
        definition=schema.data.decode(errors="surrogateescape"),
        type_hash=metadata.get(TYPE_HASH_KEY, ""),
        serialization=message_encoding,
        qos=metadata.get(QOS_KEY, ""),
        schema_encoding=schema.encoding,
        other_metadata=tuple((key, value) for key, value in metadata.items() if key not in (QOS_KEY, TYPE_HASH_KEY)),
    )


class McapScanner(Scanner):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas = {NO_SCHEMA_ID: NO_SCHEMA}
        self._has_footer = False

    def records(self) -> Iterator[Record]:
        yield from self._scan(len(_MAGIC), self._read_top_level_record, _CHUNK_PATTERN, _CHANNEL_OR_MESSAGE_PATTERN)
        if not self._has_footer:
            self.damaged = True

    def _read_top_level_record(self, source: FileSource) -> Iterator[Record]:
        opcode, length = source.unpack(RECORD_HEADER.format)
        if opcode == _OP_CHUNK:
            source.read(_CHUNK_HEADER.size)
            codec_name = source.read_prefixed().decode()
            (size,) = source.unpack("<Q")
            # The records of an uncompressed chunk simply follow, and are read as if they stood outside it.
            if codec_name:
                chunk = self._decompress_chunk(source, size, codec_name)
                while not chunk.at_end():
                    yield from self._read_body(chunk, *chunk.unpack(RECORD_HEADER.format))
        elif opcode == _OP_FOOTER:
            source.read(length)
            if source.read(len(_MAGIC)) != _MAGIC:
                raise DamageError("this is not the footer")
            self._has_footer = True
            source.offset = source.end
        else:
            yield from self._read_body(source, opcode, length)

    def _read_body(self, source: ByteSource, opcode: int, length: int) -> Iterator[Record]:
        if opcode == _OP_MESSAGE:
            channel_id, sequence, log_time, publish_time = source.unpack(MESSAGE_HEADER.format)
            yield Record(channel_id, log_time, source.read(length - MESSAGE_HEADER.size), sequence, publish_time)
            return
        if not (0 < opcode <= _LAST_STANDARD_OPCODE or opcode >= _FIRST_PRIVATE_OPCODE):
            raise DamageError("there is no record here")
        body = BlockSource.from_bytes(source.read(length))
        if opcode == _OP_SCHEMA:
            (schema_id,) = body.unpack("<H")
            schema = Schema(name=_read_string(body), encoding=_read_string(body), data=body.read_prefixed())
            self._schemas.setdefault(schema_id, schema)
        elif opcode == _OP_CHANNEL:
            self._read_channel(body)

    def _read_channel(self, body: ByteSource) -> None:
        channel_id, schema_id = body.unpack("<HH")
        topic = _read_string(body)
        message_encoding = _read_string(body)
        entries = BlockSource.from_bytes(body.read_prefixed())
        metadata = {}
        while not entries.at_end():
            key = _read_string(entries)
            metadata[key] = _read_string(entries)
        if schema_id in self._schemas:  # If its schema is lost, the summary at the file's end may repeat both.
            channel = to_channel(topic, message_encoding, metadata, self._schemas[schema_id])
            self.channels.setdefault(channel_id, channel)


def _read_string(source: ByteSource) -> str:
    return source.read_prefixed().decode()
