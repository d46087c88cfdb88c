"""With the parameter `replay`, a node queues frames instead of dropping them."""

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo

from support.bench import OK, image, info, saying, stamp_of
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import nodes
from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE

DEEP = QoSProfile(depth=100)


def test_a_burst_is_queued_and_each_frame_keeps_its_info(bench):
    received, infos = bench.consumer(qos=DEEP), bench.consumer("enhanced/camera_info", CameraInfo, DEEP)
    node = bench.start(nodes.EnhanceNode, {"replay": True, "method": "fusion", "latency_budget_ms": 0})
    camera, calibration = bench.camera(qos=DEEP), bench.camera("camera_info", DEEP, CameraInfo)
    wait_for(lambda: {s.qos_profile.reliability for s in node.subscriptions} == {ReliabilityPolicy.RELIABLE}, "both")
    assert bench.status(lambda status: status["consumers"])["consumers"] == 1
    stamps = list(range(1, 1 + REPLAY_QUEUE))
    for stamp in stamps:
        calibration.publish(info(stamp, focal=float(stamp), width=320, height=240))
    bench.status()
    for stamp in stamps:
        camera.publish(image(murky(320, 240), stamp))
    wait_for(lambda: len(received) == len(infos) == len(stamps), "the whole burst")
    assert list(map(stamp_of, received)) == [message.k[0] for message in infos] == stamps


def test_a_player_may_be_slow_to_start_but_one_that_stops_is_reported(bench):
    bench.start(nodes.EnhanceNode, {"replay": True, "frame_timeout": 1})
    wait_for(lambda: len(bench.history()) > 3, "longer than a live camera gets")
    assert {level for level, _ in bench.history()} == {OK}
    camera = bench.camera()
    bench.status(lambda status: status["frames_published"], publish=lambda n: camera.publish(image(murky(160, 120), n)))
    assert bench.status(saying("its replay is paused"))["level"] != OK


def test_a_paused_source_holds_its_frames_back(bench):
    bench.start(nodes.EnhanceNode)
    bench.start(nodes.SourceNode, {"paused": True, "width": 160, "height": 120})
    assert bench.status()["frames_received"] == bench.status()["frames_received"] == 0
    assert bench.set("paused", False, "/source").successful
    bench.status(lambda status: status["frames_published"] > 3)


@pytest.mark.parametrize(("replay", "given", "expected"), [(True, 2, REPLAY_QUEUE), (True, 40, 40), (False, 1, 1)])
def test_an_override_from_a_parameter_dump_does_not_shorten_a_replays_queues(bench, replay, given, expected):
    endpoints = "image.subscription", "enhanced/image.publisher", "enhanced/image/compressed.publisher"
    dump = {f"qos_overrides./{endpoint}.depth": given for endpoint in endpoints}
    node = bench.start(nodes.EnhanceNode, {"replay": replay, **dump})
    images = [each for each in (*node.subscriptions, *node.publishers) if "image" in each.topic_name]
    assert [each.qos_profile.depth for each in images] == [expected] * 3
