"""`uw-enhance run` from a bag to a bag: which topics are enhanced, and which messages come out.

`recordings.dive()` gives three messages for each frame: an image, its camera_info, and a ping of a sonar.
"""

import contextlib

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import numpy as np
from rosbags import rosbag1, rosbag2

from support import recordings
from support.command import read_table, refused, snapshot, uw
from support.pictures import data
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.media.bags import open_bag

# The storage, and the further arguments of recordings.record()
BAG_FORMATS = {
    "db3": ("db3", {}),
    "db3 split": ("db3", {"parts": 12}),
    "db3 zstd files": ("db3", {"mode": "file", "parts": 2}),
    "db3 zstd messages": ("db3", {"mode": "message"}),
    "mcap": ("mcap", {}),
    "mcap zstd chunks": ("mcap", {"codec": "zstd", "parts": 2}),
    "mcap zstd files": ("mcap", {"mode": "file"}),
    "bag": ("bag", {}),
    "bag lz4": ("bag", {"codec": "lz4"}),
    "bag bz2": ("bag", {"codec": "bz2"}),
}
ENHANCED_TOPIC = "/cam/enhanced/image"


def enhanced_as_video(frames, method="auto", **parameters):
    enhancer = Enhancer(method, **parameters)
    return [enhancer.process(frame, recordings.stamp(number) / 1e9) for number, frame in enumerate(frames)]


def frames_on(rows, topic, ros1=False):
    return [recordings.pixels(row, ros1) for row in recordings.on(rows, topic)]


def data_on(rows, topic):
    return [row.data for row in recordings.on(rows, topic)]


@pytest.mark.parametrize("bag_format", BAG_FORMATS)
def test_the_original_messages_are_kept_and_enhanced_frames_and_camera_info_are_added(tmp_path, bag_format):
    storage, options = BAG_FORMATS[bag_format]
    ros1 = storage == "bag"
    rows = recordings.dive(12, ros1)
    # These names have characters that are special in the URI with which SQLite opens a file.
    source = recordings.record(tmp_path / "50% dive #1?", rows, storage, **options)
    output = tmp_path / "é 20%25 #?" / "out"
    before = snapshot(source)
    result = uw("run", source, output, "--method", "rghs", "--set", "phi=1.5")
    assert "12 of 12 frames" in result.out and not result.err
    assert snapshot(source) == before

    def times_and_headers(image_rows):
        return [(row.time, recordings.message(row, ros1).header) for row in image_rows]

    written = recordings.read(output)
    assert [row for row in written if "enhanced" not in row.topic] == rows
    expected = enhanced_as_video(recordings.frames(12), "rghs", phi=1.5)
    np.testing.assert_array_equal(frames_on(written, ENHANCED_TOPIC, ros1), expected)
    originals = recordings.on(rows, "/cam/image_raw")
    assert times_and_headers(recordings.on(written, ENHANCED_TOPIC)) == times_and_headers(originals)
    assert data_on(written, "/cam/enhanced/camera_info") == data_on(rows, "/cam/camera_info")

    with open_bag(source) as input_bag, open_bag(output) as output_bag:
        assert output_bag.format == input_bag.format
        assert not output_bag.notes
    # rosbags reads the output too, although not under that name.
    reader = rosbag1.Reader(output) if ros1 else rosbag2.Reader(output.rename(tmp_path / "plain"))
    with reader:
        assert sum(1 for _ in reader.messages()) == len(written)


@pytest.mark.parametrize("storage", ["db3", "mcap", "bag"])
def test_the_output_has_the_same_bytes_on_every_run_and_with_any_number_of_threads(tmp_path, storage):
    source = recordings.record(tmp_path / "in", recordings.dive(ros1=storage == "bag"), storage)
    for threads in ("1", "2"):
        folder = tmp_path / threads
        uw("run", source, folder / "out", "--set", f"threads={threads}", "--metrics", folder / "m.csv")
    assert snapshot(tmp_path / "1") == snapshot(tmp_path / "2")


def test_messages_that_were_stored_out_of_order_are_enhanced_in_order(tmp_path):
    recordings.write_mcap(tmp_path / "in.mcap", recordings.dive(12)[::-1])
    uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap")
    written = recordings.read(tmp_path / "out.mcap")
    np.testing.assert_array_equal(frames_on(written, ENHANCED_TOPIC), enhanced_as_video(recordings.frames(12)))


def darker_mono(frame):
    return frame[..., 1] // 2


@pytest.fixture
def many_cameras(tmp_path):
    """A bag with five frames each of colour, mono, PNG, JPEG and depth, and one camera_info at its end."""
    rows = []
    for number, frame in enumerate(recordings.frames(5)):
        stamp = recordings.stamp(number)
        rows += [
            recordings.image_row("/left/image", frame, stamp),
            recordings.image_row("/right/image", darker_mono(frame), stamp),
            recordings.compressed_row("/up/image/compressed", frame, stamp, codec="png"),
            recordings.compressed_row("/left/image/compressed", frame, stamp),
            recordings.image_row("/depth/image", frame[..., 0].astype(np.uint16), stamp, encoding="16UC1"),
        ]
    rows.append(recordings.info_row("/left/camera_info", recordings.stamp(4)))
    return recordings.record(tmp_path / "in", rows)


def test_each_camera_is_smoothed_separately_and_keeps_its_format(tmp_path, many_cameras):
    uw("run", many_cameras, tmp_path / "out")
    written = recordings.read(tmp_path / "out")
    frames = recordings.frames(5)
    inputs_by_enhanced_topic = {
        "/left/enhanced/image": frames,
        "/right/enhanced/image": [darker_mono(frame) for frame in frames],
        "/up/enhanced/image/compressed": frames,
    }
    for topic, inputs in inputs_by_enhanced_topic.items():
        np.testing.assert_array_equal(frames_on(written, topic), enhanced_as_video(inputs))
    jpeg = recordings.message(recordings.on(written, "/left/enhanced/image/compressed")[0])
    assert jpeg.format == "bgr8; jpeg compressed bgr8"


def test_a_camera_info_that_was_sent_once_and_late_goes_with_every_frame(tmp_path, many_cameras):
    uw("run", many_cameras, tmp_path / "out")
    restamped = [recordings.info_row("", recordings.stamp(number)).data for number in range(5)]
    assert data_on(recordings.read(tmp_path / "out"), "/left/enhanced/camera_info") == restamped


def test_depth_images_are_never_enhanced(tmp_path, many_cameras):
    assert "Skipped /depth/image. It holds depth" in uw("run", many_cameras, tmp_path / "out").out
    assert "Skipped /depth" in uw("run", many_cameras, tmp_path / "as_mono", "--set", "input_encoding=mono8").out
    assert "depth images" in refused("run", many_cameras, tmp_path / "named", "--topic", "/depth/image")


def test_the_topic_flag_selects_a_camera_and_suggests_the_nearest_name(tmp_path, many_cameras):
    uw("run", many_cameras, tmp_path / "out", "--topic", "up/image")
    added_topics = {row.topic for row in recordings.read(tmp_path / "out") if "enhanced" in row.topic}
    assert added_topics == {"/up/enhanced/image/compressed"}
    assert "Did you mean '/left/image'" in refused("run", many_cameras, tmp_path / "typo", "--topic", "/lfet/image")


@pytest.mark.parametrize("flags", [[], ["--replace"]], ids=["added", "replaced"])
def test_a_frame_that_cannot_be_decoded_is_kept_and_counted(tmp_path, flags):
    rows = recordings.dive()
    for index in (0, 6):  # The first and the third image are cut short.
        rows[index] = rows[index]._replace(data=rows[index].data[:-99])
    source = recordings.record(tmp_path / "in", rows)
    result = uw("run", source, tmp_path / "out", "--metrics", tmp_path / "out/m.csv", *flags)
    assert "4 of 6" in result.out and "2 of its frames could not be decoded" in result.err
    written = recordings.read(tmp_path / "out")
    assert rows[0] in written and rows[6] in written
    statuses = [row["status"] for row in read_table(tmp_path / "out/m.csv")]
    assert statuses == ["undecodable", "enhanced", "undecodable", "enhanced", "enhanced", "enhanced"]
    if flags:
        assert [row._replace(data=None) for row in written] == [row._replace(data=None) for row in rows]
        np.testing.assert_array_equal(recordings.pixels(written[3]), enhance(recordings.frames(2)[1]))


def test_stamps_that_advance_by_microseconds_get_one_warning(tmp_path):
    rows = [
        recordings.image_row("/cam/image", frame, recordings.START + 1000 * number)
        for number, frame in enumerate(recordings.frames(40))
    ]
    warnings = uw("run", recordings.record(tmp_path / "in", rows), tmp_path / "out").err
    assert warnings.count("only microseconds") == 1


@pytest.mark.parametrize(("storage", "file_count"), [("db3", 1), ("db3", 3), ("mcap", 2), ("bag", 1)])
def test_an_excerpt_has_the_messages_of_its_time_range_on_every_topic(tmp_path, storage, file_count):
    ros1 = storage == "bag"
    suffix = ".bag" if ros1 else ""
    rows = recordings.dive(12, ros1)  # At 20 Hz
    source = recordings.record(tmp_path / f"in{suffix}", rows, storage, parts=file_count)
    output = tmp_path / f"out{suffix}"
    assert "5 of 5 frames" in uw("run", source, output, "--start", 0.2, "--end", 0.45).out
    expected = rows[12:27]
    if ros1:  # All topics of that bag are latched, so the last camera_info and ping before the start are kept too.
        expected += [row._replace(time=rows[12].time) for row in rows[10:12]]
    assert sorted(row for row in recordings.read(output) if "enhanced" not in row.topic) == sorted(expected)
    assert "lasts 0.6 s" in refused("run", source, output, "--force", "--start", 5)


def test_an_excerpt_keeps_the_static_transforms_from_before_its_start(tmp_path):
    first_time, start_time = (recordings.dive()[index].time for index in (0, 6))
    transforms = [
        recordings.Row("/tf_static", "tf2_msgs/msg/TFMessage", first_time + number, bytes([0, 1, 0, 0, number]))
        for number in range(2)
    ]
    transient_local = recordings.BEST_EFFORT.replace("durability: 2", "durability: 1")
    database = recordings.write_db3(tmp_path / "in.db3", transforms + recordings.dive())
    with contextlib.closing(database), database:
        database.execute("UPDATE topics SET offered_qos_profiles = ? WHERE name = '/tf_static'", [transient_local])
    uw("run", tmp_path / "in.db3", tmp_path / "out", "--start", 0.1)
    written = recordings.on(recordings.read(tmp_path / "out"), "/tf_static")
    assert written == [row._replace(time=start_time) for row in transforms]


def test_every_real_bag_is_enhanced_or_refused_with_a_list_of_its_topics(tmp_path):
    bags_with_cameras = {"images_db3", "aruco_marker.bag", "ctu_raw.bag", "ctu_compressed.bag"}
    for path in sorted(data("bags").glob("ros?/*")):
        with open_bag(path) as bag:
            topics = {channel.topic for channel in bag.counts}
            message_count = sum(1 for _ in bag.messages())
            assert message_count == bag.counts.total(), path
            assert not any("damaged" in note for note in bag.notes), path
            if path.is_dir() and not bag.notes:
                assert message_count == recordings.metadata(path)["message_count"], path
            else:
                assert message_count > 0, path
        if path.name in bags_with_cameras:
            uw("run", path, tmp_path / path.name)
            assert set(recordings.read(path)) < set(recordings.read(tmp_path / path.name))
        else:
            error = refused("run", path, tmp_path / path.name)
            assert topics and all(f"  {topic}  " in error for topic in topics)
    assert {path.name for path in tmp_path.iterdir()} == bags_with_cameras
