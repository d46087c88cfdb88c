"""stereo_node and feature_probe_node."""

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import numpy as np

from support.bench import ERROR, OK, WARN, image, pixels, stamp_of
from support.pictures import dive, murky
from support.waiting import wait_for
from uw_enhance_ros import Enhancer, nodes

LEFT, RIGHT = murky(), murky(index=20)


@pytest.fixture
def rig(bench):
    outputs = [bench.consumer(f"{side}/enhanced/image") for side in ("left", "right")]
    node = bench.start(nodes.StereoNode, {"smoothing_time": 0})
    for publisher in node.publishers:
        if publisher.topic_name.endswith("enhanced/image"):
            wait_for(publisher.get_subscription_count, "the consumers")
    return bench.camera("left/image"), bench.camera("right/image"), *outputs


def test_a_pair_is_published_or_dropped_together(bench, rig):
    left, right, left_out, right_out = rig
    left.publish(image(LEFT, 1))  # It never gets a partner.
    left.publish(image(LEFT, 2))
    right.publish(image(RIGHT, 2.002))
    wait_for(lambda: left_out and right_out, "a pair")
    left.publish(image(LEFT, 3))
    right.publish(image(RIGHT, 3, "32FC1"))
    status = bench.status(lambda s: s["frames_rejected"] == 2)
    assert [status[f"frames_{key}"] for key in ("received", "published", "dropped")] == [5, 2, 1]
    assert [stamp_of(m) for m in left_out + right_out] == [2, 2.002]
    np.testing.assert_array_equal([pixels(left_out[0]), pixels(right_out[0])], Enhancer().process_pair(LEFT, RIGHT))


def test_stamps_that_never_pair_are_explained(bench, rig):
    left, right, left_out, _ = rig

    def publish(n):
        left.publish(image(LEFT, n))
        right.publish(image(RIGHT, n + 0.1))

    assert bench.status(lambda s: "stamp_tolerance" in s["message"], publish=publish)["level"] == ERROR
    assert not left_out and bench.set("stamp_tolerance", 0.2, "/stereo").successful
    assert bench.status(lambda s: s["level"] == OK, publish=publish) and left_out


def test_the_probe_shows_that_enhancement_helps_in_murky_water(bench):
    bench.start(nodes.FeatureProbeNode)
    assert "Check the remaps" in bench.status(lambda s: s["level"] == WARN, "features")["message"]
    bench.start(nodes.EnhanceNode, {"method": "agw_dhe"})
    camera, scene = bench.camera(), dive(320, 240, 2.2)
    status = bench.status(
        lambda s: s["pairs_measured"] > 5, "features", lambda n: camera.publish(image(scene.frame(n), n / 30))
    )
    assert status["level"] == OK and status["matches_enhanced"] > 1.5 * status["matches_raw"] + 20


def test_a_throttled_side_is_fine_and_two_slow_frames_a_side_show_that_stamps_do_not_pair(bench, rig):
    left, right, _, _ = rig

    def publish(n):
        left.publish(image(LEFT, n / 25))
        if n % 90 == 1:
            right.publish(image(RIGHT, n / 25))

    bench.status(lambda s: s["frames_published"] == 4, publish=publish)
    assert {level for level, _ in bench.history()} == {OK} and bench.set("frame_timeout", 60, "/stereo").successful
    for stamp in (100, 104):
        left.publish(image(LEFT, stamp))
        right.publish(image(RIGHT, stamp + 1))
    bench.status(lambda s: "do not pair" in s["message"])
    bench.status(lambda s: s["level"] == OK, publish=lambda n: [side.publish(image(LEFT, 200 + n)) for side in rig[:2]])
