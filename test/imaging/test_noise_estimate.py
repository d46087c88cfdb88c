"""The estimate of a frame's sensor noise."""

import numpy as np
import pytest

from support.pictures import lamp_lit_gravel
from uw_enhance_ros.imaging.arrays import to_bytes
from uw_enhance_ros.imaging.noise import estimate_noise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.imaging.thumbnail import find_scene_mask


def test_flat_borders_do_not_hide_the_noise():
    frame = to_bytes(lamp_lit_gravel() + 4 * np.random.RandomState(0).randn(360, 640, 3))
    frame[:, :80] = frame[:, -80:] = 16
    assert estimate_noise(frame, FULL_FRAME, find_scene_mask(frame, FULL_FRAME)) == pytest.approx([4] * 3, rel=0.15)
