"""The real `ros2 bag` reads the bags that we write, and we read the bags that it records."""

import signal
import subprocess

import pytest

from support.workspace import require_launch

require_launch()
pytest.importorskip("ros2bag", reason="needs rosbag2")
pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import numpy as np
import yaml
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Image

from support import ffmpeg as f
from support import recordings as r
from support.bench import BEST_EFFORT, image, pixels
from support.command import uw
from support.launching import ros2
from support.waiting import wait_for

OUT = "/enhanced/image"
KINDS = {
    "db3": ("db3", {}),
    "db3, split": ("db3", {"parts": 3}),
    "db3, zstd by file": ("db3", {"mode": "file"}),
    "db3, zstd by message": ("db3", {"mode": "message"}),
    "mcap": ("mcap", {}),
    "mcap, zstd chunks": ("mcap", {"codec": "zstd"}),
    "mcap, lz4 chunks": ("mcap", {"codec": "lz4"}),
    "mcap, zstd by file": ("mcap", {"mode": "file"}),
    "mcap, zstd by message": ("mcap", {"mode": "message"}),
}


def bag_tool(*words):
    ran = subprocess.run(["ros2", "bag", *map(str, words)], capture_output=True, text=True, timeout=60)
    # Humble's MCAP writer takes message definitions only from installed packages, and logs an error for other types.
    errors = [line for line in ran.stderr.splitlines() if "ERROR" in line and "definition file(s) missing" not in line]
    assert ran.returncode == 0 and not errors, ran
    return ran.stdout


def converted(path, target, storage):
    plan = {"output_bags": [{"uri": str(target), "storage_id": storage, "all_topics": True}]}
    target.with_suffix(".yaml").write_text(yaml.safe_dump(plan))
    bag_tool("convert", "-i", path, "-o", target.with_suffix(".yaml"))
    return r.read(target)


def check_tools(bench, path, rows):
    """Check that `ros2 bag info`, `convert` and `play` each find all of `rows` in the bag."""
    listed = bag_tool("info", path)
    for topic, kind in {row[:2] for row in rows}:
        assert f"Topic: {topic} | Type: {kind} | Count: {len(r.on(rows, topic))} " in listed
    for storage in ("sqlite3", "mcap"):
        assert sorted(converted(path, path.with_name(f"{path.stem}_as_{storage}"), storage)) == sorted(rows)
    if frames := [r.pixels(row) for row in r.on(rows, OUT)]:
        received = bench.consumer(OUT, qos=QoSProfile(depth=100))
        with ros2(bench, "bag", "play", path, "--loop", "--topics", OUT):
            wait_for(lambda: len({message.header.stamp.nanosec for message in received}) == len(frames), "all frames")
        assert {pixels(message).tobytes() for message in received} == {frame.tobytes() for frame in frames}


def check_reindex(path, rows):
    (path / "metadata.yaml").unlink()
    bag_tool("reindex", path)
    assert r.read(path) == rows and r.metadata(path)["message_count"] == len(rows)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_folder_is_listed_converted_played_and_reindexed(bench, tmp_path, kind):
    storage, options = KINDS[kind]
    uw("run", r.record(tmp_path / "in", r.dive(), storage, **options), tmp_path / "out")
    rows = r.read(tmp_path / "out")
    check_tools(bench, tmp_path / "out", rows)
    if "mode" not in options:  # rosbag2's reindexer knows neither of rosbag2's own modes of compression.
        check_reindex(tmp_path / "out", rows)


@pytest.mark.parametrize("storage", ["db3", "mcap"])
def test_a_bare_storage_file_is_listed_converted_and_played(bench, tmp_path, storage):
    uw("run", r.record(tmp_path / "in", r.dive(), storage) / f"dive_0.{storage}", tmp_path / f"out.{storage}")
    check_tools(bench, tmp_path / f"out.{storage}", r.read(tmp_path / f"out.{storage}"))


def test_a_bag_of_jpeg_and_video_is_listed_converted_and_played(bench, tmp_path):
    packets = enumerate(f.access_units(tmp_path, "h264"))
    rows = [r.packet_row("/bow/image/foxglove", r.FOXGLOVE, "h264", data, r.stamp(n)) for n, data in packets]
    rows += [r.compressed_row("/aft/image/compressed", frame, r.stamp(n)) for n, frame in enumerate(r.frames(3))]
    uw("run", r.record(tmp_path / "in", rows, "mcap"), tmp_path / "out")
    rows = r.read(tmp_path / "out")
    check_tools(bench, tmp_path / "out", rows)
    check_reindex(tmp_path / "out", rows)


@pytest.mark.parametrize(
    "options",
    [("-s", "mcap"), ("-s", "sqlite3", "--compression-mode", "file", "--compression-format", "zstd")],
    ids=["mcap", "packed db3"],
)
def test_a_recorded_run_comes_out_offline_as_it_did_live(bench, tmp_path, options):
    received, camera = bench.consumer(), bench.node.create_publisher(Image, "/camera/image_raw", BEST_EFFORT)
    with ros2(bench, "launch", "uw_enhance_ros", "auv.launch.py"):
        recorder = bench.command("ros2", "bag", "record", "--all", "-o", tmp_path / "dive", *options)
        wait_for(lambda: camera.get_subscription_count() == 2, "the enhancer and the recorder")
        bench.status(lambda status: status["consumers"] == 3)
        for number, frame in enumerate(r.frames(12)):
            bench.through(camera, received, image(frame, 100 + number / 20))
        bench.status(lambda status: status["frames_published"] == 12)
        recorder.send_signal(signal.SIGINT)
        assert recorder.wait(30) == 0

    uw("run", tmp_path / "dive", tmp_path / "out", "--topic", "/camera/image_raw", "--replace")
    rows = r.read(tmp_path / "out")
    np.testing.assert_array_equal(list(map(r.pixels, r.on(rows, "/camera/image_raw"))), list(map(pixels, received)))
    assert r.on(rows, "/diagnostics") == r.on(r.read(tmp_path / "dive"), "/diagnostics") != []
    check_tools(bench, tmp_path / "out", rows)
