"""Reads and writes an intact SQLite storage file (.db3) of rosbag2, with Python's sqlite3 module.

The public classes of rosbags do not serve here. Its writer insists on a definition and a hash for each type, which a
bag from Humble does not have and which must not be made up. Its reader hides the definitions that belong to no topic.

The reading functions raise errors of any kind for a damaged file, and the caller then salvages it.
"""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from uw_enhance_ros.media.bags import qos
from uw_enhance_ros.media.bags.decompression import DamageError
from uw_enhance_ros.media.bags.model import BagFormat, Channel, Definition, Message, Record, Summary, TimeSpan
from uw_enhance_ros.media.bags.salvage.db3 import read_header

# Large pages halve the time for writing frames. An unfinished file is thrown away, so it needs no journal.
_WRITER_PRAGMAS = "PRAGMA page_size = 65536; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"
# This is version 4 of rosbag2's schema. Earlier versions lack some of the tables, and the last columns of `topics`.
_SCHEMA = """
CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
CREATE TABLE metadata(id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL, metadata TEXT NOT NULL);
CREATE TABLE topics(
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL, serialization_format TEXT NOT NULL,
    offered_qos_profiles TEXT NOT NULL, type_description_hash TEXT NOT NULL);
CREATE TABLE message_definitions(
    id INTEGER PRIMARY KEY, topic_type TEXT NOT NULL, encoding TEXT NOT NULL,
    encoded_message_definition TEXT NOT NULL, type_description_hash TEXT NOT NULL);
CREATE TABLE messages(
    id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL, timestamp INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
INSERT INTO schema VALUES (4, '');
"""
_IDL_DEFINITION_START = "=" * 80 + "\nIDL: "


def read_summary(path: Path) -> Summary:
    """Read the file's topics and definitions, and count its messages."""
    with _open_read_only(path) as database:
        definitions = _read_definitions(database)
        channels = _read_channels(database, definitions)
        all_counts = dict(database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        first, last = database.execute("SELECT min(timestamp), max(timestamp) FROM messages").fetchone()
    if all_counts and not (isinstance(first, int) and isinstance(last, int)):
        raise DamageError("a timestamp is not an integer")
    counts = Counter({topic_id: all_counts.get(topic_id, 0) for topic_id in channels})
    return Summary(channels, counts, TimeSpan(first, last) if all_counts else None, definitions=definitions)


def read_records(path: Path, channel_ids: Collection[int], start_time: int | None) -> Iterator[Record]:
    """Yield the messages of these channels by time, from `start_time` on."""
    conditions = f"topic_id IN ({', '.join('?' for _ in channel_ids)})"
    values = list(channel_ids)
    if start_time is not None:
        conditions += " AND timestamp >= ?"
        values.append(start_time)
    query = f"SELECT topic_id, timestamp, data FROM messages WHERE {conditions} ORDER BY timestamp"
    with _open_read_only(path) as database:
        for topic_id, timestamp, data in database.execute(query, values):
            yield Record(topic_id, timestamp, data)


def _open_read_only(path: Path) -> contextlib.closing[sqlite3.Connection]:
    # SQLite would fill a page that is cut off with zeros, and ignore the pages that its header does not count.
    if read_header(path).file_size != path.stat().st_size:
        raise DamageError("the file's size is not the one in its header")
    # With immutable, SQLite creates no lock or journal beside the input. Another thread may close the generator.
    uri = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
    return contextlib.closing(sqlite3.connect(uri, uri=True, check_same_thread=False))


def _read_definitions(database: sqlite3.Connection) -> list[Definition]:
    if not database.execute("PRAGMA table_info(message_definitions)").fetchall():
        return []
    columns = "topic_type, encoding, encoded_message_definition, type_description_hash"
    rows = database.execute(f"SELECT {columns} FROM message_definitions ORDER BY id").fetchall()
    if not all(isinstance(value, str) for row in rows for value in row):
        raise DamageError("a definition is not text")
    return [Definition(*row) for row in rows]


def _read_channels(database: sqlite3.Connection, definitions: Sequence[Definition]) -> dict[int, Channel]:
    text_by_type = {definition.type: definition.text for definition in definitions}
    cursor = database.execute("SELECT * FROM topics ORDER BY id")
    columns = [description[0] for description in cursor.description]
    channels = {}
    for values in cursor:
        row = {"offered_qos_profiles": "", "type_description_hash": ""} | dict(zip(columns, values, strict=True))
        topic_id = int(row.pop("id"))
        if not all(isinstance(value, str) for value in row.values()):
            raise DamageError("a field of a topic is not text")
        channels[topic_id] = Channel(
            topic=row["name"],
            type=row["type"],
            definition=text_by_type.get(row["type"], ""),
            type_hash=row["type_description_hash"],
            serialization=row["serialization_format"],
            qos=row["offered_qos_profiles"],
        )
    return channels


class Db3Writer:
    """Writes a new file in one transaction. Call `start`, `write` for each message, `finish`, and always `close`."""

    def __init__(self, path: Path, bag_format: BagFormat) -> None:
        self._format = bag_format
        self._database = sqlite3.connect(path)
        self._topic_ids: dict[Channel, int] = {}

    def start(self, channels: Sequence[Channel]) -> None:
        self._database.executescript(_WRITER_PRAGMAS + _SCHEMA)
        definitions = {channel.type: _definition_of(channel) for channel in channels if channel.definition}
        rows = [*definitions.values(), *self._format.other_definitions]
        self._database.executemany("INSERT INTO message_definitions VALUES (NULL, ?, ?, ?, ?)", rows)
        for topic_id, channel in enumerate(channels, 1):
            self._topic_ids[channel] = topic_id
            profiles = qos.for_metadata_version(channel.qos, self._format.metadata_version)
            row = (topic_id, channel.topic, channel.type, channel.serialization, profiles, channel.type_hash)
            self._database.execute("INSERT INTO topics VALUES (?, ?, ?, ?, ?, ?)", row)

    def write(self, message: Message) -> None:
        row = (self._topic_ids[message.channel], message.time, message.data)
        self._database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)

    def finish(self, metadata_yaml: str) -> None:
        """Store rosbag2's copy of the bag's metadata, and commit."""
        row = (self._format.metadata_version, metadata_yaml)
        self._database.execute("INSERT INTO metadata VALUES (NULL, ?, ?)", row)
        self._database.commit()

    def close(self) -> None:
        self._database.close()


def _definition_of(channel: Channel) -> Definition:
    encoding = "ros2idl" if channel.definition.startswith(_IDL_DEFINITION_START) else "ros2msg"
    return Definition(channel.type, encoding, channel.definition, channel.type_hash)
