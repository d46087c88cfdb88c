"""The memory that the middleware keeps for a subscription that is replaced."""

import ctypes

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
from uw_enhance_ros.nodes.parts.input.subscription import AdaptiveSubscription
from uw_enhance_ros.nodes.parts.middleware import release
from uw_enhance_ros.nodes.parts.middleware.qos import SUBSCRIPTION_DEPTH


def test_adapting_to_a_change_of_camera_leaves_no_frames_behind(bench):
    node = Node("unspun", context=bench.context)  # No executor spins it, so its queue fills as when it is stalled.
    subscription = AdaptiveSubscription(node, len, serialized=True)
    frame = serialize_message(image(np.ones((1440, 2560, 3), np.uint8)))
    camera = node.create_publisher(Image, "image", 1)

    def adapt_to(publishers):
        wait_for(lambda: subscription.update(Image, "image") or len(subscription.publishers) == publishers, "cameras")

    def private_bytes_when_full():
        wait_for(camera.get_subscription_count, "the subscription")
        for _ in range(2 * SUBSCRIPTION_DEPTH):
            camera.publish(frame)
        ctypes.CDLL(None).malloc_trim(0)  # Freed memory must not count.
        memory = psutil.Process().memory_info()
        return memory.rss - memory.shared

    def switch_qos_and_back():
        other = node.create_publisher(Image, "image", QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT))
        adapt_to(2)
        node.destroy_publisher(other)
        adapt_to(1)

    adapt_to(1)
    if not release.is_at_least(release.JAZZY):
        # Humble's Fast DDS keeps one more queue of frames after each of the first two switches, and none after that.
        for _ in range(2):
            private_bytes_when_full()
            switch_qos_and_back()
    before, first_subscribed_at_s = private_bytes_when_full(), subscription.subscribed_at_s
    switch_qos_and_back()
    grown = private_bytes_when_full() - before
    node.destroy_node()
    assert subscription.subscribed_at_s > first_subscribed_at_s and grown < len(frame) / 2
