"""The status is OK exactly when a good picture goes out."""

import array

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import cv2
import numpy as np
from sensor_msgs.msg import CompressedImage

from support.bench import OK, WARN, image, pixels
from support.pictures import difference, murky
from uw_enhance_ros import nodes
from uw_enhance_ros.imaging import kernels

FRAME = murky()
JPEG = cv2.imencode(".jpg", FRAME)[1].tobytes()


def test_jpeg_under_a_raw_label_goes_out_decoded_and_the_cure_works(bench, chain):
    camera, received, _ = chain({"enabled": False})
    buffer = np.frombuffer(JPEG.ljust(120 * 320, b"\0"), np.uint8).reshape(120, 160, 2)

    def publish(n):
        camera.publish(image(buffer, n / 25, "yuv422"))

    assert "input_encoding to jpeg" in bench.status(lambda s: s["level"] == WARN, publish=publish)["message"]
    assert difference(pixels(received[-1]), FRAME).mean() < 3 and bench.set("input_encoding", "jpeg").successful
    bench.status(lambda s: s["level"] == OK, publish=publish)


@pytest.mark.skipif(kernels.IN_USE == "numpy", reason="the C extension is not in use")
def test_damaged_jpegs_are_counted_and_one_without_its_end_marker_is_fine(bench):
    bench.start(nodes.EnhanceNode, {"image_transport": "compressed"})
    camera = bench.camera("image/compressed", kind=CompressedImage)

    def sending(data):
        payload = array.array("B", data)
        return lambda n: camera.publish(
            CompressedImage(header=image(FRAME, n / 25).header, format="jpeg", data=payload)
        )

    status = bench.status(lambda s: s["frames_damaged"] > 5, publish=sending(JPEG[:2000] + JPEG[2500:]))
    assert status["level"] == WARN and "damaged inside" in status["message"]
    assert not bench.status(lambda s: s["level"] == OK, publish=sending(JPEG[:-2]))["frames_rejected"]
