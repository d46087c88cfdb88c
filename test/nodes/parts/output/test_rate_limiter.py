"""Limiting the frame rate of the preview and of the pilot's stream."""

import numpy as np
import pytest

from uw_enhance_ros.nodes.parts.output.rate_limiter import RateLimiter


@pytest.mark.parametrize(("camera_hz", "limit_hz"), [(30, 10), (30, 12), (30, 30), (30, 0), (5, 30)])
def test_it_keeps_to_its_rate_behind_a_camera_with_jitter(camera_hz, limit_hz):
    seconds = 20
    frames = seconds * camera_hz
    arrivals_s = (np.arange(frames) + np.random.RandomState(0).uniform(0, 0.4, frames)) / camera_hz
    limiter = RateLimiter()
    passed = sum(limiter.allows(limit_hz, now_s) for now_s in arrivals_s)
    assert passed == pytest.approx(seconds * min(limit_hz or camera_hz, camera_hz), abs=2)
