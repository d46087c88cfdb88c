"""auv.launch.py with `source` and `stream_to`: from a network camera, through the enhancer, to the pilot's viewer."""

import os
import re
import signal
import socket

import pytest

from support.workspace import require_launch, share

require_launch()
pytest.importorskip("av", reason="needs PyAV")

from sensor_msgs.msg import CameraInfo

from support import gstreamer
from support.bench import info, is_ok, saying
from support.gstreamer import SCENE, Viewer, free_port
from support.launching import ros2
from support.waiting import wait_for
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import shrink_to_width

LAUNCH = ("launch", "uw_enhance_ros", "auv.launch.py")
HOSTED = pytest.mark.parametrize("hosted", [False, True], ids=["processes", "components"])


def container(bench):
    return bench.command(str(share() / "../../lib/uw_enhance_ros/component_container"))


@HOSTED
def test_rtp_in_and_rtp_out(bench, tmp_path, hosted):
    viewer, port, path = Viewer(tmp_path), free_port(), tmp_path / "params.yaml"
    path.write_text((share() / "config/params.yaml").read_text() + "/rov/stream:\n  ros__parameters:\n    width: 240\n")
    if hosted:
        container(bench)
    bench.command(*viewer.command)
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    route = f"source:=rtp://127.0.0.1:{port}", f"stream_to:={viewer.url}", "bitrate:=1e6"
    settings = "namespace:=rov", "method:=gray_world", f"params_file:={path}"
    with ros2(bench, *LAUNCH, *route, *settings, *["container:=/ComponentManager"] * hosted) as launch:
        viewer.wait_for(shrink_to_width(enhance(SCENE, "gray_world"), 240))
        for name in ("/rov/source: camera", "/rov/enhance: enhancement", "/rov/stream: stream"):
            bench.status(is_ok, name)
    assert launch.returncode == 0 and not re.search("Traceback|ERROR|no parameter", launch.stdout.read())


@pytest.mark.parametrize("network", [True, False], ids=["a camera", "footage"])
def test_a_parameter_file_may_give_network_addresses_but_no_recording(bench, tmp_path, network):
    source, path = f"rtp://127.0.0.1:{free_port()}" if network else "dive.mp4", tmp_path / "params.yaml"
    path.write_text(f"/**:\n  ros__parameters:\n    source: {source}\n    stream_to: rtp://127.0.0.1:{free_port()}\n")
    with ros2(bench, *LAUNCH, f"params_file:={path}") as launch:
        bench.status(name="stream")
    assert ("source_node" in launch.stdout.read()) == network


@HOSTED
def test_no_password_reaches_the_launchs_output_or_its_logs(bench, tmp_path, monkeypatch, hosted):
    monkeypatch.setenv("ROS_LOG_DIR", str(logs := tmp_path / "logs"))
    port, output = free_port(socket.SOCK_STREAM), []
    bench.command(*gstreamer.rtsp_camera(tmp_path, port, login=("pilot", "QQ: #'1")))
    host, source = hosted and container(bench), f"source:=rtsp://pilot:QQ: #'1@127.0.0.1:{port}/eye"
    with ros2(bench, *LAUNCH, source, *["container:=/ComponentManager"] * hosted) as launch:
        bench.status(is_ok, "enhancement")
        if not hosted:  # launch logs a process's command line when it dies.

            def started():
                output.append(launch.stdout.readline())
                return re.search(r"source_node-\d+\]: process started with pid \[(\d+)", output[-1])

            os.kill(int(wait_for(started, "the source's start")[1]), signal.SIGKILL)
            wait_for(started, "its restart")
            bench.status(saying("Receiving"), "camera")
    if host:
        host.terminate()
        output.append(host.stdout.read())
    told = "".join([*output, launch.stdout.read(), *(path.read_text() for path in logs.rglob("*.log"))])
    assert "rtsp://pilot:***@" in told and "QQ" not in told


def test_the_calibration_on_another_nodes_topic_goes_out(bench, tmp_path):
    port, infos = free_port(), bench.consumer("enhanced/camera_info", CameraInfo)
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    publisher = bench.node.create_publisher(CameraInfo, "/cal/info", 1)
    with ros2(bench, *LAUNCH, f"source:=rtp://127.0.0.1:{port}", "camera_info:=/cal/info"):
        bench.stream(lambda _: publisher.publish(info(width=320, height=240)), lambda: len(infos) > 20, interval=0.5)
    assert {each.k[0] for each in infos} == {500}
