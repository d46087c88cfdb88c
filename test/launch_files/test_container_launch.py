"""launch_ros's composition actions load our components into our container, under launch_testing."""

import unittest

import pytest

from support.workspace import require_launch

require_launch()

import launch_testing
import numpy as np
from launch_ros.actions import ComposableNodeContainer, LoadComposableNodes
from launch_ros.descriptions import ComposableNode

from support.bench import Bench, image, pixels
from support.launching import description, include
from support.pictures import murky
from uw_enhance_ros import enhance

PACKAGE = "uw_enhance_ros"


def actions(_domain):
    first = ComposableNode(
        package=PACKAGE,
        plugin="uw_enhance_ros::AgwDheNode",
        name="colour",
        namespace="first",
        remappings=[("image", "/camera/image_raw")],
        parameters=[{"agw_dhe.alpha": 1}],
        extra_arguments=[{"use_intra_process_comms": True}],
    )
    broken = ComposableNode(package=PACKAGE, plugin="NoSuchNode")
    second = ComposableNode(
        package=PACKAGE, plugin="RghsNode", namespace="second", remappings=[("image", "/first/enhanced/image")]
    )
    return [
        ComposableNodeContainer(
            name="vision",
            namespace="",
            package=PACKAGE,
            executable="component_container",
            composable_node_descriptions=[first],
        ),
        LoadComposableNodes(target_container="/vision", composable_node_descriptions=[broken, second]),
        include("auv.launch.py", container="/vision", namespace="third", method="rypro"),
    ]


@pytest.mark.launch_test
def generate_test_description():
    return description(actions)


class TestContainer(unittest.TestCase):
    def test_frames_pass_through_every_component_of_one_process(self, domain, proc_info):
        with Bench(domain) as bench:
            second, third = bench.consumer("/second/enhanced/image"), bench.consumer("/third/enhanced/image")
            camera = bench.camera("/camera/image_raw")
            bench.stream(lambda _: camera.publish(image(murky())), lambda: second and third)
            np.testing.assert_array_equal(pixels(second[0]), enhance(enhance(murky(), "agw_dhe", alpha=1), "rghs"))
            np.testing.assert_array_equal(pixels(third[0]), enhance(murky(), "rypro"))
            assert "/first/colour" in bench.status(name="/first/")["name"]
        assert len(proc_info.processes()) == 1


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_process_ends_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
