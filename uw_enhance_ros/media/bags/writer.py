"""Writes a bag through rosbags.

For ROS 2 that is its storage layer. Its Writer above that insists on a definition and a hash for
each type, which a bag from Humble does not have and which must not be made up.
"""

import contextlib
import functools
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import lz4.frame
from rosbags.interfaces import Connection, ConnectionExtRosbag2, MessageDefinition, MessageDefinitionFormat
from rosbags.rosbag1 import Writer as Ros1Writer
from rosbags.rosbag2.enums import CompressionMode
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Writer

from uw_enhance_ros.media.bags import mcap, metadata
from uw_enhance_ros.media.bags.files import METADATA
from uw_enhance_ros.media.bags.model import Channel, Form, Message
from uw_enhance_ros.media.bags.packing import zstd
from uw_enhance_ros.media.bags.storage import as_uri

_IDL = "=" * 80 + "\nIDL: "
_DRAIN_BYTES = 32 << 20


def write_bag(path: Path, form: Form, channels: Sequence[Channel], messages: Iterable[Message]) -> None:
    """A bare file if `path` ends as the storage's files do, and for ROS 1; otherwise a folder.

    `path` is in a folder of its own, such as `staging.staged` gives.
    """
    messages = _draining(messages, path.parent)
    if form.ros1:
        _write_ros1(path, form, channels, messages)
    elif path.suffix.lower() != "." + form.storage:
        _write_ros2(path, form, channels, messages)
    else:
        # Only metadata.yaml could tell a player of these two kinds of compression.
        form = form._replace(compression="") if form.compression in ("file", "message") else form
        folder = path.with_name("_" + path.stem)
        _write_ros2(folder, form, channels, messages, path.name).rename(path)
        shutil.rmtree(folder)


def _draining(messages: Iterable[Message], folder: Path) -> Iterator[Message]:
    """Has the disk write while we work, instead of all at the end, and keeps the output out of the cache."""
    held = 0
    for message in messages:
        yield message
        held += len(message.data)
        if held > _DRAIN_BYTES:
            held = 0
            for path in filter(Path.is_file, folder.rglob("*")):
                with path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _write_ros1(path: Path, form: Form, channels: Sequence[Channel], messages: Iterable[Message]) -> None:
    writer = Ros1Writer(path)
    if form.compression:
        writer.set_compression(Ros1Writer.CompressionFormat[form.compression.upper()])
    if form.compression == "lz4":  # ROS 1's own reader takes no other kind of frame.
        writer.compressor = functools.partial(
            lz4.frame.compress, block_linked=False, content_checksum=True, store_size=False
        )
    with writer:
        connections = {
            c: writer.add_connection(
                c.topic, c.type, msgdef=c.definition, md5sum=c.digest or "*", callerid=c.caller, latching=c.latching
            )
            for c in channels
        }
        for channel, time, data, _ in messages:
            writer.write(connections[channel], time, data)


def _write_ros2(
    folder: Path, form: Form, channels: Sequence[Channel], messages: Iterable[Message], name: str = ""
) -> Path:
    folder.mkdir()
    # `ros2 bag reindex` takes only numbered files.
    file, storage = folder / f"{folder.name}_0.{form.storage}", _storage(folder, form)
    try:
        connections = _connect(storage, form, channels)
        counts, start, end = dict.fromkeys(channels, 0), 2**63 - 1, 0
        for message in messages:
            channel, time, data, _ = message
            data = zstd.compress(data) if form.compression == "message" else data
            if form.storage == "mcap":
                storage.add(connections[channel].id, message._replace(data=data))
            else:
                storage.write(connections[channel], time, data)
            counts[channel] += 1
            start, end = min(start, time), max(end, time)
        information = metadata.describe(form, name or file.name, counts, start, end)
        storage.close(form.version, metadata.dump(information))
    except BaseException:
        with contextlib.suppress(Exception):
            storage.abort()
        raise
    (folder / f"{folder.name}.{form.storage}").rename(file)
    if form.compression == "file":
        with file.open("rb") as plain, zstd.open(f"{file}.zstd", "wb") as packed:
            shutil.copyfileobj(plain, packed)
        file.unlink()
    (folder / METADATA).write_text(metadata.dump({metadata.ROOT: information}))
    return file


def _storage(folder: Path, form: Form) -> Any:
    if form.storage == "mcap":
        chunked = form.compression in ("zstd", "lz4")
        return mcap.Writer(folder, CompressionMode.STORAGE if chunked else CompressionMode.NONE)
    storage = Sqlite3Writer(as_uri(folder), CompressionMode.NONE)
    # Large pages halve the time for frames. An unfinished file is thrown away, so it needs no journal.
    storage.conn.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA page_size = 65536; VACUUM")
    return storage


def _connect(storage: Any, form: Form, channels: Sequence[Channel]) -> dict[Channel, Connection]:
    connections = {}
    for number, channel in enumerate(channels, 1):
        language = MessageDefinitionFormat.IDL if channel.definition.startswith(_IDL) else MessageDefinitionFormat.MSG
        definition, extra = (
            MessageDefinition(language, channel.definition),
            ConnectionExtRosbag2(channel.serialization, []),
        )
        connections[channel] = Connection(
            number, channel.topic, channel.type, definition, channel.digest, 0, extra, None
        )
    if form.storage == "mcap":
        for channel, connection in connections.items():
            storage.connect(connection.id, channel, metadata.qos_for(form.version, channel.qos))
        return connections
    for connection in {c.msgtype: c for c in connections.values() if c.msgdef.data}.values():
        storage.add_msgtype(connection)
    storage.conn.executemany("INSERT INTO message_definitions VALUES (NULL, ?, ?, ?, ?)", form.definitions)
    for channel, connection in connections.items():
        storage.add_connection(connection, metadata.qos_for(form.version, channel.qos))
    return connections
