"""Writes a whole bag: its storage file, through `db3`, `mcap` or `ros1`, and for ROS 2 its folder and metadata.yaml."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uw_enhance_ros.media.bags import metadata, ros1
from uw_enhance_ros.media.bags.db3 import Db3Writer
from uw_enhance_ros.media.bags.decompression import zstd
from uw_enhance_ros.media.bags.files import METADATA
from uw_enhance_ros.media.bags.model import BagFormat, Channel, Compression, Message, Storage, TimeSpan

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.mcap import McapWriter

_WRITEBACK_INTERVAL_BYTES = 32 << 20
_EMPTY_TIME_SPAN = TimeSpan(first=2**63 - 1, last=0)


def write_bag(path: Path, bag_format: BagFormat, channels: Sequence[Channel], messages: Iterable[Message]) -> None:
    """Write a bag folder, or a single file if `path` has the storage's suffix or the bag is for ROS 1.

    `path` must lie in a folder that holds nothing else, such as `staging.staged` provides.
    """
    messages = _with_writeback(messages, path.parent)
    if bag_format.ros1:
        ros1.write(path, bag_format.compression, channels, messages)
    elif path.suffix.lower() == f".{bag_format.storage}":
        if bag_format.compression in (Compression.FILE, Compression.MESSAGE):  # Only a metadata.yaml can declare these.
            bag_format = bag_format._replace(compression=Compression.NONE)
        _write_storage_file(path, bag_format, channels, messages)
    else:
        _write_folder(path, bag_format, channels, messages)


def _with_writeback(messages: Iterable[Message], folder: Path) -> Iterator[Message]:
    """Pass the messages on, and at intervals have the kernel write the folder's files out and drop them from its cache.

    The disk then works while we compute, and not all at the end.
    """
    bytes_since_writeback = 0
    for message in messages:
        yield message
        bytes_since_writeback += len(message.data)
        if bytes_since_writeback > _WRITEBACK_INTERVAL_BYTES:
            bytes_since_writeback = 0
            for path in filter(Path.is_file, folder.rglob("*")):
                with path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _write_folder(
    folder: Path, bag_format: BagFormat, channels: Sequence[Channel], messages: Iterable[Message]
) -> None:
    folder.mkdir()
    path = folder / f"{folder.name}_0.{bag_format.storage}"  # `ros2 bag reindex` accepts only numbered files.
    information = _write_storage_file(path, bag_format, channels, messages)
    if bag_format.compression is Compression.FILE:
        with path.open("rb") as source, zstd.open(f"{path}.zstd", "wb") as target:
            shutil.copyfileobj(source, target)
        path.unlink()
    (folder / METADATA).write_text(metadata.to_yaml({metadata.ROOT_KEY: information}))


def _write_storage_file(
    path: Path, bag_format: BagFormat, channels: Sequence[Channel], messages: Iterable[Message]
) -> dict[str, Any]:
    """Write a storage file of ROS 2, and return the metadata that describes it."""
    writer = _create_writer(path, bag_format)
    try:
        writer.start(channels)
        counts = dict.fromkeys(channels, 0)
        first_time, last_time = _EMPTY_TIME_SPAN
        for message in messages:
            if bag_format.compression is Compression.MESSAGE:
                message = message._replace(data=zstd.compress(message.data))
            writer.write(message)
            counts[message.channel] += 1
            first_time = min(first_time, message.time)
            last_time = max(last_time, message.time)
        information = metadata.describe(bag_format, path.name, counts, TimeSpan(first_time, last_time))
        writer.finish(metadata.to_yaml(information))
    except BaseException:
        with contextlib.suppress(Exception):  # On a full disk, closing fails too, and would hide the first error.
            writer.close()
        raise
    writer.close()
    return information


def _create_writer(path: Path, bag_format: BagFormat) -> "Db3Writer | McapWriter":
    if bag_format.storage is Storage.SQLITE3:
        return Db3Writer(path, bag_format)
    from uw_enhance_ros.media.bags.mcap import McapWriter  # Its package is optional. Reading the input has checked it.

    return McapWriter(path, bag_format)
