"""source_node receives RTP and RTSP from GStreamer and ffmpeg, on loopback."""

import contextlib
import re
import signal
import socket
import struct
import time

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("av", reason="needs PyAV")

import numpy as np
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import CameraInfo, CompressedImage

from helpers.datagrams import ends_frame, packed
from support import ffmpeg, gstreamer
from support.bench import ERROR, WARN, is_ok, pixels, saying, stamp_of
from support.gstreamer import MJPEG, SCENE, X264, X265, free_port, is_listening, resembles
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import nodes
from uw_enhance_ros.media.network import rtsp_session
from uw_enhance_ros.media.network.receiver import LinkError
from uw_enhance_ros.messages.video.rtp_nal import Packetizer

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


def test_it_waits_for_an_rtp_camera_and_takes_it_up_again_after_a_restart(bench, tmp_path, capfd):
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
    assert capfd.readouterr().err.count(f"Receiving rtp://127.0.0.1:{port}") == 2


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
        """Send the next frame of the clip, which loops while its sequence numbers and timestamps keep rising."""
        timestamp = round(time.monotonic() * 90_000) % 2**32
        while True:
            number, sent[0] = sent[0], sent[0] + 1
            data = datagrams[number % len(datagrams)]
            if number not in gone:
                send(data[:2] + struct.pack("!HI", number, timestamp) + data[8:], port)
            if ends_frame(data):
                return

    status = bench.status(saying("Video packets were lost"), publish=frame)
    assert status["level"] == WARN and status["packets_lost"] == 1
    assert 0 < bench.status(is_ok, publish=frame)["frames_damaged"] <= 16


def test_what_is_no_known_video_is_named_and_does_not_lock_the_camera_out(bench, tmp_path):
    port, received = listen(bench)
    bench.command(*gstreamer.launch(f"audiotestsrc is-live=true ! rtpL16pay ! udpsink host=127.0.0.1 port={port}"))
    bench.status(saying("Datagrams arrive, but show no video"))
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    sees(received)
    bench.status(is_ok)


@pytest.mark.parametrize(
    ("coding", "encoding"),
    [
        (f"{X265} ! rtph265pay config-interval=-1", "hevc"),
        (MJPEG, "jpeg"),
        (f"{X264} ! h264parse config-interval=-1 ! mpegtsmux alignment=7", "h264"),
    ],
    ids=["H.265", "JPEG", "MPEG-TS"],
)
def test_the_other_formats_on_a_port_give_the_picture_too(bench, tmp_path, coding, encoding):
    port, received = listen(bench)
    bench.command(*gstreamer.rtp_camera(tmp_path, port, coding=coding))
    sees(received)
    assert bench.status(is_ok)["encoding"] == encoding


def test_timestamps_that_stand_still_give_even_stamps_and_a_warning(bench, tmp_path, send):
    (port, received), frames = listen(bench), ffmpeg.access_units(tmp_path, "h264", "-bf", "0")
    packetizer = Packetizer()

    def publish(number):
        for datagram in packetizer.packetize(frames[(number - 1) % len(frames)], 0):
            send(datagram, port)

    assert bench.status(saying("timestamps do not keep time"), publish=publish)["level"] == WARN
    received.clear()
    bench.stream(publish, lambda: len(received) > 40)
    steps = np.diff(list(map(stamp_of, received)))
    assert steps.min() > 0 and np.median(steps) > 0.03


@pytest.mark.parametrize("has_timestamps", [True, False])
def test_stamps_rise_with_b_frames(bench, tmp_path, has_timestamps, send):
    film = ffmpeg.film(
        tmp_path / "dive.mp4", *ffmpeg.X264, "-x264-params", "bframes=3:b-adapt=0", frames=[SCENE] * 100, rate=25
    )
    port, received = listen(bench)
    if has_timestamps:
        words = f"-v error -nostdin -re -i {film} -c copy -bsf:v h264_mp4toannexb -f rtp"
        bench.command("ffmpeg", *words.split(), f"rtp://127.0.0.1:{port}?rtcpport={port}")
        wait_for(lambda: len(received) > 60, "the frames")
    else:
        frames, packetizer = ffmpeg.access_units(tmp_path, "h264", "-bf", "3"), Packetizer()
        bench.stream(
            lambda n: [send(each, port) for each in packetizer.packetize(frames[(n - 1) % len(frames)], 0)],
            lambda: len(received) > 60,
        )
    assert np.diff(list(map(stamp_of, received))).min() > 0


def test_intra_refresh_without_an_idr_picture_or_a_recovery_point_gives_the_picture(bench, tmp_path, send):
    options = ("-bf", "0", "-crf", "12", "-x264-params", "intra-refresh=1:keyint=10:repeat-headers=1:aud=1")
    stream = ffmpeg.film(tmp_path / "camera.h264", *ffmpeg.X264, *options, frames=[SCENE] * 160).read_bytes()
    delimiter = b"\0\0\0\1\x09"
    frames = [delimiter + each for each in stream.split(delimiter)[2:]]  # The IDR picture is left out.
    frames = [re.sub(rb"\0\0\x01\x06.*?(?=\0\0\x01)", b"", frame, flags=re.DOTALL) for frame in frames]  # And all SEI
    (port, received), packetizer = listen(bench), Packetizer()
    bench.stream(
        lambda n: [send(each, port) for each in packetizer.packetize(frames[(n - 1) % len(frames)], 0.04 * n)],
        lambda: received and resembles(pixels(received[-1]), SCENE),
    )


def test_the_cameras_packets_go_out_untouched_with_the_stamps_of_their_frames(bench, tmp_path, send):
    frames = ffmpeg.access_units(tmp_path, "h264", "-bf", "0", "-g", "5")
    (port, images), packets = listen(bench), bench.consumer("image/compressed", CompressedImage)
    packetizer = Packetizer()
    bench.stream(
        lambda n: [send(each, port) for each in packetizer.packetize(frames[(n - 1) % len(frames)], 0.04 * n)],
        lambda: min(len(images), len(packets)) > 30,
    )

    def nal_units(data):
        return tuple(unit.rstrip(b"\0") for unit in bytes(data).split(b"\0\0\1")[1:])

    assert {nal_units(packet.data) for packet in packets} == set(map(nal_units, frames))
    assert {(packet.format, packet.header.frame_id) for packet in packets} == {("h264", "camera")}
    assert set(map(stamp_of, images[15:25])) < set(map(stamp_of, packets))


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
    ("coding", "protocol"),
    [(f"{X264} ! rtph264pay", "TCP"), (f"{X265} ! rtph265pay", "UDP"), (MJPEG, "TCP")],
    ids=["h264", "h265", "mjpeg"],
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


def test_it_connects_again_to_an_rtsp_camera_that_sends_only_rtcp(bench, tmp_path):
    port, received = free_port(socket.SOCK_STREAM), bench.consumer("image")
    camera = bench.command(*gstreamer.rtsp_camera(tmp_path, port, f"{X264} ! valve name=valve ! rtph264pay"))
    bench.start(nodes.SourceNode, {"source": f"rtsp://127.0.0.1:{port}/eye"})
    # Until the watchdog knows the frame rate, it waits longer than it takes the node to connect again.
    bench.status(lambda status: status["frames_received"] > 30)
    camera.send_signal(signal.SIGUSR1)
    assert bench.status(saying("has stopped sending video"))["level"] == ERROR
    sees(received)
    assert not any("yet to send" in message for _, message in bench.history())


def test_a_session_that_times_out_amid_rtcp_blames_the_video_and_not_the_link(bench, tmp_path):
    port = free_port(socket.SOCK_STREAM)
    camera = bench.command(*gstreamer.rtsp_camera(tmp_path, port, f"{X264} ! valve name=valve ! rtph264pay"))
    wait_for(lambda: is_listening(port), "the camera")
    frames = rtsp_session.receive(f"rtsp://127.0.0.1:{port}/eye")
    next(frames)
    camera.send_signal(signal.SIGUSR1)
    with pytest.raises(LinkError, match="stays connected, but has stopped sending video"):
        list(frames)


@pytest.mark.parametrize(
    ("login", "path", "coding", "words"),
    [
        (PASSWORD, "eye", f"{X264} ! rtph264pay", "Receiving rtsp://pilot:***@"),
        ("other", "eye", f"{X264} ! rtph264pay", "refuses the login"),
        (PASSWORD, "ear", f"{X264} ! rtph264pay", "no stream at this path"),
        (PASSWORD, "eye", "vp8enc deadline=1 ! rtpvp8pay", "The camera sends vp8"),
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
