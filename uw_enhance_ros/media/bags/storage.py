"""One storage file: read by rosbags where it is whole, and salvaged where it is not."""

import contextlib
import itertools
import re
import shutil
import sqlite3
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2.metadata import dump_qos_v8
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from uw_enhance_ros.media.bags import files, mcap
from uw_enhance_ros.media.bags.model import Channel, Definition, Record
from uw_enhance_ros.media.bags.packing import PIECE, DamageError, unpack
from uw_enhance_ros.media.bags.salvage.db3 import Db3Scanner, geometry
from uw_enhance_ros.media.bags.salvage.mcap import McapScanner
from uw_enhance_ros.media.bags.salvage.ros1 import Ros1Scanner
from uw_enhance_ros.media.bags.salvage.scan import Scanner

_SCANNERS: dict[str, type[Scanner]] = {"db3": Db3Scanner, "mcap": McapScanner, "bag": Ros1Scanner}
_LATEST_TIME = {"db3": 2**63, "mcap": 2**63, "bag": 2**32 * 10**9}


def as_uri(path: Path) -> Path:
    """rosbags puts a database's path into a URI as it is, where ?, # and % mean something else."""
    return Path(quote(bytes(path)))


class StorageFile:
    """`scratch` gives a folder for copies. What a user should know goes into `notes`."""

    def __init__(self, path: Path, scratch: Callable[[], Path], notes: list[str]) -> None:
        self.kind, self._name, self._notes = files.storage_of(path), path.name, notes
        self._path = self._prepared(path, scratch)
        self._scanner: Scanner | None = None
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.definitions: list[Definition] = []
        self.span: tuple[int, ...] = ()  # The times of the first and the last message
        self.compression = self._ros1_codec() if self.kind == "bag" else ""
        try:
            with self._indexed() as reader:
                self._survey(reader)
        except Exception:  # rosbags meets damage with errors of every kind.
            self._salvage()

    def records(self, wanted: Collection[int], since: int | None = None) -> Iterator[Record]:
        """The messages of these channels, by time; of a damaged file, as they were written."""
        given: Counter[tuple[int, int, int]] = Counter()
        if not self._scanner:
            count = 0
            with contextlib.suppress(Exception):  # An index can be sound where the data is not.
                for record in self._by_index(wanted, since):
                    yield record
                    count += 1
                if since is not None or count == sum(self.counts[number] for number in wanted):
                    return
            given.update(map(_identity, itertools.islice(self._by_index(wanted, since), count)))
        scanner = self._scanner or self._salvage(known=True)
        for record in filter(self._is_sound, scanner.records()):
            if given and given[_identity(record)]:
                given[_identity(record)] -= 1
            elif record.channel in wanted and (since is None or record.time >= since):
                yield record

    def _prepared(self, path: Path, scratch: Callable[[], Path]) -> Path:
        """A file that can be read as it is. The input is never written to."""
        log = path.with_name(path.name + "-wal")
        if files.is_packed(path):
            copy = scratch() / path.stem
            with path.open("rb") as packed, copy.open("wb") as plain:
                try:
                    plain.writelines(unpack(iter(lambda: packed.read(PIECE), b""), "zstd"))
                except DamageError:
                    self._notes.append(f"{path.name} is cut short or damaged, and is unpacked as far as it goes.")
            return copy
        if log.is_file() and log.stat().st_size:
            copy = Path(shutil.copyfile(path, scratch() / path.name))
            shutil.copyfile(log, copy.with_name(log.name))
            with contextlib.suppress(sqlite3.DatabaseError), contextlib.closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA journal_mode = DELETE")
            self._notes.append(f"{path.name} was not closed. Its last messages are taken from {log.name}.")
            return copy
        return path

    @contextlib.contextmanager
    def _indexed(self) -> Iterator[Any]:
        if self.kind == "db3" and geometry(self._path)[1] != self._path.stat().st_size:
            raise DamageError("SQLite would fill a cut page with zeros, and pass over pages that it never counted")
        kind: Any = {"db3": Sqlite3Reader, "mcap": McapReader, "bag": Ros1Reader}[self.kind]
        reader = kind(as_uri(self._path) if self.kind == "db3" else self._path)
        reader.open()
        try:
            yield reader
        finally:
            reader.close()

    def _survey(self, reader: Any) -> None:
        if self.kind == "mcap":
            statistics = reader.statistics
            if extras := statistics.attachement_count:
                self._notes.append(f"{self._name} has attachments ({extras}), which are not copied.")
            if not reader.chunks:
                raise DamageError("without chunks there is no index")
            self.compression = max(chunk.compression for chunk in reader.chunks)
            summary = McapScanner(self._path)  # rosbags keeps only a part of each channel.
            if any(summary.records(reader.data_end)) or statistics.channel_count != len(summary.channels):
                raise DamageError("the summary is not whole")
            self.channels = summary.channels
            self.counts.update({number: statistics.channel_message_counts.get(number, 0) for number in self.channels})
            if self.counts.total() != statistics.message_count:
                raise DamageError("the statistics are not whole")
            self.span = min(c.message_start_time for c in reader.chunks), max(c.message_end_time for c in reader.chunks)
            return
        if self.kind == "db3":
            self.definitions = [Definition(d["name"], d["encoding"], d["msgdef"], d["digest"]) for d in reader.msgtypes]
        times = reader.metadata if self.kind == "db3" else reader
        self.span = times.start_time, times.end_time - 1
        for found in reader.connections:
            channel = Channel(found.topic, found.msgtype, found.msgdef.data, found.digest)
            if not all(isinstance(text, str) for text in (found.topic, found.msgtype)):
                raise DamageError("a topic without its name or type")
            if self.kind == "bag":
                channel = channel._replace(serialization="ros1", caller=found.ext.callerid, latching=found.ext.latching)
            else:
                qos = dump_qos_v8(found.ext.offered_qos_profiles)
                channel = channel._replace(serialization=found.ext.serialization_format, qos=qos)
            self.channels[found.id], self.counts[found.id] = channel, found.msgcount

    def _by_index(self, wanted: Collection[int], since: int | None) -> Iterator[Record]:
        with self._indexed() as reader:
            if self.kind == "mcap":
                records = mcap.by_time(reader, wanted, since or 0)
            else:
                connections = [connection for connection in reader.connections if connection.id in wanted]
                found = reader.messages(connections, since) if connections else []
                records = (Record(connection.id, time, data) for connection, time, data in found)
            for record in records:
                if not self._is_sound(record):
                    raise DamageError("no message")
                yield record

    def _is_sound(self, record: Record) -> bool:
        earliest = -(2**63) if self.kind == "db3" else 0
        typed = isinstance(record.data, bytes | memoryview) and isinstance(record.time, int)
        return typed and earliest <= record.time < _LATEST_TIME[self.kind]

    def _salvage(self, *, known: bool = False) -> Scanner:
        """With `known`, the index has named the channels before it failed."""
        self._scanner = scanner = _SCANNERS[self.kind](self._path)
        counts: Counter[int] = Counter()
        span: tuple[int, ...] = ()
        for record in filter(self._is_sound, scanner.records()):
            counts[record.channel] += 1
            span = min([*span, record.time]), max([*span, record.time])
        self.span, self.definitions = span, self.definitions or list(scanner.definitions.values())
        expected = self.counts.total() if known else 0
        self.channels = self.channels if known else scanner.channels
        self.counts = Counter({number: counts[number] for number in self.channels})
        self.compression = self.compression or scanner.compression
        found, nameless = self.counts.total(), counts.total() - self.counts.total()
        if scanner.damaged or nameless or found < expected or not self.channels:
            text = f"{self._name} is cut short or damaged. {found} messages can still be read"
            self._notes.append(text + (f", and {nameless} more have lost their topic." if nameless else "."))
        return scanner

    def _ros1_codec(self) -> str:
        with self._path.open("rb") as file:
            found = re.search(rb"\0compression=(lz4|bz2)", file.read(8192))
        return found[1].decode() if found else ""


def _identity(record: Record) -> tuple[int, int, int]:
    return record.channel, record.time, zlib.crc32(record.data)
