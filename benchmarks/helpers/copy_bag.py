"""Copies a bag of one topic with rosbags. It is the program that bags.py compares `uw-enhance run` with.

It treats the disk as uw-enhance does: it starts the write-back as it goes, and gives SQLite the same settings. Without
that, the copy would spend most of its time waiting, and the comparison would be one of disk handling.

Usage: copy_bag.py SOURCE TARGET db3|mcap
"""

import os
import sys
from pathlib import Path

from rosbags.rosbag2 import Reader, StoragePlugin, Writer

STORAGE_PLUGINS = {"db3": StoragePlugin.SQLITE3, "mcap": StoragePlugin.MCAP}
# These two repeat the settings of uw_enhance_ros.media.bags, whose import would add to the copy's time and memory.
_WRITE_BACK_BYTES = 32 << 20
_SQLITE_SETTINGS = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA page_size = 65536; VACUUM"


def copy_bag(source: Path, target: Path, storage: str) -> None:
    with Reader(source) as reader, Writer(target, version=8, storage_plugin=STORAGE_PLUGINS[storage]) as writer:
        if storage == "db3":
            writer.storage.conn.executescript(_SQLITE_SETTINGS)
        (original,) = reader.connections
        connection = writer.add_connection(
            original.topic, original.msgtype, msgdef=original.msgdef.data, rihs01=original.digest
        )
        pending_bytes = 0
        for _, timestamp, data in reader.messages():
            writer.write(connection, timestamp, data)
            pending_bytes += len(data)
            if pending_bytes > _WRITE_BACK_BYTES:
                _start_write_back(target)
                pending_bytes = 0


def _start_write_back(folder: Path) -> None:
    """Has Linux start writing the files' dirty pages without waiting for them, and drop the clean ones."""
    for path in folder.iterdir():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


if __name__ == "__main__":
    copy_bag(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
