"""The enhancer connects to cameras and consumers of any QoS, in any start order, and survives their restarts."""

import array
import itertools
import signal

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import cv2
import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from support.bench import BEST_EFFORT, RELIABLE, image, info, pixels, stamp_of
from support.pictures import murky, noise
from support.waiting import wait_for
from uw_enhance_ros import enhance, nodes
from uw_enhance_ros.nodes.parts.output import image_publisher

FRAME = murky()
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def reliability(bench, topic="/image"):
    return [s.qos_profile.reliability for s in bench.node.get_subscriptions_info_by_topic(topic)]


@pytest.mark.parametrize("qos", [RELIABLE, BEST_EFFORT], ids=["reliable", "best_effort"])
@pytest.mark.parametrize("order", itertools.permutations(["camera", "node", "consumer"]), ids="-".join)
def test_any_start_order_connects_with_the_cameras_reliability(bench, order, qos):
    starters = {
        "camera": lambda: bench.node.create_publisher(Image, "image", qos),
        "node": lambda: bench.run("enhance_node") and wait_for(lambda: reliability(bench), "the node"),
        "consumer": bench.consumer,
    }
    started = {name: starters[name]() for name in order}
    bench.stream(lambda n: started["camera"].publish(image(FRAME, n)), lambda: len(started["consumer"]) > 2)
    wait_for(lambda: reliability(bench) == [qos.reliability], "the matching QoS")


def test_a_camera_may_restart_with_another_qos(bench):
    bench.start(nodes.EnhanceNode)
    received = bench.consumer()
    for stamp, qos in enumerate([RELIABLE, BEST_EFFORT, RELIABLE], 1):
        camera = bench.camera(qos=qos)
        wait_for(lambda qos=qos: reliability(bench) == [qos.reliability], "the matching QoS")
        message = image(FRAME, stamp)
        bench.stream(
            lambda _, c=camera, m=message: c.publish(m), lambda m=message: received and received[-1].header == m.header
        )
        bench.node.destroy_publisher(camera)


def test_a_camera_process_may_be_killed_and_started_again(bench):
    bench.start(nodes.EnhanceNode)
    received = bench.consumer()
    for width in (64, 96):
        source = bench.run("source_node", "-p", f"width:={width}", "-p", "height:=48")
        wait_for(lambda width=width: received and received[-1].width == width, "frames")
        source.kill()


def test_the_standard_qos_overrides_work(bench):
    given = {
        "qos_overrides./image.subscription.reliability": "best_effort",
        "qos_overrides./enhanced/image.publisher.reliability": "best_effort",
    }
    bench.start(nodes.EnhanceNode, given)
    camera, received = bench.camera(), bench.consumer(qos=BEST_EFFORT)
    bench.stream(lambda n: camera.publish(image(FRAME, n)), lambda: len(received) > 8)
    assert reliability(bench) == [ReliabilityPolicy.BEST_EFFORT]
    (output,) = bench.node.get_publishers_info_by_topic("/enhanced/image")
    assert output.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT


def test_zero_repeated_and_backward_stamps_all_pass_untouched(bench, chain):
    camera, received, _ = chain()
    stamps = [0, 0, 100, 100, 100.5, 3, 0, 2e9]
    # The frames differ, because on Humble an exact repeat during the switch of QoS counts as a duplicate.
    messages = [image(np.roll(FRAME, number, 0), stamp) for number, stamp in enumerate(stamps)]
    assert [stamp_of(bench.through(camera, received, message)) for message in messages] == stamps


def test_frames_and_diagnostics_go_on_under_a_stopped_clock(bench, chain):
    camera, received, node = chain({"use_sim_time": True, "frame_timeout": 2})
    clock = bench.camera("/clock", kind=Clock)
    bench.stream(
        lambda _: clock.publish(Clock(clock=image(FRAME, 50).header.stamp)), lambda: node.get_clock().now().nanoseconds
    )
    bench.through(camera, received, image(FRAME, 49.75))
    assert bench.status(lambda s: s["frames_published"] == 1)["frame_age_ms"] == 250
    bench.status(lambda s: "No frames" in s["message"])


def test_a_stalled_consumer_does_not_delay_the_others(bench):
    bench.run("enhance_node", "-p", "enabled:=false")
    stalled = bench.python(
        "import rclpy; from sensor_msgs.msg import Image; rclpy.init(); node = rclpy.create_node('stalled');"
        "node.create_subscription(Image, 'enhanced/image', lambda m: print(flush=True), 10);"
        "node.create_timer(0.2, lambda: None); rclpy.spin(node)"  # With nothing to wake it, spin can miss a signal.
    )
    camera, received, frame = bench.camera(), bench.consumer(), noise(480, 640, 3)
    wait_for(lambda: bench.node.count_subscribers("/enhanced/image") == 2, "both consumers")
    bench.stream(lambda _: camera.publish(image(frame, 0)), lambda: len(received) > 10)
    stalled.stdout.readline()
    stalled.send_signal(signal.SIGSTOP)
    try:
        for stamp in range(1, 121):
            camera.publish(image(frame, stamp))
            wait_for(lambda stamp=stamp: stamp_of(received[-1]) == stamp, f"frame {stamp}", timeout=10)
            del received[:-1]
    finally:
        stalled.send_signal(signal.SIGCONT)


def test_a_camera_like_the_bluerov2s_gets_info_with_every_frame(bench):
    bench.node.create_publisher(CameraInfo, "/rov/camera_info", LATCHED).publish(info(7))
    bench.start(nodes.EnhanceNode, remaps=["image:=/rov/image", "enhanced/image:=/out/picture"])
    camera = bench.camera("/rov/image", BEST_EFFORT)
    images, infos = bench.consumer("/out/picture"), bench.consumer("/out/camera_info", CameraInfo)
    bench.stream(lambda _: camera.publish(image(FRAME, 0, "8UC3")), lambda: len(infos) > 3 and images)
    assert all(received == info(0) for received in infos)
    np.testing.assert_array_equal(pixels(images[0]), enhance(FRAME))


def test_images_do_not_wait_for_info_and_later_get_their_own(bench, chain):
    infos = bench.consumer("enhanced/camera_info", CameraInfo)
    camera, received, _ = chain()
    bench.through(camera, received, image(FRAME, 1))
    publisher = bench.camera("camera_info", kind=CameraInfo)

    def publish(_):
        publisher.publish(info(2, 510.0))
        publisher.publish(info(3, 520.0))
        camera.publish(image(FRAME, 2))

    bench.stream(publish, lambda: len(infos) > 3)
    assert info(2, 510.0) in infos[-2:] and all(stamp_of(m) == 2 for m in infos)
    bench.stream(lambda _: camera.publish(image(FRAME, 9)), lambda: infos[-1] == info(9, 520.0))


def test_an_output_beside_the_camera_does_not_echo_its_info(bench):
    node = bench.start(nodes.EnhanceNode, remaps=["image:=/cam/image_raw", "enhanced/image:=/cam/image_enhanced"])
    assert [p.topic_name for p in node.publishers if "/cam/" in p.topic_name] == [
        "/cam/image_enhanced",
        "/cam/image_enhanced/compressed",
    ]


def test_compressed_topics_follow_a_remapped_base(bench):
    bench.start(nodes.EnhanceNode, remaps=["image:=/cam/raw", "enhanced/image:=/out/image"])
    camera = bench.node.create_publisher(CompressedImage, "/cam/raw/compressed", 5)
    bench.status(lambda s: "set image_transport to compressed" in s["message"])
    assert bench.set("image_transport", "compressed").successful
    raw, compressed = bench.consumer("/out/image"), bench.consumer("/out/image/compressed", CompressedImage)
    message = CompressedImage(
        header=image(FRAME).header, format="png", data=array.array("B", cv2.imencode(".png", FRAME)[1].tobytes())
    )
    bench.stream(lambda _: camera.publish(message), lambda: raw and compressed)
    np.testing.assert_array_equal(pixels(raw[0]), enhance(FRAME))
    first = compressed[0]
    assert (first.header, first.format) == (message.header, "bgr8; jpeg compressed bgr8")
    assert cv2.PSNR(cv2.imdecode(np.array(first.data), cv2.IMREAD_COLOR), enhance(FRAME)) > 24
    assert bench.set("jpeg_quality", 10).successful
    bench.stream(lambda _: camera.publish(message), lambda: len(compressed[-1].data) < len(first.data) / 2)


def test_nothing_is_compressed_while_nobody_listens(bench, chain, monkeypatch):
    calls, real = [], image_publisher.to_compressed
    monkeypatch.setattr(image_publisher, "to_compressed", lambda *a: calls.append(1) or real(*a))
    camera, received, _ = chain()
    for stamp in range(1, 4):
        bench.through(camera, received, image(FRAME, stamp))
    assert not calls
    compressed = bench.consumer("enhanced/image/compressed", CompressedImage)
    bench.stream(lambda _: camera.publish(image(FRAME)), lambda: compressed and calls)
