"""Reads one storage file of a bag: by its index where that works, and by scanning the file where it is damaged.

The damage may show only halfway through a read. The scan then takes over, and skips what has been yielded already.
"""

import contextlib
import itertools
import shutil
import sqlite3
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Protocol

from uw_enhance_ros.media.bags import db3, dependencies, files, ros1
from uw_enhance_ros.media.bags.decompression import BLOCK_BYTES, DamageError, decompress
from uw_enhance_ros.media.bags.model import Compression, Record, Storage, Summary, TimeSpan
from uw_enhance_ros.media.bags.salvage.db3 import Db3Scanner
from uw_enhance_ros.media.bags.salvage.mcap import McapScanner
from uw_enhance_ros.media.bags.salvage.ros1 import Ros1Scanner
from uw_enhance_ros.media.bags.salvage.scan import Scanner

_SCANNERS: dict[Storage, type[Scanner]] = {
    Storage.SQLITE3: Db3Scanner,
    Storage.MCAP: McapScanner,
    Storage.ROS1: Ros1Scanner,
}
# The times, in nanoseconds, that each storage can be written with. Any other time is the result of damage.
_VALID_TIMES = {
    Storage.SQLITE3: range(-(2**63), 2**63),
    Storage.MCAP: range(2**63),
    Storage.ROS1: range(2**32 * 10**9),
}


class _IndexedReader(Protocol):
    """The functions that the modules `db3`, `mcap` and `ros1` have in common."""

    def read_summary(self, path: Path) -> Summary: ...

    def read_records(self, path: Path, channel_ids: Collection[int], start_time: int | None) -> Iterator[Record]: ...


class StorageFile:
    """A storage file, whose `summary` tells what it holds. The file itself is never written to.

    `make_scratch_folder` is called where a copy of it is needed. Warnings for the user are appended to `notes`.
    """

    def __init__(self, path: Path, storage: Storage, make_scratch_folder: Callable[[], Path], notes: list[str]) -> None:
        self.storage = storage
        self._name = path.name
        self._notes = notes
        self._reader = _indexed_reader(storage, path)
        self._path = self._make_readable(path, make_scratch_folder)
        self._scanner: Scanner | None = None  # It is set once the index has failed.
        try:
            self.summary = self._reader.read_summary(self._path)
        except Exception:  # The libraries raise errors of every kind for a damaged file.
            self._salvage(indexed=None)
        if self.summary.attachment_count:
            notes.append(f"{self._name} has attachments ({self.summary.attachment_count}), which are not copied.")
        if names := self.summary.metadata_names:
            notes.append(f"{self._name} has metadata records ({', '.join(names)}), which are not copied.")

    def records(self, channel_ids: Collection[int], start_time: int | None = None) -> Iterator[Record]:
        """Yield these channels' messages from `start_time` on: by time, or in a damaged file, as they were written."""
        already_yielded: Counter[tuple[int, int, int]] = Counter()
        if not self._scanner:
            count = 0
            with contextlib.suppress(Exception):  # An index can be intact where the data is not.
                for record in self._indexed_records(channel_ids, start_time):
                    yield record
                    count += 1
                if start_time is not None or count == sum(self.summary.counts[each] for each in channel_ids):
                    return
            # Those records are read again to identify them, which keeps the cost away from intact files.
            yielded = itertools.islice(self._indexed_records(channel_ids, start_time), count)
            already_yielded.update(map(_fingerprint, yielded))

        scanner = self._scanner or self._salvage(indexed=self.summary)
        for record in filter(self._is_valid, scanner.records()):
            if already_yielded and already_yielded[_fingerprint(record)]:
                already_yielded[_fingerprint(record)] -= 1
            elif record.channel_id in channel_ids and (start_time is None or record.time >= start_time):
                yield record

    def _make_readable(self, path: Path, make_scratch_folder: Callable[[], Path]) -> Path:
        """Return the path, or that of a copy which is decompressed or has SQLite's write-ahead log merged in."""
        if files.is_zstd_file(path):
            copy = make_scratch_folder() / path.stem
            with path.open("rb") as source, copy.open("wb") as target:
                try:
                    target.writelines(decompress(iter(lambda: source.read(BLOCK_BYTES), b""), Compression.ZSTD))
                except DamageError:
                    self._notes.append(f"{path.name} is cut short or damaged, and is unpacked as far as it goes.")
            return copy
        log = path.with_name(path.name + "-wal")
        if log.is_file() and log.stat().st_size:
            copy = Path(shutil.copyfile(path, make_scratch_folder() / path.name))
            shutil.copyfile(log, copy.with_name(log.name))
            with contextlib.suppress(sqlite3.DatabaseError), contextlib.closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA journal_mode = DELETE")  # Leaving WAL mode merges the log.
            self._notes.append(f"{path.name} was not closed. Its last messages are taken from {log.name}.")
            return copy
        return path

    def _indexed_records(self, channel_ids: Collection[int], start_time: int | None) -> Iterator[Record]:
        for record in self._reader.read_records(self._path, channel_ids, start_time):
            if not self._is_valid(record):
                raise DamageError("a message has no valid time or data")
            yield record

    def _is_valid(self, record: Record) -> bool:
        """A damaged row of SQLite can hold a value of any type."""
        has_right_types = isinstance(record.data, bytes | memoryview) and isinstance(record.time, int)
        return has_right_types and record.time in _VALID_TIMES[self.storage]

    def _salvage(self, indexed: Summary | None) -> Scanner:
        """Scan the whole file, and summarise what is left. `indexed` is what the index said, if it could be read."""
        scanner = self._scanner = _SCANNERS[self.storage](self._path)
        all_counts: Counter[int] = Counter()
        span = None
        for record in filter(self._is_valid, scanner.records()):
            all_counts[record.channel_id] += 1
            first, last = span or (record.time, record.time)
            span = TimeSpan(min(first, record.time), max(last, record.time))
        channels = indexed.channels if indexed else scanner.channels
        counts = Counter({channel_id: all_counts[channel_id] for channel_id in channels})
        self.summary = Summary(channels, counts, span, scanner.compression, list(scanner.definitions.values()))

        readable = counts.total()
        without_channel = all_counts.total() - readable
        expected = indexed.counts.total() if indexed else 0
        if scanner.damaged or without_channel or readable < expected or not channels:
            ending = f", and {without_channel} more have lost their topic." if without_channel else "."
            self._notes.append(f"{self._name} is cut short or damaged. {readable} messages can still be read{ending}")
        return scanner


def _indexed_reader(storage: Storage, path: Path) -> _IndexedReader:
    if storage is Storage.SQLITE3:
        return db3
    if storage is Storage.ROS1:
        return ros1
    dependencies.require("mcap", path)
    from uw_enhance_ros.media.bags import mcap

    return mcap


def _fingerprint(record: Record) -> tuple[int, int, int]:
    return record.channel_id, record.time, zlib.crc32(record.data)
