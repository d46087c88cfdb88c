"""pilot_pipeline between a GStreamer camera and GStreamer ground stations, on loopback."""

import signal

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("av", reason="needs PyAV")

from helpers.datagrams import BLUEOS
from support import ffmpeg, gstreamer
from support.bench import is_ok, pixels, saying
from support.gstreamer import SCENE, X264, Viewer, free_port, resembles
from support.waiting import wait_for
from uw_enhance_ros import enhance

STATUSES = ("/source: camera", "/enhance: enhancement", "/stream: stream")


def run(bench, port, stream_to, *arguments):
    route = "-p", f"source:=rtp://127.0.0.1:{port}", "-p", f"stream_to:={stream_to}"
    return bench.run("pilot_pipeline", *route, "-p", "method:=gray_world", *arguments)


def test_the_three_nodes_keep_their_names_topics_and_statuses(bench, tmp_path):
    viewer, port = Viewer(tmp_path), free_port()
    bench.command(*viewer.command)
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    process = run(
        bench, port, viewer.url, "-r", "__ns:=/rov", "-r", "image:=bow/raw", "-r", "enhanced/image:=bow/clear"
    )
    viewer.wait_for(enhance(SCENE, "gray_world"))
    for name in STATUSES:
        bench.status(is_ok, f"/rov{name}")
    raw, enhanced = bench.consumer("/rov/bow/raw"), bench.consumer("/rov/bow/clear")
    wait_for(lambda: raw and enhanced, "frames for subscribers outside")
    assert resembles(pixels(raw[-1]), SCENE) and resembles(pixels(enhanced[-1]), enhance(SCENE, "gray_world"))
    assert bench.set("enabled", False, "/rov/enhance").successful
    viewer.wait_for(SCENE)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=10)[0] and process.returncode == 0


def test_a_matroska_recorder_outlives_drops_a_cut_link_and_live_changes(bench, tmp_path):
    port, recorder_port, recording = free_port(), free_port(), tmp_path / "dive.mkv"
    recorder = bench.command(*gstreamer.matroska_recorder(recorder_port, recording))
    camera = bench.command(*gstreamer.rtp_camera(tmp_path, port))
    run(bench, port, f"rtp://127.0.0.1:{recorder_port}")

    def goes_on():
        sent = bench.status(name="/stream")["frames_published"]
        bench.status(lambda status: status["frames_published"] > sent + 5, "/stream")
        assert recorder.poll() is None

    goes_on()
    for node, name, value in [
        ("/stream", "bitrate", 0),
        ("/stream", "stream_rate", 7.0),
        ("/enhance", "method", "slam"),
    ]:
        assert bench.set(name, value, node).successful
        goes_on()
    camera.kill()
    bench.status(saying("No frames from"), "/source")
    bench.command(*gstreamer.rtp_camera(tmp_path, port, coding=f"identity drop-probability=0.2 ! {X264} ! {BLUEOS}"))
    goes_on()
    sent = bench.status(name="/stream")["frames_published"]
    wait_for(lambda: len(ffmpeg.packets(recording)) >= sent - 15, "the recording", interval=0.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "stream_to must be"),
        (["-p", "stream_to:=rtp://127.0.0.1:{port}", "-p", "source:=rtp://127.0.0.1:{port}"], "{port}"),
        (["-p", "stream_to:=rtp://127.0.0.1:{port}", "-p", "bitrate:=100"], "bitrate must be 0, or"),
    ],
    ids=["no viewer", "a loop", "a bad bit rate"],
)
def test_bad_settings_end_the_start_with_a_sentence(bench, arguments, words):
    port = free_port()
    process = bench.run("pilot_pipeline", *(each.format(port=port) for each in arguments))
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 2 and "Traceback" not in output
    assert words.format(port=port) in output.splitlines()[-1]
