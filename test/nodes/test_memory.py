"""What the middleware keeps for a subscription."""

import numpy as np
import psutil
import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Image

from support.bench import image
from support.waiting import wait_for
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.nodes.parts.input.subscription import DEPTH, Listener


def test_following_a_change_of_camera_leaves_no_frames_behind(bench):
    node = Node("unspun", context=bench.context)  # So its queue fills, as when it is held up.
    listener, frame = Listener(node, len, raw=True), serialize_message(image(np.ones((1440, 2560, 3), np.uint8)))
    camera = node.create_publisher(Image, "image", 1)

    def follow(publishers):
        wait_for(lambda: listener.follow(Image, "image") or len(listener.publishers) == publishers, "the cameras")

    def private_bytes_when_full():
        wait_for(camera.get_subscription_count, "the listener")
        for _ in range(2 * DEPTH):
            camera.publish(frame)
        allocator.release()
        memory = psutil.Process().memory_info()
        return memory.rss - memory.shared

    follow(1)
    before, changed_at = private_bytes_when_full(), listener.changed_at
    other = node.create_publisher(Image, "image", QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT))
    follow(2)
    node.destroy_publisher(other)
    follow(1)
    grown = private_bytes_when_full() - before
    node.destroy_node()
    assert listener.changed_at > changed_at and grown < len(frame) / 2
