"""auv.launch.py without arguments, under launch_testing."""

import unittest

import pytest

from support.workspace import require_launch

require_launch()

import launch_testing
import numpy as np

from support.bench import Bench, image, pixels
from support.launching import description, include
from support.pictures import murky
from uw_enhance_ros import enhance


@pytest.mark.launch_test
def generate_test_description():
    return description(lambda _: [include("auv.launch.py")])


class TestWithNoArguments(unittest.TestCase):
    def test_the_camera_is_enhanced_by_the_default_method(self, domain):
        with Bench(domain) as bench:
            camera, received = bench.camera("/camera/image_raw"), bench.consumer("/enhanced/image")
            bench.stream(lambda _: camera.publish(image(murky())), lambda: received)
            np.testing.assert_array_equal(pixels(received[0]), enhance(murky()))


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_process_ends_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
