"""The launch files start panel_node, and go on without it if it cannot listen."""

import socket

import pytest

from support.workspace import require_launch

require_launch()
pytest.importorskip("aiohttp", reason="needs aiohttp")

import cv2

from support.bench import is_ok
from support.gstreamer import free_port
from support.launching import ros2
from support.panel import PanelClient, filming, next_preview, panel_of
from support.pictures import murky
from support.waiting import wait_for

LAUNCH = ("launch", "uw_enhance_ros")


def rov_on_a_file(tmp_path):
    pytest.importorskip("av", reason="needs PyAV")
    cv2.imwrite(str(tmp_path / "frame.png"), murky())
    return *LAUNCH, "rov.launch.py", f"source:={tmp_path}/frame.png", f"stream_to:=rtp://127.0.0.1:{free_port()}"


def test_auv_with_a_token_that_reaches_no_log_and_a_parameter_file_that_it_takes_again(bench, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "logs"))
    arguments = "panel:=true", "namespace:=auv", "panel_address:=127.0.0.2", "panel_port:=0", "panel_token:=31415926535"
    with ros2(bench, *LAUNCH, "auv.launch.py", *arguments) as launch:
        panel = panel_of(bench, "31415926535")
        with filming(bench, lambda _: murky(), ["/camera/image_raw"]), panel.viewer() as viewer:
            next_preview(viewer)
        assert PanelClient(panel.url).get("/").status == 401
        assert panel.post("/api/parameters", {"method": "rghs", "rghs.phi": 2}).status == 200
        (tmp_path / "params.yaml").write_bytes(panel.get("/api/params.yaml").body)
        command = "ros2", "param", "dump", "/auv/panel", "--no-daemon", "--spin-time", "3"
        dump = wait_for(lambda: "token" in (text := bench.command(*command).communicate()[0]) and text, "a dump", 90)
    logs = [path.read_text() for path in (tmp_path / "logs").rglob("*.log")]
    assert launch.returncode == 0 and logs and "31415926535" not in f"{logs} {dump} {launch.stdout.read()}"

    with ros2(bench, *LAUNCH, "auv.launch.py", f"params_file:={tmp_path}/params.yaml") as launch:
        assert (bench.get("method"), bench.get("rghs.phi")) == ("rghs", 2.0)
    output = launch.stdout.read()
    assert "is ignored" not in output and "panel_node" not in output


def test_rov_shows_the_pipelines_picture_and_ends_with_its_file(bench, tmp_path):
    with ros2(bench, *rov_on_a_file(tmp_path), "panel_port:=0") as launch:
        with panel_of(bench).viewer() as viewer:
            assert cv2.PSNR(next_preview(viewer)[0], murky()) > 27
        bench.set("loop", False, "/source")
        assert launch.wait(30) == 0


def test_a_shared_files_port_for_another_node_does_not_stop_the_video(bench, tmp_path):
    (tmp_path / "params.yaml").write_text("/**:\n  ros__parameters:\n    port: /dev/ttyUSB0\n")
    with ros2(bench, *rov_on_a_file(tmp_path), f"params_file:={tmp_path}/params.yaml") as launch:
        wait_for(lambda: "port must be an integer" in launch.stdout.readline(), "the panel's message")
        bench.status(is_ok, "/stream")


def test_the_video_goes_on_if_the_panels_port_is_taken(bench, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as other,
        ros2(bench, *rov_on_a_file(tmp_path), f"panel_port:={other.getsockname()[1]}") as launch,
    ):
        wait_for(lambda: "Choose another port" in launch.stdout.readline(), "the panel's message")
        for _ in range(3):
            bench.status(is_ok, "/stream")
        assert launch.poll() is None
