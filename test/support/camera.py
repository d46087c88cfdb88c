"""A camera in a process of its own: `python camera.py WIDTH HEIGHT [OPTION...]`.

Options: `reliable`; `jpeg`, which adds image/compressed; `bulky`, which adds a camera_info of 6 MB; `count=N`; `hz=N`;
`wait=N`, for so many subscribers. The frames' stamps count from 1 s, by 1/30 s.
"""

import array
import itertools
import sys
import time

import cv2
import numpy as np
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from uw_enhance_ros.messages import fields, serialization
from uw_enhance_ros.messages.encoder import as_image

if __name__ == "__main__":
    width, height = map(int, sys.argv[1:3])
    options = dict(word.partition("=")[::2] for word in sys.argv[3:])
    frame = cv2.resize(np.random.RandomState(0).randint(40, 160, (9, 16, 3), np.uint8), (width, height))
    raw, small = as_image(frame, "bgr8"), fields.CompressedImage(None, "jpeg", cv2.imencode(".jpg", frame)[1].tobytes())
    rclpy.init()
    node = rclpy.create_node("camera")
    qos = QoSProfile(depth=5, reliability=ReliabilityPolicy["RELIABLE" if "reliable" in options else "BEST_EFFORT"])
    outputs = [(node.create_publisher(Image, "image", qos), raw)]
    if "jpeg" in options:
        outputs.append((node.create_publisher(CompressedImage, "image/compressed", qos), small))
    if "bulky" in options:
        infos = node.create_publisher(CameraInfo, "camera_info", qos)
        bulky = serialize_message(CameraInfo(d=array.array("d", bytes(6_000_000))))
        node.create_timer(1 / 30, lambda: infos.publish(bulky))
    while outputs[0][0].get_subscription_count() < int(options.get("wait", 0)):
        rclpy.spin_once(node, timeout_sec=0.01)
    started = time.monotonic()
    for number in itertools.count():
        header = fields.Header(*divmod(10**9 + number * 10**9 // 30, 10**9), b"eye")
        for publisher, message in outputs * (number < float(options.get("count", "inf"))):
            publisher.publish(serialization.serialize_image(message._replace(header=header)))
        while (left := started + (number + 1) / float(options.get("hz", 30)) - time.monotonic()) > 0:
            rclpy.spin_once(node, timeout_sec=left)
