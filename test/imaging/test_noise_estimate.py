"""The estimate of a frame's sensor noise."""

import cv2
import numpy as np
import pytest

from support.pictures import lamp_lit_gravel
from uw_enhance_ros.imaging.arrays import bgr, to_bytes
from uw_enhance_ros.imaging.noise import Blur, estimate_luma_noise, estimate_noise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.imaging.thumbnail import find_scene_mask


def test_flat_borders_do_not_hide_the_noise():
    frame = to_bytes(lamp_lit_gravel() + 4 * np.random.RandomState(0).randn(360, 640, 3))
    frame[:, :80] = frame[:, -80:] = 16
    assert estimate_noise(frame, FULL_FRAME, find_scene_mask(frame, FULL_FRAME)) == pytest.approx([4] * 3, rel=0.15)


@pytest.mark.parametrize("sigma", [0.2, 0.45, 0.5], ids=["white", "slightly blurred", "blurred"])
def test_blurred_noise_is_measured_in_full_and_gets_the_blur_that_halves_it(sigma):
    noise = cv2.GaussianBlur(np.random.RandomState(0).randn(360, 640), (3, 3), sigma)
    noise *= 5 / noise.std()
    deviation, correlation = estimate_luma_noise(bgr(to_bytes(100 + noise)), FULL_FRAME, None)
    assert deviation == pytest.approx(5, rel=0.12)
    assert correlation == pytest.approx(np.mean(noise[1:] * noise[:-1]) / 5**2, abs=0.08)

    taps = Blur.with_noise_gain(0.5, correlation).taps()
    assert cv2.sepFilter2D(noise, -1, taps, taps).std() == pytest.approx(2.5, rel=0.1)
