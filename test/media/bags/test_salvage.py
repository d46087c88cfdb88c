"""The messages of a storage file are recovered after a power loss or a failing disk, and the file is left as it is."""

import contextlib
import random
import sqlite3
import struct
from pathlib import Path
from typing import NamedTuple

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

from support import recordings
from support.command import snapshot, uw
from support.damage import damaged
from support.recordings import Row, read_with_package
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import run

for_each_format = pytest.mark.parametrize(
    ("storage", "codec"),
    [("db3", ""), ("mcap", ""), ("mcap", "zstd"), ("mcap", "lz4"), ("bag", ""), ("bag", "lz4"), ("bag", "bz2")],
)
DISK_BLOCK_BYTES = 4096
ROS1_FIRST_CHUNK_OFFSET = len(b"#ROSBAG V2.0\n") + 4096  # The bag's header is padded to that size.


class Recording(NamedTuple):
    rows: list[Row]
    bag: Path
    storage_file: Path  # For ROS 1 it is the bag itself.


def record_dive(folder, storage, codec="", frame_count=40):
    is_ros1 = storage == "bag"
    rows = recordings.dive(frame_count, is_ros1)
    bag = recordings.record(folder / ("in.bag" if is_ros1 else "in"), rows, storage, codec=codec)
    return Recording(rows, bag, bag if is_ros1 else bag / f"dive_0.{storage}")


def copied_rows(output):
    """Read the messages that a run has copied from its input."""
    return [row for row in recordings.read(output) if "enhanced" not in row.topic]


@for_each_format
@pytest.mark.parametrize("fraction_left", [0.3, 0.61, 0.9])
def test_a_bag_that_was_cut_short_yields_what_came_before_the_cut(tmp_path, storage, codec, fraction_left):
    rows, bag, storage_file = record_dive(tmp_path, storage, codec)
    data = storage_file.read_bytes()
    truncated = data[: round(len(data) * fraction_left)]
    storage_file.write_bytes(truncated)
    if bag.is_dir():
        (bag / "metadata.yaml").unlink()
    before = snapshot(bag)

    assert "cut short" in uw("run", bag, tmp_path / "out").err
    assert snapshot(bag) == before
    recovered = copied_rows(tmp_path / "out")
    assert recovered == [row for row in rows if row in recovered]
    assert len(recovered) >= (fraction_left - 0.1) * len(rows)
    if storage != "db3" and not codec:  # These store each message in one piece, so the exact number is known.
        assert len(recovered) == sum(row.data in truncated for row in rows)


def test_sqlite_rows_are_found_although_the_interior_pages_of_their_b_tree_are_lost(tmp_path):
    path = tmp_path / "in.db3"
    rows = [
        Row("/sonar", recordings.CUSTOM, time, b"\0\1\0\0" + struct.pack(">I", time) * 40) for time in range(20_000)
    ]
    recordings.write_db3(path, rows, "page_size = 1024").close()
    truncated = path.read_bytes()[: 2_000_000 // 1024 * 1024]
    path.write_bytes(truncated)

    recovered = read_with_package(path)
    count = len(recovered)
    assert recovered == rows[:count]
    assert rows[count - 1].data in truncated
    assert rows[count + 5].data not in truncated


@for_each_format
def test_a_hole_in_the_middle_costs_only_the_messages_that_were_there(tmp_path, storage, codec):
    rows, bag, storage_file = record_dive(tmp_path, storage, codec)
    data = bytearray(storage_file.read_bytes())
    start = len(data) // 2 // DISK_BLOCK_BYTES * DISK_BLOCK_BYTES
    data[start : start + 6 * DISK_BLOCK_BYTES] = bytes(6 * DISK_BLOCK_BYTES)
    storage_file.write_bytes(data)

    assert "damaged" in uw("run", bag, tmp_path / "out").err
    recovered = [(row.topic, row.type, row.time) for row in copied_rows(tmp_path / "out")]
    assert len(recovered) == len(set(recovered))
    assert len(recovered) > 0.7 * len(rows)
    for row in (rows[0], rows[-1]):
        assert (row.topic, row.type, row.time) in recovered


@pytest.mark.parametrize("codec", ["", "lz4"])
def test_a_ros1_bag_that_was_never_closed_yields_its_open_chunk(tmp_path, codec):
    rows, bag, _ = record_dive(tmp_path, "bag", codec, frame_count=1)
    data = bytearray(bag.read_bytes())
    # A chunk is a header and a body, each after its length. The header's last field is the uncompressed size.
    (header_size,) = struct.unpack_from("<I", data, ROS1_FIRST_CHUNK_OFFSET)
    body_start = ROS1_FIRST_CHUNK_OFFSET + 4 + header_size + 4
    (body_size,) = struct.unpack_from("<I", data, body_start - 4)
    data[body_start - 8 : body_start] = bytes(8)  # The recorder fills in both sizes when it closes the chunk.
    (tmp_path / "in.bag.active").write_bytes(data[: body_start + body_size])
    assert read_with_package(tmp_path / "in.bag.active") == rows


@for_each_format
def test_any_damage_gives_a_readable_bag_or_a_media_error(tmp_path, storage, codec):
    storage_file = record_dive(tmp_path, storage, codec, frame_count=5).storage_file
    intact = storage_file.read_bytes()
    generator = random.Random(0)
    outputs_with_messages = 0
    for attempt in range(25):
        storage_file.write_bytes(damaged(intact, generator))
        output = tmp_path / str(attempt)
        try:
            run(Job(storage_file, output, {"method": "gray_world"}))
        except MediaError:
            continue
        if read_with_package(output):
            outputs_with_messages += 1
    assert outputs_with_messages > 5


@pytest.mark.parametrize("column", ["name", "type"])
def test_a_topic_that_has_lost_its_name_or_type_costs_only_its_own_messages(tmp_path, column):
    storage_file = record_dive(tmp_path, "db3", frame_count=5).storage_file
    with contextlib.closing(sqlite3.connect(storage_file)) as database, database:
        database.execute(f"UPDATE topics SET {column} = NULL WHERE name = '/sonar'")
    result = uw("run", storage_file, tmp_path / "out")
    assert "5 of 5 frames" in result.out
    assert "5 more have lost their topic" in result.err
