import contextlib
import sqlite3

import numpy as np
import pytest

for needed in ("mcap", "rosbags"):
    pytest.importorskip(needed, reason=f"needs {needed}")

from support import recordings as r
from support.command import refused, uw
from support.pictures import data, difference, murky
from uw_enhance_ros import Enhancer


def views(number):
    """They overlap by half, and the right one also sees something dark."""
    scene = murky(192, 96, number).copy()
    scene[:, 140:] //= 4
    return scene[:, :128].copy(), scene[:, 64:].copy()


def stereo_bag(folder, topics=("/left/image_raw", "/right/image_raw"), delay=10**6, missing=()):
    rows = [
        r.image_row(topics[side], frame, r.stamp(number) + side * delay)
        for number in range(8)
        for side, frame in enumerate(views(number))
        if (side, number) not in missing
    ]
    return r.record(folder / "in", rows)


def enhanced(bag, *flags):
    ran = uw("run", bag, out := bag.parent / "out", "--replace", "--force", *flags)
    rows = r.read(out)
    return ran, [[r.pixels(row) for row in r.on(rows, topic)] for topic in sorted({row.topic for row in rows})]


@pytest.mark.parametrize(
    "topics", [("/left/image_raw", "/right/image_raw"), ("/cam_left", "/cam_right"), ("/camLeft/i", "/camRight/i")]
)
def test_left_and_right_are_enhanced_as_pairs(tmp_path, topics):
    ran, (lefts, rights) = enhanced(stereo_bag(tmp_path, topics))
    assert "as stereo: 8 pairs" in ran.out and not ran.err
    enhancer = Enhancer()
    for number, pair in enumerate(zip(lefts, rights, strict=True)):
        np.testing.assert_array_equal(pair, enhancer.process_pair(*views(number), r.stamp(number) / 1e9))


def test_a_frame_without_a_partner_is_enhanced_like_its_neighbours(tmp_path):
    bag = stereo_bag(tmp_path, missing={(0, 3), (1, 5)})
    ran, (lefts, rights) = enhanced(bag, "--method", "icm")
    assert "6 pairs" in ran.out and "2 frames had no partner" in ran.out and len(lefts) == len(rights) == 7
    apart = enhanced(bag, "--method", "icm", "--no-stereo")[1][1]
    assert abs(rights[3].mean() - rights[2].mean()) < 2 < abs(rights[3].mean() - apart[3].mean())


def test_stamps_that_do_not_pair_get_advice_that_works(tmp_path):
    bag = stereo_bag(tmp_path, delay=15 * 10**6)
    assert "stamp_tolerance=0.02" in enhanced(bag)[0].err
    ran, (lefts, rights) = enhanced(bag, "--set", "stamp_tolerance=0.02", "--method", "icm")
    assert not ran.err and difference(lefts[4][:, 64:], rights[4][:, :64]).max() == 0


@pytest.mark.parametrize(("storage", "parts"), [("db3", 1), ("db3", 3), ("mcap", 2), ("bag", 1)])
def test_a_part_has_the_messages_of_its_time_on_every_topic(tmp_path, storage, parts):
    rows, out = r.dive(12, storage == "bag"), tmp_path / ("out.bag" if storage == "bag" else "out")
    bag = r.record(tmp_path / f"in{out.suffix}", rows, storage, parts=parts)
    assert "5 of 5 frames" in uw("run", bag, out, "--start", 0.2, "--end", 0.45).out
    originals = [row for row in r.read(out) if "enhanced" not in row.topic]
    latched = [row._replace(time=rows[12].time) for row in rows[10:12]] * (storage == "bag")
    assert sorted(originals) == sorted(rows[12:27] + latched)
    assert "lasts 0.6 s" in refused("run", bag, out, "--force", "--start", 5)


def test_a_part_keeps_the_static_transforms(tmp_path):
    statics = [
        r.Row("/tf_static", "tf2_msgs/msg/TFMessage", r.stamp(0) + 10**6 + n, bytes([0, 1, 0, 0, n])) for n in (0, 1)
    ]
    with contextlib.closing(r.write_db3(tmp_path / "in.db3", statics + r.dive())) as database, database:
        latching = r.BEST_EFFORT.replace("durability: 2", "durability: 1")
        database.execute("UPDATE topics SET offered_qos_profiles = ? WHERE name = '/tf_static'", [latching])
    uw("run", tmp_path / "in.db3", tmp_path / "out", "--start", 0.1)
    assert r.on(r.read(tmp_path / "out"), "/tf_static") == [row._replace(time=r.stamp(2) + 10**6) for row in statics]


def definitions(path):
    with contextlib.closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as database:
        return {row[1:] for row in database.execute("SELECT * FROM message_definitions")}


@pytest.mark.parametrize("real", [False, True])
def test_the_definitions_of_services_are_kept(tmp_path, real):
    source = tmp_path / "in.db3"
    if real:
        source.write_bytes(next(data("bags/ros2/v8_services_db3").glob("*.db3")).read_bytes())
    else:
        uw("run", r.record(tmp_path / "plain", r.dive(1)), source, "--replace")
    image = r.image_row("/image", murky(), r.stamp(0))
    with contextlib.closing(sqlite3.connect(source)) as database, database:
        database.execute("PRAGMA journal_mode = DELETE")
        for number, topic, kind in (90, image.topic, image.type), (91, "/arm/_service_event", "rov/srv/Arm_Event"):
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '', 'RIHS01_0')", (number, topic, kind))
            database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (number, *image[2:]))
        database.execute("INSERT INTO message_definitions VALUES (NULL, 'rov/srv/Arm', 'ros2msg', 'bool on\n---', 'R')")
    uw("run", source, tmp_path / "out.db3")
    assert definitions(tmp_path / "out.db3") == definitions(source)
