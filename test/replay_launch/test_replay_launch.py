import importlib.util
import subprocess

import pytest

from support.workspace import require_launch, share

require_launch()
pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import numpy as np

from support import ffmpeg as f
from support import recordings as r
from support.bench import Bench, pixels
from support.command import uw
from support.launching import ros2
from support.waiting import wait_for
from uw_enhance_ros import enhance

LAUNCH = ("launch", "uw_enhance_ros", "replay.launch.py")
PLAYERS = [
    "source_node",
    pytest.param("rosbag2", marks=pytest.mark.skipif(not importlib.util.find_spec("ros2bag"), reason="needs rosbag2")),
]


@pytest.fixture
def bench():
    share()
    with Bench() as running:
        yield running


def bag(tmp_path, rows):
    """One that rosbag2 opens too."""
    uw("run", r.record(tmp_path / "in", rows), tmp_path / "dive 1", "--replace", "--set", "enabled=false")
    return f"bag:={tmp_path / 'dive 1'}"


@pytest.mark.parametrize("player", PLAYERS)
def test_a_bag_is_played_under_simulated_time_and_the_launch_ends_with_it(bench, tmp_path, player):
    received = bench.consumer()
    process = bench.command(
        "ros2", *LAUNCH, bag(tmp_path, r.dive(20)), "rate:=0.4", "method:=rghs", f"player:={player}"
    )
    status = bench.status(lambda s: s["frames_published"] > 5, "enhance")
    assert abs(status["frame_age_ms"]) < 1000, "by the wall clock it would be years"
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 0 and "ERROR" not in output, output
    assert len(received) == 20
    np.testing.assert_array_equal(pixels(received[0]), enhance(r.frames(1)[0], "rghs"))


def test_a_bag_of_video_is_replayed(bench, tmp_path):
    packets = enumerate(f.access_units(tmp_path, "h264"))
    rows = [r.packet_row("/bow/image/foxglove", r.FOXGLOVE, "h264", data, r.stamp(n)) for n, data in packets]
    received = bench.consumer()
    with ros2(bench, *LAUNCH, bag(tmp_path, rows), "loop:=true"):
        wait_for(lambda: len(received) > 25, "a second pass")


def test_a_compressed_bag_loops_into_a_namespace(bench, tmp_path):
    rows = [r.compressed_row("/bow/image/compressed", frame, r.stamp(n)) for n, frame in enumerate(r.frames(3))]
    received = bench.consumer("/auv/enhanced/image")
    with ros2(bench, *LAUNCH, bag(tmp_path, rows), "loop:=true", "namespace:=auv"):
        wait_for(lambda: len(received) > 7, "three passes")


@pytest.mark.parametrize(
    ("argument", "reason"),
    [("image:=/none", "no image topic"), ("rate:=0", "rate must be"), ("bag:=/no/bag", "is no bag")],
)
def test_a_mistake_ends_the_launch_with_its_reason(bench, tmp_path, argument, reason):
    ran = subprocess.run(
        ["ros2", *LAUNCH, bag(tmp_path, r.dive(1)), argument], capture_output=True, text=True, timeout=60
    )
    assert ran.returncode and reason in ran.stdout + ran.stderr
