"""stream_node sends to GStreamer, set up as ground stations do it. The reduced JPEG preview is tested here too."""

import socket

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import cv2
import numpy as np
from sensor_msgs.msg import CompressedImage

from support import gstreamer
from support.bench import ERROR, WARN, image, is_ok, saying
from support.gstreamer import SCENE, Viewer
from support.pictures import murky, noise
from support.waiting import wait_for
from uw_enhance_ros import enhance, nodes
from uw_enhance_ros.imaging.arrays import shrink_to_width


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        yield station


def start(bench, url, **parameters):
    pytest.importorskip("av", reason="needs PyAV")
    bench.start(nodes.StreamNode, {"stream_to": url, **parameters})
    return bench.camera()


def url_of(udp):
    return "rtp://{}:{}".format(*udp.getsockname())


@pytest.mark.parametrize("station", [gstreamer.QGROUNDCONTROL, gstreamer.COCKPIT], ids=["qgroundcontrol", "cockpit"])
def test_a_viewer_that_joins_late_sees_the_picture_and_each_change_of_width(bench, tmp_path, station):
    viewer = Viewer(tmp_path, station)
    camera = start(bench, viewer.url)

    def publish(number):
        camera.publish(image(SCENE, number))

    assert bench.status(is_ok, publish=publish)["hardware_id"] == viewer.url
    bench.command(*viewer.command)
    bench.stream(publish, lambda: viewer.shows(SCENE))
    assert bench.set("width", 200, "/stream").successful
    bench.stream(publish, lambda: viewer.shows(shrink_to_width(SCENE, 200)))
    assert not bench.warnings


def test_bitrate_and_rate_are_live_and_the_address_is_not(bench, udp):
    camera, frames = start(bench, url_of(udp)), [noise(120, 160, 3, seed=seed) // 4 + murky() // 2 for seed in range(9)]

    def publish(number):
        camera.publish(image(frames[number % 9], number))

    assert not bench.set("stream_to", "rtp://127.0.0.1:9", "/stream").successful
    assert not bench.set("bitrate", 2000, "/stream").successful
    for name, value, key, expected in (
        ("bitrate", 800_000, "bitrate_kbps", 800),
        ("bitrate", 200_000, "bitrate_kbps", 200),
        ("rate", 5, "rate_out_hz", 5),
    ):
        assert bench.set(name, value, "/stream").successful
        status = bench.status(lambda s, k=key, e=expected: is_ok(s) and abs(s[k] / e - 1) < 0.15, publish=publish)
    assert status["frames_idle"] > 0 and udp.recv(2000)[:1] == b"\x80"


def test_missing_and_unreadable_frames_are_reported(bench, udp):
    camera = start(bench, url_of(udp), frame_timeout=1.0)
    assert bench.status(saying("No frames on /image"))["level"] == WARN
    depth = image(np.zeros((4, 4), np.float32), encoding="32FC1")
    assert bench.status(saying("cannot read them"), publish=lambda _: camera.publish(depth))["level"] == ERROR
    status = bench.status(is_ok, publish=lambda n: camera.publish(image(murky(161, 121)[..., 1].copy(), n)))
    assert (status["width"], status["height"]) == (162, 122)


def test_a_bit_rate_that_is_too_low_is_reported_until_the_width_is_reduced(bench, udp):
    camera, large = start(bench, url_of(udp), bitrate=50_000), image(murky(1920, 1080))
    bench.status(saying("do not fit into bitrate"), publish=lambda _: camera.publish(large))
    bench.set("width", 320, "/stream")
    bench.status(is_ok, publish=lambda _: camera.publish(large))


@pytest.mark.parametrize("given", [(), ("-p", "stream_to:=127.0.0.1:5600")])
def test_it_does_not_start_without_a_viewers_address(bench, given):
    process = bench.run("stream_node", *given)
    assert "such as rtp://" in process.communicate(timeout=60)[0] and process.returncode == 2


def test_from_a_network_camera_through_the_enhancer_to_a_viewer(bench, tmp_path):
    pytest.importorskip("av", reason="needs PyAV")
    viewer, port = Viewer(tmp_path), gstreamer.free_port()
    bench.command(*viewer.command)
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    bench.run("source_node", "-p", f"source:=rtp://127.0.0.1:{port}")
    bench.run("enhance_node", "-p", "method:=gray_world")
    bench.run("stream_node", "-p", f"stream_to:={viewer.url}", "-r", "image:=enhanced/image")
    viewer.wait_for(enhance(SCENE, "gray_world"))


def test_the_preview_alone_is_narrower_and_slower(bench, chain):
    previews = bench.consumer("enhanced/image/compressed", CompressedImage)
    camera, received, _ = chain({"compressed_width": 80, "compressed_rate": 0.001})
    wait_for(lambda: bench.status()["consumers"] == 2, "both consumers")
    assert [bench.through(camera, received, image(murky(), n + 1)).width for n in range(5)] == [160] * 5
    for name, value in (("compressed_rate", 0), ("compressed_width", 999)):
        assert bench.set(name, value).successful
    bench.through(camera, received, image(murky(), 9))
    wait_for(lambda: previews and previews[-1].header.stamp.sec == 9, "the last preview")
    assert [cv2.imdecode(np.array(p.data), cv2.IMREAD_COLOR).shape[:2] for p in previews] == [(60, 80), (120, 160)]
