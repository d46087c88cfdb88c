"""rov.launch.py: from a network camera to the pilot's viewer, and into a bag that can be enhanced again."""

import importlib.util
import os
import re
import signal

import pytest

from support.workspace import require_launch, share

require_launch()
pytest.importorskip("av", reason="needs PyAV")

from sensor_msgs.msg import CameraInfo

from support import ffmpeg, gstreamer
from support.bench import is_ok, pixels
from support.calibrations import CAMERA_MATRIX, OST_YAML
from support.command import uw
from support.gstreamer import SCENE, Viewer, free_port, resembles
from support.launching import ros2
from support.waiting import wait_for
from uw_enhance_ros import enhance

LAUNCH = ("launch", "uw_enhance_ros", "rov.launch.py")
ARGUMENTS = (
    "source stream_to bitrate record camera_info_url image output method namespace params_file "
    "panel panel_address panel_port panel_token"
)
ENHANCED = enhance(SCENE, "gray_world")


def start_peers(bench, tmp_path):
    """Start a camera and a viewer. Return the viewer, and the launch arguments that connect the two."""
    viewer, port = Viewer(tmp_path), free_port()
    bench.command(*viewer.command)
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    return viewer, (
        f"source:=rtp://127.0.0.1:{port}",
        f"stream_to:={viewer.url}",
        "method:=gray_world",
        "panel_port:=0",
    )


def next_match(launch, pattern):
    return wait_for(lambda: re.search(pattern, launch.stdout.readline()), pattern)


def test_its_arguments(bench):
    shown = bench.command("ros2", *LAUNCH, "--show-args").communicate(timeout=60)[0]
    assert set(re.findall(r"^\s+'(\w+)':$", shown, re.MULTILINE)) == set(ARGUMENTS.split())


def test_the_picture_and_the_calibration_come_back_after_a_crash(bench, tmp_path):
    viewer, route = start_peers(bench, tmp_path)
    (tmp_path / "bow.yaml").write_text(OST_YAML)
    settings = "namespace:=rov", f"camera_info_url:=file://{tmp_path}/bow.yaml"
    with ros2(bench, *LAUNCH, *route, *settings, f"params_file:={share()}/config/params.yaml") as launch:
        viewer.wait_for(ENHANCED)
        assert bench.get("bitrate", "/rov/stream") == 0
        assert bench.set("enabled", False, "/rov/enhance").successful
        viewer.wait_for(SCENE)
        os.kill(int(next_match(launch, r"pilot_pipeline-\d+\]: process started with pid \[(\d+)")[1]), signal.SIGKILL)
        viewer.wait_for(ENHANCED)
        infos = bench.consumer("/rov/enhanced/camera_info", CameraInfo)
        assert list(wait_for(lambda: infos, "an info")[0].k) == CAMERA_MATRIX
        for name in ("/rov/source: camera", "/rov/enhance: enhancement", "/rov/stream: stream"):
            bench.status(is_ok, name)
    assert launch.returncode == 0 and "Traceback" not in launch.stdout.read()


def test_a_recorded_dive_can_be_enhanced_and_replayed(bench, tmp_path):
    if not importlib.util.find_spec("ros2bag"):
        pytest.skip("needs rosbag2")
    pytest.importorskip("rosbags", reason="needs rosbags")
    _, route = start_peers(bench, tmp_path)
    with ros2(bench, *LAUNCH, *route, f"record:={tmp_path}/my dive") as launch:
        next_match(launch, "Subscribed to topic '/camera/image_raw/compressed'")
        sent = bench.status(is_ok, "/stream")["frames_published"]
        bench.status(lambda status: status["frames_published"] > sent + 45, "/stream")
    assert launch.returncode == 0

    uw("run", tmp_path / "my dive", tmp_path / "dive.mp4", "--method", "gray_world")
    frames = ffmpeg.frames(tmp_path / "dive.mp4")
    assert len(frames) > 30 and resembles(frames[-1], ENHANCED)
    received = bench.consumer()
    with ros2(bench, "launch", "uw_enhance_ros", "replay.launch.py", f"bag:={tmp_path}/my dive", "method:=gray_world"):
        wait_for(lambda: len(received) > 30, "the replay")
    assert resembles(pixels(received[-1]), ENHANCED)


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("bitrate:=5", "bitrate must be 0, or"),
        ("record:=/dev/null/dive", "record "),
        ("camera_info_url:=ftp://x", "must be like"),
    ],
)
def test_a_bad_argument_fails_the_launch_with_a_sentence(bench, argument, words):
    route = f"source:=rtp://127.0.0.1:{free_port()}", f"stream_to:=rtp://127.0.0.1:{free_port()}"
    process = bench.command("ros2", *LAUNCH, *route, "panel_port:=0", argument)
    assert words in process.communicate(timeout=60)[0] and process.returncode != 0
