"""A written bag of each format opens in rosbags, which shares no code with our writers for ROS 2."""

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

from rosbags import rosbag1, rosbag2

from support import recordings
from support.recordings import Row
from uw_enhance_ros.media.bags import open_bag
from uw_enhance_ros.media.bags.writer import write_bag


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *[(storage, {"mode": mode}) for storage in ("db3", "mcap") for mode in ("", "file", "message")],
        ("mcap", {"codec": "zstd"}),
        *[("bag", {"codec": codec}) for codec in ("", "lz4", "bz2")],
    ],
    ids=str,
)
def test_a_copy_has_the_format_of_the_original_and_gives_rosbags_the_same_messages(tmp_path, storage, compression):
    is_ros1 = storage == "bag"
    name = "dive.bag" if is_ros1 else "dive"
    rows = recordings.dive(ros1=is_ros1)
    original_path = recordings.record(tmp_path / name, rows, storage, **compression)
    copy_path = tmp_path / "out" / name
    copy_path.parent.mkdir()
    with open_bag(original_path) as original:
        write_bag(copy_path, original.format, list(original.counts), original.messages())

    with open_bag(copy_path) as copy:
        assert copy.format == original.format
        assert not copy.notes
    with (rosbag1 if is_ros1 else rosbag2).Reader(copy_path) as reader:
        messages = reader.messages()
        assert [Row(connection.topic, connection.msgtype, time, data) for connection, time, data in messages] == rows
