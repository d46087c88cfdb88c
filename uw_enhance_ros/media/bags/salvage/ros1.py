"""ROS 1 bags: a version line, then records of a header of name=value fields and a body."""

import struct
from collections.abc import Iterator
from pathlib import Path

from uw_enhance_ros.media.bags.files import MAGIC
from uw_enhance_ros.media.bags.model import Channel, Record
from uw_enhance_ros.media.bags.packing import DamageError, unpack
from uw_enhance_ros.media.bags.salvage.scan import Scanner, Source, Span, Stream

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_CHUNK_START = rb".\0\0\0(\x04\0\0\0op=\x05|[\x0f\x10]\0\0\0compression=)"
_INNER_START = rb".\0\0\0(\x04\0\0\0op=[\x02\x07]|\x09\0\0\0conn=)"
_LARGEST_HEADER = 1 << 16


class Ros1Scanner(Scanner):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.damaged = True  # rosbags reads every bag that has its index.

    def records(self) -> Iterator[Record]:
        return self._walk(len(MAGIC["bag"]), self._step, _CHUNK_START, _INNER_START)

    def _step(self, span: Span) -> Iterator[Record]:
        header = _header(span)
        if header[b"op"] != _CHUNK:
            yield from self._record(span, header)
            return
        codec, (size,) = header[b"compression"].decode(), span.numbers("<I")
        if codec != "none":  # Otherwise its records simply follow.
            self.compression = codec if codec in ("lz4", "bz2") else self.compression
            # The recorder fills the size in when it closes the chunk.
            chunk = Stream(unpack(span.pieces(size or span.end), codec))
            while chunk.has(1):
                yield from self._record(chunk, _header(chunk))

    def _record(self, source: Source, header: dict[bytes, bytes]) -> Iterator[Record]:
        body = source.sized()
        if header[b"op"] == _MESSAGE:
            number, seconds, nanoseconds = struct.unpack("<III", header[b"conn"] + header[b"time"])
            yield Record(number, seconds * 10**9 + nanoseconds, body)
        elif header[b"op"] == _CONNECTION:
            field = {key.decode(): value.decode(errors="replace") for key, value in _fields(body).items()}
            package, name = field["type"].split("/")
            channel = Channel(
                header[b"topic"].decode(),
                f"{package}/msg/{name}",
                field["message_definition"],
                field["md5sum"],
                "ros1",
                caller=field.get("callerid"),
                latching=int(field["latching"]) if field.get("latching") else None,
            )
            self.channels.setdefault(struct.unpack("<I", header[b"conn"])[0], channel)


def _header(source: Source) -> dict[bytes, bytes]:
    (size,) = source.numbers("<I")
    if size > _LARGEST_HEADER:
        raise DamageError("no record")
    return _fields(source.read(size))


def _fields(data: bytes) -> dict[bytes, bytes]:
    source, fields = Stream(iter([data])), {}
    while source.has(1):
        name, value = source.sized().split(b"=", 1)
        fields[name] = value
    return fields
