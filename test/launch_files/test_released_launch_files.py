"""Users copy the launch files and keep their copies. Those of each release must run with today's package."""

import pytest

from support.workspace import ROOT, require_launch

require_launch()

import importlib.util
import os

from support.bench import image, is_ok
from support.launching import ros2
from support.pictures import murky

pytestmark = pytest.mark.parametrize("folder", sorted(ROOT.glob("test/stored/launch-*")), ids=lambda path: path.name)
needs_rosbag2 = pytest.mark.skipif(not importlib.util.find_spec("ros2bag"), reason="needs rosbag2")


def test_auv_with_a_source_and_a_stream(bench, tmp_path, folder):
    pytest.importorskip("av", reason="needs PyAV")
    import cv2

    from support.gstreamer import free_port

    cv2.imwrite(str(tmp_path / "frame.png"), murky())
    (tmp_path / "params.yaml").write_text("/**:\n  ros__parameters:\n    width: 80\n    rate: 10\n")
    route = f"source:={tmp_path / 'frame.png'}", f"stream_to:=rtp://127.0.0.1:{free_port()}"
    with ros2(bench, "launch", folder / "auv.launch.py", *route, f"params_file:={tmp_path / 'params.yaml'}"):
        assert bench.status(is_ok, "stream")["width"] == 80


def test_stereo(bench, folder):
    with ros2(bench, "launch", folder / "stereo.launch.py"):
        cameras = [bench.camera(f"/camera/{side}/image_raw") for side in ("left", "right")]
        bench.status(is_ok, "stereo", lambda n: [camera.publish(image(murky(), n)) for camera in cameras])


def test_demo(bench, folder):
    with ros2(bench, "launch", folder / "demo.launch.py", f"domain_id:={os.environ['ROS_DOMAIN_ID']}"):
        bench.status(lambda status: status["pairs_measured"], "features")


@pytest.mark.parametrize("player", ["source_node", pytest.param("rosbag2", marks=needs_rosbag2)])
def test_replay(bench, tmp_path, folder, player):
    pytest.importorskip("rosbags", reason="needs rosbags")
    pytest.importorskip("mcap", reason="needs the mcap package")
    from support import recordings
    from support.command import uw

    uw("run", recordings.record(tmp_path / "in", recordings.dive(10)), tmp_path / "dive", "--replace")
    process = bench.command("ros2", "launch", folder / "replay.launch.py", f"bag:={tmp_path}/dive", f"player:={player}")
    assert "10 of the bag's 10 frames came out" in process.communicate(timeout=120)[0] and process.returncode == 0
