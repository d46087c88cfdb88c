"""replay.launch.py under the real `ros2 launch`, with rosbag2 and with source_node as its player."""

import importlib.util
import os
import subprocess

import pytest

from support.workspace import require_launch

require_launch()
pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import numpy as np
import psutil
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.srv import GetParameters
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo

from support import ffmpeg as f
from support import recordings as r
from support.bench import BEST_EFFORT, OK, pixels
from support.command import uw
from support.launching import ros2
from support.waiting import wait_for
from uw_enhance_ros import enhance
from uw_enhance_ros.nodes.parts.launching import replay

LAUNCH = ("launch", "uw_enhance_ros", "replay.launch.py")
needs_rosbag2 = pytest.mark.skipif(not importlib.util.find_spec("ros2bag"), reason="needs rosbag2")
PLAYERS = ["source_node", pytest.param("rosbag2", marks=needs_rosbag2)]
DEEP = QoSProfile(depth=1000)


def bag(tmp_path, rows):
    """Write a bag that rosbag2 can open too."""
    uw("run", r.record(tmp_path / "in", rows), tmp_path / "dive 1", "--replace", "--set", "enabled=false")
    return f"bag:={tmp_path / 'dive 1'}"


def nanoseconds(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def replayed(bench, *arguments, code=0):
    process = bench.command("ros2", *LAUNCH, *arguments)
    output = process.communicate(timeout=120)[0]
    assert process.returncode == code and "Traceback" not in output, output
    return output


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


@pytest.mark.parametrize("player", PLAYERS)
@pytest.mark.parametrize("hogs", [0, 2], ids=["quiet", "busy"])
def test_every_frame_comes_out_with_its_own_info_and_without_a_warning(bench, tmp_path, player, hogs):
    received, infos = bench.consumer(qos=DEEP), bench.consumer("enhanced/camera_info", CameraInfo, DEEP)
    path = bag(tmp_path, r.dive(60))
    for _ in range(hogs * os.cpu_count()):
        bench.python("while True: pass")
    output = replayed(bench, path, f"player:={player}")
    assert list(map(nanoseconds, received)) == list(map(nanoseconds, infos)) == [r.stamp(n) for n in range(60)]
    assert not bench.warnings and "60 of the bag's 60" in output and "ERROR" not in output


@pytest.mark.parametrize("player", PLAYERS)
def test_the_start_is_held_for_a_consumer_however_late(bench, tmp_path, player):
    process = bench.command("ros2", *LAUNCH, bag(tmp_path, r.dive(20)), f"player:={player}", "consumers:=1")
    wait_for(lambda: len(bench.history()) > 12, "longer than any of the enhancer's limits")
    plain = {name: value for name, value in os.environ.items() if "PROFILES_FILE" not in name}
    echo = "ros2", "topic", "echo", "/enhanced/image", "sensor_msgs/msg/Image", "--field", "encoding"
    consumer = bench.command(
        *echo, "--no-daemon", "--qos-reliability", "reliable", env=plain | {"PYTHONUNBUFFERED": "1"}
    )
    assert "starts once 1 subscribe" in process.communicate(timeout=60)[0] and not bench.warnings
    consumer.kill()  # Humble's echo can miss a SIGTERM.
    assert consumer.communicate(timeout=30)[0].count("bgr8") == 20


def test_a_new_consumer_gets_until_the_next_status_to_connect(bench, tmp_path):
    statuses = bench.consumer("/diagnostics", DiagnosticArray)
    process = bench.command("ros2", *LAUNCH, bag(tmp_path, r.dive(5)), "player:=source_node", "consumers:=1")
    wait_for(lambda: len(statuses) > 4, "the player to be ready")
    received = bench.consumer()
    process.communicate(timeout=60)
    values = [{entry.key: entry.value for entry in message.status[0].values} for message in statuses]
    assert len(received) == 5
    assert sum(each["consumers"] == "1" and each["frames_received"] == "0" for each in values) >= 2


@pytest.mark.parametrize("player", PLAYERS)
def test_a_loop_raises_no_alarm(bench, tmp_path, player):
    received = bench.consumer(qos=DEEP)
    with ros2(bench, *LAUNCH, bag(tmp_path, r.dive(20)), "loop:=true", f"player:={player}"):
        wait_for(lambda: len(received) >= 140, "seven passes")
        assert {level for level, _ in bench.history()} == {OK}
    assert list(map(nanoseconds, received[:140])) == [r.stamp(n) for n in range(20)] * 7


@needs_rosbag2
def test_recorded_enhanced_topics_are_played_under_another_prefix(bench, tmp_path):
    old = serialize_message(DiagnosticArray(status=[DiagnosticStatus(name="/enhance: enhancement", message="Old")]))
    rows = r.dive(20)
    for n in range(20):
        rows.append(r.image_row("/enhanced/image", np.zeros((8, 8, 3), np.uint8), r.stamp(n)))
        rows.append(r.info_row("/enhanced/camera_info", r.stamp(n), focal=1.0))
        rows.append(r.Row("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", r.stamp(n), old))
    uw("run", r.record(tmp_path / "in", rows), tmp_path / "dive", "--replace", "--set", "enabled=false")
    received, infos = bench.consumer(qos=DEEP), bench.consumer("enhanced/camera_info", CameraInfo, DEEP)
    aside = bench.consumer("/recorded/enhanced/image", qos=BEST_EFFORT)
    replayed(bench, f"bag:={tmp_path / 'dive'}", "player:=rosbag2")
    assert [message.width for message in received] == [64] * 20 and {message.width for message in aside} == {8}
    assert min(info.k[0] for info in infos) == 500 and "Old" not in {message for _, message in bench.history()}


@needs_rosbag2
def test_a_bag_that_rosbag2_cannot_open_is_played_by_source_node_or_fails_with_the_cause(bench, tmp_path):
    path, received = bag(tmp_path, r.dive(5)), bench.consumer()
    stated = r.metadata(tmp_path / "dive 1") | {"storage_identifier": "newer"}
    (tmp_path / "dive 1/metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": stated}))
    assert "rosbag2 could not play the bag: No storage" in replayed(bench, path, "player:=rosbag2", code=1)
    assert "source_node takes over" in replayed(bench, path) and len(received) == 5


@needs_rosbag2
def test_rosbag2_holds_few_large_frames_in_memory(bench, tmp_path):
    row = r.image_row("/image", np.zeros((1080, 1920, 3), np.uint8), r.stamp(0))
    bare = r.record(tmp_path / "in", [row._replace(time=r.stamp(n)) for n in range(150)], "mcap", codec="zstd")
    uw("run", bare, tmp_path / "dive", "--replace", "--set", "enabled=false")
    with ros2(bench, *LAUNCH, f"bag:={tmp_path / 'dive'}", "rate:=0.2") as launch:
        bench.status(lambda status: status["frames_published"] > 10)
        (player,) = (child for child in psutil.Process(launch.pid).children() if "play" in child.cmdline())
        assert player.memory_info().rss < 75 * len(row.data)


@pytest.mark.parametrize("player", PLAYERS)
@pytest.mark.parametrize("victim", ["enhancer", "player"])
def test_the_message_names_the_process_that_died(bench, tmp_path, player, victim):
    received = bench.consumer(qos=DEEP)
    launch = bench.command("ros2", *LAUNCH, bag(tmp_path, r.dive(80)), f"player:={player}")
    bench.status(lambda status: status["frames_published"])
    for child in psutil.Process(launch.pid).children():
        if ("enhance_node" in " ".join(child.cmdline())) == (victim == "enhancer"):
            child.kill()
    output = launch.communicate(timeout=90)[0]
    assert launch.returncode == (victim == "player") and len(set(map(nanoseconds, received))) == len(received)
    assert ("Signal 9 ended it" if victim == "player" else "were not counted by the enhancer") in output


@needs_rosbag2
def test_a_bag_that_was_cut_short_is_not_reported_whole(bench, tmp_path):
    rows = r.dive(30, size=(320, 240))
    uw("run", r.record(tmp_path / "in", rows, "mcap"), tmp_path / "dive", "--replace", "--set", "enabled=false")
    os.truncate(tmp_path / "dive/dive_0.mcap", (tmp_path / "dive/dive_0.mcap").stat().st_size // 2)
    assert "counts disagree" in replayed(bench, f"bag:={tmp_path / 'dive'}", "player:=rosbag2")


def test_a_method_that_falls_behind_is_reported(bench, tmp_path):
    output = replayed(bench, bag(tmp_path, r.dive(60, size=(640, 480))), "method:=fusion", "rate:=10")
    assert "give a lower rate" in output


def test_an_enhancer_that_refuses_its_settings_ends_the_launch(bench, tmp_path):
    policy = "qos_overrides./enhanced/image.publisher.reliability"
    (tmp_path / "bad.yaml").write_text(f"/**:\n  ros__parameters:\n    {policy}: mostly\n")
    assert "refused its settings" in replayed(
        bench, bag(tmp_path, r.dive(2)), f"params_file:={tmp_path}/bad.yaml", code=1
    )


def test_a_parameter_dump_of_a_live_run_leaves_the_replay_its_queues(bench, tmp_path):
    with ros2(bench, "launch", "uw_enhance_ros", "auv.launch.py"):
        command = "ros2", "param", "dump", "/enhance", "--no-daemon", "--spin-time", "2"
        dump = wait_for(lambda: subprocess.run(command, capture_output=True, text=True).stdout, "the dump", timeout=90)
    assert "depth: 2" in dump
    (tmp_path / "dump.yaml").write_text(dump)
    with ros2(bench, *LAUNCH, bag(tmp_path, r.dive(20)), "loop:=true", f"params_file:={tmp_path}/dump.yaml"):
        bench.status(lambda status: status["frames_published"])
        name = "qos_overrides./enhanced/image.publisher.depth"
        values = bench.call(GetParameters, "/enhance/get_parameters", names=[name]).values
    assert not any(value.integer_value for value in values), "the override is in force"


def test_a_bag_of_video_is_replayed(bench, tmp_path):
    packets = enumerate(f.access_units(tmp_path, "h264"))
    rows = [r.packet_row("/bow/image/foxglove", r.FOXGLOVE, "h264", data, r.stamp(n)) for n, data in packets]
    received = bench.consumer()
    with ros2(bench, *LAUNCH, bag(tmp_path, rows), "loop:=true"):
        wait_for(lambda: len(received) > 25, "a second pass")


@pytest.mark.parametrize("player", PLAYERS)
def test_a_camera_on_the_zstd_transport_is_played_and_not_the_sonar(bench, tmp_path, player):
    rows = []
    for n, frame in enumerate(r.frames(6)):
        if n < 4:
            rows.append(r.zstd_row("/bow/image/zstd", frame, r.stamp(n)))
        rows.append(r.image_row("/sonar/image", 255 - frame, r.stamp(n)))
    received = bench.consumer(qos=DEEP)
    replayed(bench, bag(tmp_path, rows), f"player:={player}")
    assert len(received) == 4
    np.testing.assert_array_equal(pixels(received[0]), enhance(r.frames(1)[0]))


def test_a_compressed_bag_loops_into_a_namespace(bench, tmp_path):
    rows = [r.compressed_row("/bow/image/compressed", frame, r.stamp(n)) for n, frame in enumerate(r.frames(3))]
    received = bench.consumer("/auv/enhanced/image")
    with ros2(bench, *LAUNCH, bag(tmp_path, rows), "loop:=true", "namespace:=auv"):
        wait_for(lambda: len(received) > 7, "three passes")


@pytest.mark.parametrize(
    ("argument", "reason"),
    [
        ("image:=/none", "no image topic"),
        ("rate:=0", "rate must be"),
        ("bag:=/no/bag", "is no bag"),
        ("consumers:=few", "consumers must be"),
        ("output:=/cam/image_raw", "is both"),
    ],
)
def test_a_mistake_ends_the_launch_with_its_reason(bench, tmp_path, argument, reason):
    ran = subprocess.run(
        ["ros2", *LAUNCH, bag(tmp_path, r.dive(1)), argument], capture_output=True, text=True, timeout=60
    )
    assert ran.returncode and reason in ran.stdout + ran.stderr


@pytest.mark.parametrize(("storage", "expected"), [("db3", ["rosbag2", "source_node"]), ("mcap", ["rosbag2"])])
def test_without_the_mcap_package_rosbag2_still_plays_an_mcap_bag(tmp_path, monkeypatch, storage, expected):
    path = r.record(tmp_path / "dive", r.dive(3), storage)
    monkeypatch.setattr(replay, "_is_installed", lambda module: module != "mcap")
    camera = replay.find_camera(path, "", "auto")
    assert camera.frames == 3
    assert replay.choose_players(camera, "auto") == expected
