"""Finding a camera's camera_info, publishing it with each frame, and warning when it does not fit."""

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import cv2
from sensor_msgs.msg import CameraInfo, CompressedImage, RegionOfInterest

from support.bench import BEST_EFFORT, OK, WARN, compressed, image, info, is_ok, saying
from support.pictures import murky
from uw_enhance_ros import nodes

FRAME = murky()


def test_info_beside_a_compressed_topic_is_found(bench):
    infos, source = bench.consumer("enhanced/camera_info", CameraInfo), bench.node.create_publisher
    bench.start(nodes.EnhanceNode, {"image_transport": "compressed"}, ["image:=/cam/color/compressed"])
    camera, publisher = (
        source(CompressedImage, "/cam/color/compressed", 5),
        source(CameraInfo, "/cam/color/camera_info", 5),
    )
    source(CameraInfo, "/cam/camera_info", 5)  # Another camera's
    message = compressed(cv2.imencode(".jpg", FRAME)[1].tobytes(), 3)
    bench.stream(lambda _: publisher.publish(info(3)) or camera.publish(message), lambda: infos)
    assert infos[0] == info(3)


def test_info_that_is_elsewhere_is_named_and_the_remap_works(bench, chain):
    publisher = bench.node.create_publisher(CameraInfo, "/calibration/bow", 5)
    camera, _, _ = chain()

    def publish(_):
        publisher.publish(info())
        camera.publish(image(FRAME, 0))

    assert bench.status(saying("/calibration/bow, remap camera_info"), publish=publish)["level"] == OK
    bench.start(nodes.EnhanceNode, remaps=["image:=/image", "camera_info:=/calibration/bow"], namespace="cured")
    infos = bench.consumer("/cured/enhanced/camera_info", CameraInfo)
    status = bench.status(lambda s: is_ok(s) and infos, "/cured", publish)
    assert "camera_info" not in status["message"]


def test_info_of_another_size_is_passed_on_with_a_warning_unless_binning_and_roi_explain_it(bench, chain):
    infos = bench.consumer("enhanced/camera_info", CameraInfo)
    camera, _, _ = chain()
    publisher = bench.camera("camera_info", kind=CameraInfo)

    def status_with(sent):
        def publish(_):
            publisher.publish(sent)
            camera.publish(image(FRAME, 0))

        bench.stream(publish, lambda: infos[-2:] == [sent] * 2)
        return bench.status(publish=publish)

    region, large = RegionOfInterest(width=320, height=120), {"width": 641, "height": 480}
    for fields in ({}, {"binning_x": 2, "binning_y": 2}):
        status = status_with(info(**large, **fields))
        assert status["level"] == WARN and "641 x 480" in status["message"] and "160 x 120" in status["message"]
    for fields in (large | {"binning_x": 4, "binning_y": 4}, large | {"binning_x": 2, "roi": region}, {"width": 0}, {}):
        assert is_ok(status_with(info(**fields)))


def test_a_new_camera_does_not_inherit_the_info_of_the_one_before(bench, chain):
    infos = bench.consumer("enhanced/camera_info", CameraInfo)
    camera, received, _ = chain()
    publisher = bench.camera("camera_info", kind=CameraInfo)
    bench.stream(lambda _: publisher.publish(info()) or camera.publish(image(FRAME, 0)), lambda: infos)
    bench.node.destroy_publisher(publisher)
    bench.status(), bench.status()
    message = image(FRAME, 7)
    message.header.frame_id = "successor"
    bench.stream(lambda _: camera.publish(message), lambda: sum(m.header == message.header for m in received) > 5)
    assert all(sent == info() for sent in infos)


def test_info_that_cannot_go_out_is_explained(bench):
    for topic in ("/cam/color/camera_info", "/strict/camera_info"):
        bench.node.create_publisher(CameraInfo, topic, BEST_EFFORT)
    bench.start(nodes.EnhanceNode, remaps=["image:=/cam/color", "enhanced/image:=/cam/enhanced"], namespace="beside")
    bench.start(
        nodes.EnhanceNode,
        {"qos_overrides./strict/camera_info.subscription.reliability": "reliable"},
        namespace="strict",
    )
    cameras = bench.camera("/cam/color"), bench.camera("/strict/image")
    for name, words in ("/beside", "remap camera_info"), ("/strict", "Remove that override"):
        bench.status(saying(words), name, lambda _: [camera.publish(image(FRAME, 0)) for camera in cameras])
