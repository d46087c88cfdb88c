import cv2
import numpy as np
import pytest

import measures
from support.pictures import data, difference, dive, murky
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes


def raw(frame, _stamp):
    return frame


def test_it_gains_matches_where_raw_frames_match_poorly_and_loses_none_elsewhere():
    data()
    ours, plain, clahe = (
        np.array([measures.matches(make(), clip) for clip in ("rov", "pool", "reef")])
        for make in (lambda: measures.video("slam"), lambda: raw, lambda: measures.grey_clahe)
    )
    assert np.sqrt((ours / plain)[:2].prod()) >= 1.5 and np.sqrt((ours / clahe)[:2].prod()) >= 1.15
    assert (ours / plain).min() >= 0.95


@pytest.mark.parametrize("turbidity", [2.5, 4])
def test_the_extra_matches_follow_the_known_motion(turbidity):
    found, true = measures.true_matches(measures.video("slam"), turbidity)
    assert true > 0.97 * found and true > 1.1 * measures.true_matches(measures.grey_clahe, turbidity)[1]


def test_no_pixel_moves():
    before, after = (np.float32(grey(f)) for f in (dive(640, 480).truth(0), enhance(murky(640, 480), "slam")))
    shift, _ = cv2.phaseCorrelate(before, after, cv2.createHanningWindow((640, 480), cv2.CV_32F))
    assert shift == pytest.approx((0, 0), abs=0.05)


def test_a_channel_of_pure_noise_is_left_out():
    dead, noisy = murky(320, 240).copy(), murky(320, 240).copy()
    dead[..., 2] = 40
    noisy[..., 2] = to_bytes(40 + 12 * np.random.RandomState(0).randn(240, 320))
    assert difference(enhance(noisy, "slam"), enhance(dead, "slam")).mean() < 3


def test_noise_in_flat_water_stays_within_its_limit():
    water = to_bytes(np.float32([120, 130, 30]) + 2 * np.random.RandomState(0).randn(240, 320, 3))
    assert enhance(water, "slam").std() < 6 and enhance(water, "slam", noise_limit=2).std() < 2
