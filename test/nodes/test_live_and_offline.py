"""source_node plays bags, and a live node gives the same frames as `uw-enhance run` does on the same bag."""

import itertools
import subprocess
import sys
import time

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import numpy as np
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message, serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from support import ffmpeg as f
from support import recordings as r
from support.bench import Bench, image, pixels, stamp_of
from support.command import uw
from support.pictures import data, difference
from support.waiting import wait_for
from uw_enhance_ros import nodes
from uw_enhance_ros.media.footage import open_footage


@pytest.fixture
def bench():
    with Bench() as running:
        yield running


@pytest.mark.parametrize("method", ["auto", "rghs"])
@pytest.mark.parametrize("footage", ["simulated", "reef"])
def test_a_bag_comes_out_as_the_live_node_publishes_it(bench, tmp_path, method, footage):
    frames = (
        itertools.islice(open_footage(data("video/reef.mp4")).frames(), 0, 60, 3) if footage == "reef" else r.frames(20)
    )
    messages = [image(frame, 100 + number / 10) for number, frame in enumerate(frames)]
    rows = [r.Row("/image", r.IMAGE, r.stamp(n), serialize_message(m)) for n, m in enumerate(messages)]
    uw("run", r.record(tmp_path / "in", rows), tmp_path / "out", "--method", method, "--set", "strength=0.9")
    offline = [deserialize_message(row.data, Image) for row in r.on(r.read(tmp_path / "out"), "/enhanced/image")]

    received = bench.consumer()
    node = bench.start(nodes.EnhanceNode, {"method": method, "strength": 0.9})
    wait_for(
        next(p for p in node.publishers if p.topic_name == "/enhanced/image").get_subscription_count, "the consumer"
    )
    camera = bench.camera()
    assert len(offline) == 20 and offline == [bench.through(camera, received, message) for message in messages]


@pytest.mark.parametrize("storage", ["db3", "mcap", "bag"])
def test_the_source_plays_a_bag_with_its_stamps_infos_and_clock_and_then_ends(bench, tmp_path, storage):
    path = r.record(tmp_path / "in", r.dive(6, storage == "bag"), storage)
    clock = bench.consumer("/clock", Clock, QoSProfile(depth=1000))
    images, infos = bench.consumer("image"), bench.consumer("camera_info", CameraInfo)
    started = time.monotonic()
    settings = f"source:={path}", "loop:=false", "speed:=0.2", "publish_clock:=true"
    process = bench.run("source_node", *(word for setting in settings for word in ("-p", setting)))
    assert "has ended" in process.communicate(timeout=60)[0] and process.returncode == 0
    assert time.monotonic() - started > 0.25 / 0.2
    wait_for(lambda: len(images) == len(infos) == 6, "every frame")
    np.testing.assert_array_equal(list(map(pixels, images)), r.frames(6))
    assert list(map(stamp_of, images)) == list(map(stamp_of, infos)) == [round(r.stamp(n) / 1e9, 6) for n in range(6)]
    assert [info.k[0] for info in infos] == [500 + number for number in range(6)]
    times = [tick.clock.sec * 10**9 + tick.clock.nanosec for tick in clock]
    assert times == sorted(times) and len(set(times)) > 12 and r.stamp(0) <= times[0] < times[-1] < r.stamp(6)


def test_a_paused_bag_goes_on_where_it_stood(bench, tmp_path):
    received, path = bench.consumer("image"), r.record(tmp_path / "in", r.dive(6))
    bench.start(nodes.EnhanceNode)
    bench.start(nodes.SourceNode, {"source": str(path), "loop": False, "paused": True})
    wait_for(lambda: len(bench.history()) > 3, "longer than the source waits by itself")
    assert not received and bench.set("paused", False, "/source").successful
    wait_for(lambda: len(received) == 6, "every frame")


def test_a_compressed_bag_loops_both_as_it_is_and_decoded(bench, tmp_path):
    rows = [r.compressed_row("/c/compressed", frame, r.stamp(n), codec="png") for n, frame in enumerate(r.frames(2))]
    raw, compressed = bench.consumer("image"), bench.consumer("image/compressed", CompressedImage)
    bench.start(nodes.SourceNode, {"source": str(r.record(tmp_path / "in", [rows[0]._replace(data=b""), *rows]))})
    wait_for(lambda: len(raw) > 4 and len(compressed) > 4, "three passes")
    assert {pixels(message).tobytes() for message in raw} == {frame.tobytes() for frame in r.frames(2)}


def test_a_bag_of_video_is_played_decoded(bench, tmp_path):
    packets = enumerate(f.access_units(tmp_path, "h264"))
    rows = [r.packet_row("/c/ffmpeg", r.FFMPEG, "libx264", packet, r.stamp(n)) for n, packet in packets]
    received = bench.consumer("image")
    bench.start(nodes.SourceNode, {"source": str(r.record(tmp_path / "in", rows[5:12])), "loop": False, "speed": 0.5})
    wait_for(lambda: len(received) == 4, "the frames from the first key frame on")
    assert list(map(stamp_of, received)) == [round(r.stamp(n) / 1e9, 6) for n in range(8, 12)]
    assert difference(np.array(list(map(pixels, received))), f.dive()[8:12]).mean() < 3


def test_a_node_that_meets_no_video_does_not_import_pyav():
    code = "import sys; from uw_enhance_ros.nodes import EnhanceNode, SourceNode; sys.exit('av' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
