"""When frames do not arrive, the status names the cause, and its advice works. A healthy camera gets no warning."""

import random
import time

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import cv2
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.time_source import TimeSource
from rclpy.utilities import get_rmw_implementation_identifier
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from support.bench import (
    BEST_EFFORT,
    ERROR,
    OK,
    WARN,
    compressed,
    environment_without_profile,
    image,
    info,
    is_ok,
    saying,
    stamp_of,
)
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import nodes
from uw_enhance_ros.nodes.parts.input import image_subscriber
from uw_enhance_ros.nodes.parts.middleware import profiles, rclpy_compat, release

FRAME = murky()
JPEG = compressed(cv2.imencode(".jpg", FRAME)[1].tobytes(), 0)
CYCLONE = "cyclonedds" in get_rmw_implementation_identifier()
LIGHT = ("-p", "enabled:=false", "-p", "metrics_rate:=0", "-p", "latency_budget_ms:=0")


def test_throttled_uneven_and_slow_cameras_raise_no_warning_beside_info_at_full_rate(bench):
    schedules = {"sixth": lambda n: n % 6 == 0, "most": lambda n: n % 3, "slow": lambda n: n % 100 == 1}
    schedules |= {} if CYCLONE else {"uneven": lambda n: n * n % 11 > 3}  # Cyclone DDS mistakes it for loss.
    for name in schedules:
        bench.start(nodes.EnhanceNode, {"latency_budget_ms": 0}, namespace=name)
    cameras = {
        name: (bench.camera(f"{name}/image"), bench.camera(f"{name}/camera_info", kind=CameraInfo))
        for name in schedules
    }

    def publish(n):
        for name, (images, infos) in cameras.items():
            infos.publish(info(n / 30))
            if schedules[name](n):
                images.publish(image(FRAME, n / 30))

    bench.status(lambda s: s["frames_published"] == 3, "/slow", publish)
    assert len(bench.history()) > 20 and {level for level, _ in bench.history()} == {OK}


@pytest.mark.parametrize("cure", ["profile", "compressed"])
def test_lost_frames_are_reported_and_the_advice_for_this_middleware_works(bench, monkeypatch, cure):
    node = bench.run("enhance_node", *LIGHT)
    camera = bench.remote_camera(1920, 1080, "jpeg", env=environment_without_profile())
    status = bench.status(saying("lost on the way"))
    assert status["level"] != OK and ("cyclonedds.xml" if CYCLONE else profiles.profile_name()) in status["message"]
    assert ("guess" in status["message"], status["frames_lost"] == 0) == (CYCLONE, CYCLONE)
    if cure == "compressed":
        assert bench.set("image_transport", "compressed").successful
    else:
        (node if CYCLONE else camera).terminate()
        monkeypatch.setenv("CYCLONEDDS_URI", str(profiles.config_file("cyclonedds.xml")))
        bench.run("enhance_node", *LIGHT) if CYCLONE else bench.remote_camera(1920, 1080)
    bench.status(lambda s: is_ok(s) and s["frames_received"] > status["frames_received"] + 30)


class WaitCounter(ReentrantCallbackGroup):
    """Counts the executor's waits: before each one, the executor asks the group whether its entity may run."""

    count = 0

    def can_execute(self, _):
        self.count += 1
        return False


@pytest.mark.skipif(CYCLONE, reason="Cyclone DDS tells of no loss")
@pytest.mark.parametrize(
    ("node", "topic", "kind", "camera"),
    [
        ("EnhanceNode", "image", Image, (1920, 1080)),
        ("EnhanceNode", "camera_info", CameraInfo, (64, 48, "bulky")),
        ("FeatureProbeNode", "image", Image, (1920, 1080)),
    ],
)
def test_lost_messages_do_not_keep_the_executor_awake(bench, node, topic, kind, camera):
    rounds, losses = WaitCounter(), []
    bench.start(getattr(nodes, node)).create_guard_condition(lambda: None, rounds)
    witness = rclpy_compat.SubscriptionEventCallbacks(message_lost=losses.append)
    bench.node.create_subscription(kind, topic, lambda _: None, BEST_EFFORT, raw=True, event_callbacks=witness)
    bench.remote_camera(*camera, env=environment_without_profile())
    wait_for(lambda: len(losses) > 1, "a loss")
    before, started = rounds.count, time.monotonic()
    for _ in range(3):
        bench.status()
    # At most 60 messages, 60 losses and 20 timeouts a second wake it, and a few timers. Spinning, it makes thousands.
    assert 0 < rounds.count - before < 300 * (time.monotonic() - started)


@pytest.mark.parametrize("middleware", ["rmw_cyclonedds_cpp", "rmw_zenoh_cpp"])
def test_loss_is_inferred_from_the_stamps_if_the_middleware_reports_none(bench, chain, monkeypatch, middleware):
    monkeypatch.setattr(image_subscriber, "get_rmw_implementation_identifier", lambda: middleware)
    camera, _, _ = chain()
    chance = random.Random(0)
    status = bench.status(
        saying("lost"), publish=lambda n: chance.random() > 0.3 and camera.publish(image(FRAME, n / 30))
    )
    assert status["level"] == WARN and "guess" in status["message"]
    assert middleware.split("_")[1] in status["message"] and "fast" not in status["message"].lower()


def test_on_lyrical_images_are_taken_as_objects_and_loss_is_also_inferred_from_the_stamps(bench, chain, monkeypatch):
    """Lyrical's Fast DDS can deliver images where neither a raw subscription nor the message-lost event sees them."""
    monkeypatch.setattr(release, "rclpy_major_version", lambda: release.LYRICAL)
    camera, received, node = chain({"enabled": False})
    assert [subscription.raw for subscription in node.subscriptions if subscription.msg_type is Image] == [CYCLONE]
    sent = image(FRAME, 0.01)
    assert bench.through(camera, received, sent) == sent
    chance = random.Random(0)
    status = bench.status(
        saying("lost"), publish=lambda n: chance.random() > 0.3 and camera.publish(image(FRAME, n / 30))
    )
    assert status["level"] == WARN and "Gaps in the stamps" in status["message"]


def test_info_without_any_image_suggests_loss_and_frame_timeout_allows_for_a_slow_camera(bench, chain):
    camera, received, _ = chain({"frame_timeout": 0.5})
    infos = bench.camera("camera_info", kind=CameraInfo)
    status = bench.status(saying("lost on the way"), publish=lambda n: infos.publish(info(n / 30)))
    assert status["level"] == WARN and "guess" in status["message"] and "raise frame_timeout" in status["message"]
    bench.through(camera, received, image(FRAME))
    assert bench.status(saying("its camera has stopped"))["level"] == ERROR
    assert bench.set("frame_timeout", 600).successful and bench.status(is_ok)


@pytest.mark.parametrize(
    ("kind", "topic", "before", "after"),
    [(CompressedImage, "image", "raw", "compressed"), (Image, "image", "compressed", "raw")],
)
def test_the_other_image_type_is_named_with_the_setting_that_takes_it(bench, kind, topic, before, after):
    bench.run("enhance_node", "-p", f"image_transport:={before}")
    camera, message = bench.node.create_publisher(kind, topic, 5), image(FRAME, 0) if kind is Image else JPEG
    status = bench.status(saying(f"sensor_msgs/msg/{kind.__name__}: set image_transport to {after}"))
    assert status["level"] == WARN and "lost" not in status["message"]
    assert bench.set("image_transport", after).successful
    bench.status(is_ok, publish=lambda _: camera.publish(message))


def test_any_other_type_is_named_also_within_one_process(bench):
    bench.node.create_publisher(Clock, "image", 5)
    bench.start(nodes.EnhanceNode)
    assert "Remap image" in bench.status(saying("rosgraph_msgs/msg/Clock"))["message"]
    bench.start(nodes.EnhanceNode, remaps=["image:=/bow"], namespace="cured")
    camera = bench.camera("bow")
    bench.status(is_ok, "/cured", lambda _: camera.publish(image(FRAME, 0)))


def test_an_override_that_the_camera_cannot_meet_is_named(bench):
    camera = bench.node.create_publisher(Image, "image", BEST_EFFORT)
    bench.start(nodes.EnhanceNode, {"qos_overrides./image.subscription.reliability": "reliable"})
    bench.start(nodes.EnhanceNode, remaps=["__node:=cured", "enhanced/image:=cured/image"])
    for name, condition in ("/enhance", saying("Remove that override")), ("/cured", is_ok):
        bench.status(condition, name, lambda _: camera.publish(image(FRAME, 0)))


@pytest.mark.parametrize("reliability", ["best_effort", "reliable"])
def test_a_camera_that_starts_later_gets_no_warning_and_each_frame_arrives_once(bench, reliability):
    bench.start(nodes.EnhanceNode, {"enabled": False})
    plain, received = bench.consumer("image", qos=BEST_EFFORT), bench.consumer()
    bench.status()
    camera = bench.remote_camera(64, 48, reliability, "hz=15")
    wait_for(lambda: len(plain) > 20, "frames")
    status = bench.status()
    first, *numbers = [round(30 * stamp_of(message)) for message in (plain[0], *received)]
    # The two subscribers may find the camera on either side of a frame.
    assert numbers[0] <= first + 1 + status["frames_dropped"] and numbers == sorted(set(numbers))
    assert numbers[-1] + 1 - numbers[0] - len(numbers) <= status["frames_dropped"]
    camera.terminate()
    assert "QoS" not in camera.communicate(timeout=30)[0]


def test_a_fast_simulated_clock_wakes_the_node_rarely_and_still_reaches_it(bench, monkeypatch):
    ticks, tick = [], TimeSource.clock_callback
    monkeypatch.setattr(TimeSource, "clock_callback", lambda self, message: ticks.append(1) or tick(self, message))
    node, clock = bench.start(nodes.EnhanceNode, {"use_sim_time": True}), bench.camera("/clock", kind=Clock)
    started, sent = time.monotonic(), []

    def publish(n):
        sent.append(n)
        clock.publish(Clock(clock=image(FRAME[:1], n).header.stamp))

    bench.stream(publish, lambda: len(sent) == 1000, interval=0.001)
    wait_for(lambda: node.get_clock().now().nanoseconds == 1000 * 10**9, "the last tick")
    assert len(ticks) < 60 * (time.monotonic() - started)


def test_a_bad_override_that_only_a_switch_of_transport_meets_is_reported(bench):
    bench.start(nodes.EnhanceNode, {"qos_overrides./image/compressed.subscription.reliability": "sometimes"})
    assert bench.set("image_transport", "compressed").successful
    bench.status(saying("Subscribing to /image/compressed failed"))
