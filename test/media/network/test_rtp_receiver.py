"""The receiver finds out by itself what a camera sends to its port. GStreamer and ffmpeg make the datagrams."""

import contextlib
import socket
import subprocess

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from helpers.datagrams import packed
from support import ffmpeg, gstreamer
from support.pictures import difference
from support.waiting import wait_for
from uw_enhance_ros.media.network.address import parse_camera_url
from uw_enhance_ros.media.network.rtp_receiver import RtpReceiver
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import CompressedImage, Header, VideoPacket
from uw_enhance_ros.messages.video.live_decoder import LiveDecoder

FRAMES = 20
MAX_HELD_FRAMES = 2  # In MPEG-TS, FFmpeg passes a frame on only when later ones begin.
H264 = (*ffmpeg.X264, "-bf", "0", "-g", "8", "-crf", "12")
H265 = ("-c:v", "libx265", "-x265-params", "log-level=none:bframes=0:keyint=8:crf=12:pools=none")
MJPEG = ("-c:v", "mjpeg", "-q:v", "2", "-huffman", "default", "-force_duplicated_matrix", "1", "-pix_fmt", "yuvj420p")


@contextlib.contextmanager
def receiving():
    """Yield a receiver, a function that sends it datagrams, and the list of its frames."""
    port, frames = gstreamer.free_port(), []
    receiver = RtpReceiver(parse_camera_url(f"udp://127.0.0.1:{port}"))
    receiver.start(frames.append)
    with contextlib.closing(receiver), socket.socket(type=socket.SOCK_DGRAM) as udp:

        def send(datagrams):
            for datagram in datagrams:
                count = receiver.packets_received
                udp.sendto(datagram, ("127.0.0.1", port))
                wait_for(lambda count=count: receiver.packets_received > count, "the datagram", interval=0.0002)

        yield receiver, send, frames


def decode(frames):
    if frames[0].format == "jpeg":
        return [ImageDecoder().decode(CompressedImage(Header(), "", each.data), DecoderSettings()) for each in frames]
    decoder = LiveDecoder()
    results = [decoder.decode(VideoPacket(Header(), each.format, each.data), None) for each in frames]
    return [frame.pixels for result in results for _, frame in result]


def transport_stream(video, datagram_bytes):
    data = subprocess.check_output(["ffmpeg", "-v", "error", "-i", video, "-c", "copy", "-f", "mpegts", "-"])
    return [data[start : start + datagram_bytes] for start in range(0, len(data), datagram_bytes)]


@pytest.mark.parametrize(
    ("coding", "packing", "expected_format"),
    [
        (H264, "rtph264pay aggregate-mode=none config-interval=-1", "h264"),
        (H265, "rtph265pay config-interval=-1", "hevc"),
        (H265, "rtph265pay config-interval=-1 aggregate-mode=zero-latency pt=101", "hevc"),
        (MJPEG, "rtpjpegpay pt=26", "jpeg"),
        (MJPEG, "rtpjpegpay pt=96", "jpeg"),
        (H264, "h264parse config-interval=-1 ! mpegtsmux ! rtpmp2tpay", "h264"),
        (H264, 7 * 188, "h264"),
        (H265, 1472, "hevc"),
    ],
    ids=["H.264", "H.265", "H.265 aggregated", "JPEG", "BlueOS's JPEG", "TS in RTP", "TS", "TS as ffmpeg cuts it"],
)
def test_each_format_gives_the_pictures_that_were_sent(tmp_path, coding, packing, expected_format):
    gstreamer.require()
    video = ffmpeg.film(tmp_path / "camera.mkv", *coding)
    datagrams = packed(video, packing) if isinstance(packing, str) else transport_stream(video, packing)
    with receiving() as (receiver, send, received):
        send(datagrams)
        wait_for(lambda: len(received) >= FRAMES - MAX_HELD_FRAMES, "the frames")
        frames = received[: FRAMES - MAX_HELD_FRAMES]
        assert not receiver.packets_lost > 0
    assert {(frame.format, frame.is_complete) for frame in frames} == {(expected_format, True)}
    assert difference(np.array(decode(frames)), ffmpeg.frames(video)[: len(frames)]).mean() < 2
    intervals = np.diff([frame.seconds for frame in frames])
    assert intervals == pytest.approx(0.1, abs=0.002)


def test_h265_frames_of_many_fragments_are_whole(tmp_path):
    gstreamer.require()
    noise = list(np.random.RandomState(0).randint(0, 256, (FRAMES, 240, 320, 3), np.uint8))
    video = ffmpeg.film(tmp_path / "camera.mkv", *H265, frames=noise)
    datagrams = packed(video, "rtph265pay config-interval=-1")
    assert sum(map(len, datagrams)) > 1_000_000
    with receiving() as (_, send, received):
        send(datagrams)
        wait_for(lambda: len(received) >= FRAMES - 1, "the frames")
    assert difference(np.array(decode(received[: FRAMES - 1])), ffmpeg.frames(video)[: FRAMES - 1]).mean() < 2


def test_a_loss_in_h265_is_counted_and_marks_its_frame(tmp_path):
    gstreamer.require()
    datagrams = packed(ffmpeg.film(tmp_path / "camera.mkv", *H265), "rtph265pay config-interval=-1 mtu=300")
    del datagrams[len(datagrams) // 2]
    with receiving() as (receiver, send, received):
        send(datagrams)
        wait_for(lambda: len(received) >= FRAMES - 2, "the frames")
        assert receiver.packets_lost == 1
    assert 1 <= sum(not frame.is_complete for frame in received) <= 2  # A loss between two frames marks both.


def test_a_camera_that_changes_its_codec_is_followed(tmp_path):
    gstreamer.require()
    cameras = [(H265, "rtph265pay", "hevc"), (MJPEG, "rtpjpegpay", "jpeg"), (H264, "rtph264pay", "h264")]
    with receiving() as (_, send, received):
        for coding, payloader, expected_format in cameras:
            datagrams = packed(ffmpeg.film(tmp_path / f"{expected_format}.mkv", *coding), f"{payloader} ssrc=5")
            wait_for(
                lambda sent=datagrams, wanted=expected_format: send(sent) or wanted in {f.format for f in received},
                expected_format,
            )


def test_a_transport_stream_of_another_codec_is_named(tmp_path):
    video = ffmpeg.film(tmp_path / "camera.mkv", "-c:v", "mpeg2video")
    with receiving() as (receiver, _, received), socket.socket(type=socket.SOCK_DGRAM) as udp:
        for datagram in transport_stream(video, 7 * 188):
            udp.sendto(datagram, ("127.0.0.1", receiver.address.port))
        wait_for(lambda: "The camera sends mpeg2video. Set it to" in receiver.silence_reason, "the refusal")
    assert not received
