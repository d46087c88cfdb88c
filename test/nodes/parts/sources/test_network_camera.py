"""source_node receives RTP and RTSP from GStreamer and ffmpeg, on loopback."""

import contextlib
import signal
import socket

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("av", reason="needs PyAV")

import numpy as np
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import CameraInfo

from helpers.datagrams import ends_frame, packed
from support import ffmpeg, gstreamer
from support.bench import ERROR, WARN, is_ok, pixels, saying, stamp_of
from support.gstreamer import SCENE, X264, X265, free_port, resembles
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import nodes

PASSWORD = "s3cr@t/#QQ"


def listen(bench):
    port = free_port()
    bench.start(nodes.SourceNode, {"source": f"rtp://127.0.0.1:{port}"})
    return port, bench.consumer("image")


def sees(received, scene=SCENE):
    received.clear()
    wait_for(lambda: len(received) > 3 and resembles(pixels(received[-1]), scene), "the picture", interval=0.05)


@pytest.fixture
def send():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        yield lambda data, port: udp.sendto(data, ("127.0.0.1", port))


def test_it_waits_for_an_rtp_camera_and_takes_it_up_again_after_a_restart(bench, tmp_path):
    (port, received), infos = listen(bench), bench.consumer("camera_info", CameraInfo)
    assert bench.status(saying(f"Have the camera send to port {port}"))["level"] == WARN
    coding = f"{X264} ! rtph264pay config-interval=-1 ssrc=5 seqnum-offset=0"  # The same after a restart
    camera = bench.command(*gstreamer.rtp_camera(tmp_path, port, SCENE, coding))
    status = bench.status(is_ok)
    sees(received)
    assert (status["width"], status["encoding"], status["packets_lost"], status["frames_damaged"]) == (
        320,
        "h264",
        0,
        0,
    )
    assert np.median(np.diff(list(map(stamp_of, received)))) == pytest.approx(1 / 15, abs=0.003)
    assert (infos[-1].width, received[-1].header.frame_id) == (320, "camera")
    camera.kill()
    assert bench.status(saying("No frames from"))["level"] == ERROR
    bench.command(*gstreamer.rtp_camera(tmp_path, port, murky(), coding))
    sees(received, murky())
    assert [bench.status(is_ok)[key] for key in ("packets_lost", "frames_rejected")] == [0, 0]


def test_ffmpeg_is_a_camera_too(bench, tmp_path):
    port, received = listen(bench)
    film = ffmpeg.film(tmp_path / "still.mp4", *ffmpeg.X264, "-g", "5", frames=[SCENE] * 10)
    words = f"-v error -nostdin -re -stream_loop -1 -i {film} -c copy -bsf:v h264_mp4toannexb -f rtp"
    bench.command("ffmpeg", *words.split(), f"rtp://127.0.0.1:{port}?rtcpport={port}")
    sees(received)
    assert bench.status(is_ok)["frames_damaged"] == 0


def test_lost_datagrams_are_counted_and_reported_until_the_link_recovers(bench, tmp_path, send):
    film = ffmpeg.film(tmp_path / "dive.mp4", *ffmpeg.X264, "-bf", "0", "-g", "8", "-crf", "12", rate=25)
    gstreamer.require()
    datagrams, (port, _) = packed(film), listen(bench)
    gone, sent = {len(datagrams) + 6}, [0]

    def frame(_):
        """Send the next frame of the clip, which loops while its sequence numbers keep rising."""
        while True:
            number, sent[0] = sent[0], sent[0] + 1
            data = datagrams[number % len(datagrams)]
            if number not in gone:
                send(data[:2] + number.to_bytes(2, "big") + data[4:], port)
            if ends_frame(data):
                return

    status = bench.status(saying("Video packets were lost"), publish=frame)
    assert status["level"] == WARN and status["packets_lost"] == 1
    assert 0 < bench.status(is_ok, publish=frame)["frames_damaged"] <= 16


def test_what_is_not_h264_is_named(bench, tmp_path):
    port, _ = listen(bench)
    other = bench.command(*gstreamer.rtp_camera(tmp_path, port, coding="jpegenc ! rtpjpegpay"))
    bench.status(saying("not H.264 in RTP"))
    other.kill()
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    bench.status(is_ok)


def test_h265_by_rtp_is_named_too(bench, tmp_path):
    port, received = listen(bench)
    bench.command(*gstreamer.rtp_camera(tmp_path, port, coding=f"{X265} ! rtph265pay config-interval=-1"))
    status = bench.status(saying("not H.264 in RTP"))
    assert status["level"] >= WARN and not received


def test_of_two_cameras_on_one_port_the_first_is_followed(bench, tmp_path):
    port, received = listen(bench)
    first = bench.command(*gstreamer.rtp_camera(tmp_path, port))
    sees(received)
    bench.command(*gstreamer.rtp_camera(tmp_path, port, murky()))
    bench.status(saying("Several cameras send to"))
    assert {message.width for message in received} == {320}
    first.kill()
    sees(received, murky())
    bench.status(is_ok)


def test_a_pause_builds_no_queue(bench, tmp_path):
    port, received = listen(bench)
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    sees(received)
    assert bench.set("paused", True, "/source").successful
    assert bench.status(lambda s: s["frames_idle"] > 10)["level"] == WARN
    received.clear()
    resumed = bench.node.get_clock().now().nanoseconds / 1e9
    bench.set("paused", False, "/source")
    assert stamp_of(wait_for(lambda: received, "a frame")[0]) > resumed - 0.6
    bench.status(is_ok)


def test_a_port_that_is_taken_ends_the_start_with_a_sentence(bench):
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        process = bench.run("source_node", "-p", f"source:=rtp://127.0.0.1:{station.getsockname()[1]}")
        assert "Close the program that has the port" in process.communicate(timeout=60)[0] and process.returncode == 2


@pytest.mark.parametrize(
    ("coding", "protocol"), [(f"{X264} ! rtph264pay", "TCP"), (f"{X265} ! rtph265pay", "UDP")], ids=["h264", "h265"]
)
def test_it_waits_for_an_rtsp_camera_and_connects_again(bench, tmp_path, coding, protocol):
    port, received = free_port(socket.SOCK_STREAM), bench.consumer("image")
    server = gstreamer.rtsp_camera(tmp_path, port, coding, protocol)
    bench.start(nodes.SourceNode, {"source": f"rtsp://127.0.0.1:{port}/eye"})
    bench.status(saying("Nothing answers there"))
    camera = bench.command(*server)
    sees(received)
    assert bench.status(is_ok)["frames_damaged"] == 0
    camera.send_signal(signal.SIGSTOP if protocol == "TCP" else signal.SIGKILL)  # A hung camera, or a dead one
    try:
        assert bench.status(saying("The stream broke off" if protocol == "TCP" else "No frames"))["level"] == ERROR
    finally:
        camera.kill()
        camera.wait()
    bench.command(*server)
    sees(received)


@pytest.mark.parametrize(
    ("login", "path", "coding", "words"),
    [
        (PASSWORD, "eye", f"{X264} ! rtph264pay", "Receiving rtsp://pilot:***@"),
        ("other", "eye", f"{X264} ! rtph264pay", "refuses the login"),
        (PASSWORD, "ear", f"{X264} ! rtph264pay", "no stream at this path"),
        (PASSWORD, "eye", "jpegenc ! rtpjpegpay", "The camera sends mjpeg"),
    ],
    ids=["right", "wrong password", "wrong path", "wrong codec"],
)
def test_the_password_reaches_no_log_status_or_parameter(bench, tmp_path, login, path, coding, words):
    port = free_port(socket.SOCK_STREAM)
    bench.command(*gstreamer.rtsp_camera(tmp_path, port, coding, login=("pilot", login)))
    process = bench.run("source_node", "-p", f"source:='rtsp://pilot:{PASSWORD}@127.0.0.1:{port}/{path}'")
    status = bench.status(saying(words))
    stored = bench.call(GetParameters, "/source/get_parameters", names=["source"])
    process.terminate()
    told = f"{status} {bench.warnings} {stored} {process.communicate(timeout=30)[0]}"
    assert "QQ" not in told and "s3cr" not in told and "Publishing rtsp://pilot:***@" in told


@pytest.mark.parametrize("text", ["rstp://me:QQ@127.0.0.1/eye", "rtsp//me:QQ@127.0.0.1/eye", "'rtsp://me:QQ@127.0.0.1"])
def test_an_error_message_does_not_show_the_password(bench, text):
    process = bench.run("source_node", "-p", f"source:={text}")
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 2 and ("***" in output or "source must be" in output) and "QQ" not in output


@pytest.mark.parametrize("scheme", ["rtp", "rtsp"])
def test_ctrl_c_does_not_wait_for_a_silent_camera(bench, scheme):
    with contextlib.ExitStack() as stack:
        mute = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        mute.settimeout(30)
        process = bench.run("source_node", "-p", f"source:={scheme}://127.0.0.1:{mute.getsockname()[1]}")
        bench.status()
        if scheme == "rtsp":  # Until FFmpeg has asked, and waits 5 s for the answer
            wait_for(lambda: stack.enter_context(mute.accept()[0]).recv(99), "a request")
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=4)[0]
    assert process.returncode == 0 and "Traceback" not in output
