"""The enhancer behind a camera that publishes H.264 or H.265 packets on a topic."""

import array
import importlib.util
import threading

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("av", reason="needs PyAV")

import cv2
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.qos import QoSProfile
from sensor_msgs.msg import CompressedImage

from support import ffmpeg
from support.bench import WARN, compressed, image, is_ok, pixels, saying, stamp_of
from support.pictures import difference, murky
from support.waiting import wait_for
from uw_enhance_ros import Enhancer, nodes
from uw_enhance_ros.nodes.parts.input import decode_worker, message_types

DEEP = QoSProfile(depth=100)


@pytest.fixture(scope="module")
def streams(tmp_path_factory):
    """For each codec, 24 packets with a key frame in every eight, and their frames."""
    folder = tmp_path_factory.mktemp("streams")
    units = {codec: ffmpeg.access_units(folder, codec, frames=ffmpeg.dive(24)) for codec in ("h264", "hevc")}
    return {codec: (own, ffmpeg.frames(folder / f"camera.{codec}")) for codec, own in units.items()}


def kind_of(transport):
    package = message_types.MESSAGE_TYPES[transport].partition("/")[0]
    pytest.importorskip(package, reason=f"needs {package}")
    return message_types.message_class(transport)


def packet(data, number, codec="h264", transport="compressed"):
    plain = compressed(data, 1 + number / 25, codec.replace("hevc", "h265"))
    if transport == "ffmpeg":
        return kind_of(transport)(header=plain.header, encoding=codec, data=array.array("B", data), pts=number)
    if transport == "foxglove":
        return kind_of(transport)(timestamp=plain.header.stamp, frame_id="eye", format=plain.format, data=plain.data)
    return plain


def number_of(message):
    return round((stamp_of(message) - 1) * 25)


def connect(bench, transport="compressed", topic=None, **parameters):
    kind, received = kind_of(transport), bench.consumer()
    node = bench.start(nodes.EnhanceNode, {"image_transport": transport, "enabled": False, **parameters})
    wait_for(lambda: any(p.get_subscription_count() for p in node.publishers if "enhanced" in p.topic_name), "output")
    return bench.camera(topic or f"image/{transport}", DEEP, kind), received


def accounted(count):
    ends = ("published", "dropped", "rejected", "idle")
    return lambda status: status["frames_received"] == count == sum(status[f"frames_{end}"] for end in ends)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("transport", ["compressed", "ffmpeg", "foxglove"])
def test_each_packet_comes_out_enhanced_with_its_own_header(bench, streams, transport, codec):
    (camera, received), enhancer = connect(bench, transport, enabled=True), Enhancer()
    for number, (data, frame) in enumerate(zip(*streams[codec], strict=True)):
        message = bench.through(camera, received, packet(data, number, codec, transport))
        assert (number_of(message), message.header.frame_id) == (number, "eye")
        assert difference(pixels(message), enhancer.process(frame, stamp_of(message))).mean() < 4
    assert bench.status(accounted(24))["encoding"] == codec and not bench.warnings


@pytest.mark.parametrize(("label", "override"), [("h264;yuv420p;mono8;mono8", "auto"), ("h264", "mono8")])
def test_the_label_or_the_override_makes_mono_of_the_luma_plane(bench, tmp_path, label, override):
    planes = ffmpeg.dive(8)[..., 1]
    camera, received = connect(bench, input_encoding=override)
    message = bench.through(camera, received, packet(ffmpeg.luma_packets(tmp_path, planes)[0], 0, label))
    assert message.encoding == "mono8"
    assert difference(pixels(message), planes[0]).mean() < 2


def test_every_packet_is_decoded_though_the_method_drops_frames(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(decode_worker, "_MAX_DELAY_S", 60)  # A busy test computer must not make it skip.
    units = ffmpeg.access_units(tmp_path, "h264", "-g", "99", frames=ffmpeg.dive(24, (640, 480)))
    camera, received = connect(bench, topic="image", enabled=True, method="fusion", latency_budget_ms=0.0)
    for number, data in enumerate(units):
        camera.publish(packet(data, number))
    status = bench.status(accounted(24))
    wait_for(lambda: received and number_of(received[-1]) == 23, "the last frame")
    assert status["frames_dropped"] > 0 and status["frames_rejected"] == status["frames_damaged"] == 0


def test_frames_that_are_sent_out_of_order_keep_their_headers(bench, tmp_path):
    units = ffmpeg.access_units(tmp_path, "h264", "-bf", "2", "-b_strategy", "0", frames=ffmpeg.dive(24))
    shown = ffmpeg.probe(tmp_path / "camera.h264", "-show_entries", "frame=pkt_pos")["frames"]
    order = sorted(range(24), key=lambda n: int(shown[n]["pkt_pos"]))
    camera, received = connect(bench, replay=True)
    for number, data in zip(order, units, strict=True):
        camera.publish(packet(data, number))
    wait_for(lambda: len(received) >= 10, "frames")
    numbers = list(map(number_of, got := received[:10]))
    assert numbers == sorted(numbers) and order != sorted(order)
    frames = ffmpeg.frames(tmp_path / "camera.h264")
    assert all(difference(pixels(message), frames[number_of(message)]).mean() < 1.5 for message in got)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_late_start_and_a_loss_are_reported_until_the_next_key_frame(bench, streams, codec):
    (units, frames), (camera, received) = streams[codec], connect(bench, frame_timeout=60.0)

    def send(*numbers):
        for number in numbers:
            camera.publish(packet(units[number % 24], number, codec))

    send(5, 6, 7)
    assert bench.status(saying("joined midway"))["frames_rejected"] == 3 and not received
    for number in (8, 9):
        assert number_of(bench.through(camera, received, packet(units[number], number, codec))) == number
    send(11)
    status = bench.status(lambda s: s["frames_damaged"] + s["frames_rejected"] == 4)
    assert status["level"] >= WARN and "Video packets" in status["message"] and "next key frame" in status["message"]
    assert difference(pixels(bench.through(camera, received, packet(units[16], 16, codec))), frames[16]).mean() < 1.5
    after = bench.status(is_ok, publish=lambda number: send(16 + number))
    assert after["frames_damaged"] + after["frames_rejected"] == 4


def test_a_camera_may_change_between_jpeg_and_either_codec(bench, streams):
    camera, received = connect(bench)
    jpeg = compressed(cv2.imencode(".jpg", murky(64, 48))[1].tobytes(), 1.08)
    messages = [packet(streams["h264"][0][0], 0), packet(streams["hevc"][0][0], 1, "hevc"), jpeg]
    assert [bench.through(camera, received, message).width for message in messages] == [160, 160, 64]


def test_another_codec_is_named(bench):
    camera, _ = connect(bench, "foxglove")
    bench.status(
        saying("Set the camera to H.264"), publish=lambda n: camera.publish(packet(b"\x12\0\n", n, "av1", "foxglove"))
    )


@pytest.mark.parametrize("transport", ["ffmpeg", "foxglove"])
def test_the_status_names_the_transport_to_set(bench, streams, transport):
    camera = bench.node.create_publisher(kind_of(transport), f"image/{transport}", DEEP)
    bench.start(nodes.EnhanceNode)
    bench.status(saying(f"set image_transport to {transport}"))
    assert bench.set("image_transport", transport).successful
    bench.status(is_ok, publish=lambda n: camera.publish(packet(streams["h264"][0][n % 24], n, "h264", transport)))


@pytest.mark.parametrize(
    ("transport", "package"), [("ffmpeg", "ffmpeg-image-transport-msgs"), ("foxglove", "foxglove-msgs")]
)
def test_a_missing_message_package_gets_its_install_hint(bench, transport, package):
    if importlib.util.find_spec(package.replace("-", "_")):
        pytest.skip(f"needs {package} to be absent")
    bench.start(nodes.EnhanceNode)
    refusal = bench.set("image_transport", transport)
    assert not refusal.successful and "apt install ros-" in refusal.reason and package in refusal.reason
    process = bench.run("enhance_node", "-p", f"image_transport:={transport}")
    assert refusal.reason in process.communicate(timeout=60)[0] and process.returncode == 2


def test_a_lazy_node_shows_a_new_listener_the_very_next_frame(bench, streams):
    units, frames = streams["h264"]
    node = bench.start(nodes.EnhanceNode, {"image_transport": "compressed", "enabled": False, "lazy": True})
    camera = bench.camera("image/compressed", DEEP, CompressedImage)
    bench.status(lambda s: s["frames_idle"] == 3, publish=lambda n: n < 4 and camera.publish(packet(units[n - 1], n)))
    received = bench.consumer()
    wait_for(lambda: any(p.get_subscription_count() for p in node.publishers if "enhanced" in p.topic_name), "output")
    assert difference(pixels(bench.through(camera, received, packet(units[3], 4))), frames[3]).mean() < 1.5


def test_a_stereo_pair_is_made_of_two_streams(bench, streams):
    bench.start(nodes.StereoNode, {"image_transport": "compressed", "enabled": False})
    sides = {"left": "h264", "right": "hevc"}
    received = {side: bench.consumer(f"{side}/enhanced/image") for side in sides}
    cameras = {side: bench.camera(f"{side}/image/compressed", DEEP, CompressedImage) for side in sides}

    def publish(number):
        for side, codec in sides.items():
            cameras[side].publish(packet(streams[codec][0][(number - 1) % 24], number - 1, codec))

    bench.stream(publish, lambda: min(map(len, received.values())) > 5)
    for side, codec in sides.items():
        message = received[side][-1]
        assert difference(pixels(message), streams[codec][1][number_of(message) % 24]).mean() < 1.5


def test_a_managed_node_starts_afresh_at_each_activation(bench, streams):
    def change(transition):
        assert bench.call(ChangeState, "/enhance/change_state", transition=Transition(id=transition)).success

    bench.start(nodes.ManagedNode, {"image_transport": "compressed"})
    camera, received = bench.node.create_publisher(CompressedImage, "image/compressed", DEEP), bench.consumer()
    change(Transition.TRANSITION_CONFIGURE)
    for _ in range(2):
        change(Transition.TRANSITION_ACTIVATE)
        received.clear()
        bench.stream(lambda n: camera.publish(packet(streams["h264"][0][n % 24], n)), lambda: len(received) > 2)
        change(Transition.TRANSITION_DEACTIVATE)
        assert not [thread for thread in threading.enumerate() if thread.name.startswith("enhance:")]
    bench.status(lambda status: accounted(status["frames_received"])(status))


def test_a_node_that_meets_no_video_never_loads_ffmpeg(bench):
    process, received = bench.run("enhance_node"), bench.consumer()
    camera = bench.camera()
    bench.stream(lambda _: camera.publish(image(murky())), lambda: received)
    with open(f"/proc/{process.pid}/maps") as maps:
        loaded = maps.read()
    assert "/rclpy/" in loaded and "/av/" not in loaded
