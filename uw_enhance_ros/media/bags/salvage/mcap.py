"""MCAP: a magic number, then records of an opcode, a 64-bit length and a body."""

from collections.abc import Iterator
from pathlib import Path

from uw_enhance_ros.media.bags.files import MAGIC
from uw_enhance_ros.media.bags.model import Channel, Record
from uw_enhance_ros.media.bags.packing import CODECS, DamageError, unpack
from uw_enhance_ros.media.bags.salvage.scan import Scanner, Source, Span, Stream

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _PRIVATE = 2, 3, 4, 5, 6, 0x80
_LAST_OPCODE = 0x0F
_CHUNK_START = rb"\x06.{4}\0{4}.{16}.{4}\0{4}.{4}(\0\0\0\0.{4}\0{4}[\x03-\x05]|\x04\0\0\0zstd|\x03\0\0\0lz4)"
# A channel, or a message whose data starts as CDR does.
_INNER_START = rb"\x04..\0{6}.{4}.\0\0\0/|\x05.{4}\0{4}[^\0]\0.{20}\0\x01\0[\0-\x03]"


class McapScanner(Scanner):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, tuple[str, str, str]] = {0: ("", "", "")}
        self._ended = False

    def records(self, start: int = len(MAGIC["mcap"])) -> Iterator[Record]:
        yield from self._walk(start, self._step, _CHUNK_START, _INNER_START)
        self.damaged |= not self._ended

    def _step(self, span: Span) -> Iterator[Record]:
        opcode, length = span.numbers("<BQ")
        if opcode == _CHUNK:
            span.read(28)
            codec, (size,) = span.sized().decode(), span.numbers("<Q")
            if codec:  # Otherwise its records simply follow.
                self.compression = codec if codec in CODECS else self.compression
                chunk = Stream(unpack(span.pieces(size), codec))
                while chunk.has(1):
                    yield from self._record(chunk, *chunk.numbers("<BQ"))
        elif opcode == _FOOTER:
            span.read(length)
            if span.read(len(MAGIC["mcap"])) != MAGIC["mcap"]:
                raise DamageError("no footer")
            self._ended, span.at = True, span.end
        else:
            yield from self._record(span, opcode, length)

    def _record(self, source: Source, opcode: int, length: int) -> Iterator[Record]:
        if opcode == _MESSAGE:
            number, sequence, time, published = source.numbers("<HIQQ")
            yield Record(number, time, source.read(length - 22), (sequence, published))
            return
        if not (0 < opcode <= _LAST_OPCODE or opcode >= _PRIVATE):
            raise DamageError("no record")
        body = Stream(iter([source.read(length)]))
        if opcode == _SCHEMA:
            (number,), name, language, definition = body.numbers("<H"), body.sized(), body.sized(), body.sized()
            self._schemas.setdefault(
                number, (name.decode(), definition.decode(errors="surrogateescape"), language.decode())
            )
        elif opcode == _CHANNEL:
            (number, schema), topic, serialization = body.numbers("<HH"), body.sized(), body.sized()
            pairs, extra = Stream(iter([body.sized()])), {}
            while pairs.has(1):
                key = pairs.sized().decode()
                extra[key] = pairs.sized().decode()
            if schema in self._schemas:  # If not, a second pass may know it from the summary.
                digest, qos = extra.pop("topic_type_hash", ""), extra.pop("offered_qos_profiles", "")
                kind, text, encoding = self._schemas[schema]
                channel = Channel(topic.decode(), kind, text, digest, serialization.decode(), qos)
                channel = channel._replace(language=encoding, extra=tuple(extra.items()))
                self.channels.setdefault(number, channel)
