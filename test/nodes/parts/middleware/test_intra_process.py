"""Nodes with use_intra_process_comms hand each other their frames, and behave as they do without it."""

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import numpy as np
from sensor_msgs.msg import CameraInfo

from support.bench import BEST_EFFORT, image, is_ok, pixels, stamp_of
from support.calibrations import CAMERA_MATRIX, OST_YAML
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import enhance, nodes
from uw_enhance_ros.messages import serialization

FRAMES = 10


@pytest.fixture
def serialized(monkeypatch):
    """The pixels of each image that is serialized."""
    calls, serialize = [], serialization.serialize_image
    monkeypatch.setattr(
        serialization, "serialize_image", lambda each: calls.append(bytes(each.data)) or serialize(each)
    )
    return calls


def start_pair(bench, first=True, second=True):
    """Start image -> /first -> middle -> /second -> enhanced/image. Return the camera and the received frames."""
    remaps = {"first": "enhanced/image:=middle/image", "second": "image:=middle/image"}
    received, publishers = bench.consumer(), {}
    for name, method, intra_process in [("first", "gray_world", first), ("second", "clahe", second)]:
        parameters = {"method": method, "smoothing_time": 0.0}
        rules = [f"__node:={name}", remaps[name]]
        node = bench.start(nodes.EnhanceNode, parameters, rules, use_intra_process_comms=intra_process)
        publishers |= {publisher.topic_name: publisher for publisher in node.publishers}
    for topic in ("/middle/image", "/enhanced/image"):
        wait_for(publishers[topic].get_subscription_count, f"a subscriber to {topic}")
    camera = bench.camera()
    bench.status(is_ok, "/second", lambda number: camera.publish(image(murky(), number)))
    last = bench.through(camera, received, image(murky(), 999))
    wait_for(lambda: last and stamp_of(received[-1]) == 999, "the chain to empty")
    received.clear()
    return camera, received


def send_frames(bench, camera, received):
    for number in range(FRAMES):
        bench.through(camera, received, image(murky(), 1000 + number))


@pytest.mark.parametrize(("first", "second"), [(True, True), (True, False), (False, True)])
def test_a_frame_is_serialized_unless_both_nodes_take_part(bench, serialized, first, second):
    camera, received = start_pair(bench, first, second)
    serialized.clear()
    send_frames(bench, camera, received)
    middle = enhance(murky(), "gray_world")
    assert serialized.count(middle.tobytes()) == (0 if first and second else FRAMES)
    assert [(stamp_of(each), each.header.frame_id) for each in received] == [(1000 + n, "eye") for n in range(FRAMES)]
    np.testing.assert_array_equal(pixels(received[-1]), enhance(middle, "clahe"))


def test_a_subscriber_outside_gets_each_frame_and_the_one_inside_gets_none_twice(bench):
    camera, received = start_pair(bench)
    outside = bench.consumer("middle/image", qos=BEST_EFFORT)
    bench.stream(lambda number: bench.through(camera, received, image(murky(), 999 + number / 1000)), lambda: outside)
    send_frames(bench, camera, received)
    wait_for(lambda: stamp_of(outside[-1]) == 999 + FRAMES, "the last frame")
    np.testing.assert_array_equal(pixels(outside[-1]), enhance(murky(), "gray_world"))
    assert len(set(map(stamp_of, received))) == len(received)
    published = bench.status(name="/first")["frames_published"]
    status = bench.status(name="/second")
    assert status["frames_received"] <= published and status["frames_lost"] == 0


def test_a_publisher_outside_still_reaches_the_node(bench):
    _, received = start_pair(bench)
    result = bench.through(bench.camera("middle/image"), received, image(murky(), 2000))
    np.testing.assert_array_equal(pixels(result), enhance(murky(), "clahe"))


@pytest.mark.parametrize("is_recorded", [False, True])
def test_each_frame_of_a_source_comes_out_once_with_its_calibration(bench, tmp_path, is_recorded):
    (tmp_path / "bow.yaml").write_text(OST_YAML)
    infos, images = bench.consumer("enhanced/camera_info", CameraInfo), bench.consumer()
    recorded = bench.consumer("camera_info", CameraInfo) if is_recorded else None
    bench.start(nodes.EnhanceNode, use_intra_process_comms=True)
    parameters = {"camera_info_url": f"{tmp_path}/bow.yaml", "width": 320, "height": 240}
    bench.start(nodes.SourceNode, parameters, use_intra_process_comms=True)
    wait_for(lambda: min(len(infos), len(images)) > 30, "the frames")
    stamps = list(map(stamp_of, infos[10:20]))
    assert len(set(stamps)) == 10 and set(stamps) < set(map(stamp_of, images))
    assert all(list(info.k) == CAMERA_MATRIX for info in infos)
    assert not is_recorded or stamps[-1] in map(stamp_of, recorded)
    assert bench.status(is_ok, "/enhance")["frames_lost"] == 0


def test_frames_stay_on_their_own_topic(bench):
    bench.start(nodes.EnhanceNode, remaps=["__ns:=/other"], use_intra_process_comms=True)
    send_frames(bench, *start_pair(bench))
    assert bench.status(name="/other/enhance")["frames_received"] == 0
