"""stereo.launch.py, under launch_testing."""

import unittest

import pytest

from support.workspace import require_launch

require_launch()

import launch_testing
import numpy as np

from support.bench import Bench, image, pixels
from support.launching import description, include
from support.pictures import murky
from uw_enhance_ros import Enhancer


@pytest.mark.launch_test
def generate_test_description():
    return description(lambda _: [include("stereo.launch.py", namespace="auv", method="rghs")])


class TestStereo(unittest.TestCase):
    def test_both_cameras_are_enhanced_together(self, domain):
        frames = murky(), murky(index=20)
        with Bench(domain) as bench:
            cameras = [bench.camera(f"/camera/{side}/image_raw") for side in ("left", "right")]
            outputs = [bench.consumer(f"/auv/{side}/enhanced/image") for side in ("left", "right")]
            bench.stream(
                lambda n: [c.publish(image(f, n)) for c, f in zip(cameras, frames, strict=True)], lambda: all(outputs)
            )
            np.testing.assert_array_equal([pixels(o[0]) for o in outputs], Enhancer("rghs").process_pair(*frames))


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_process_ends_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
