"""The parts of the nodes that need no ROS."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uw_enhance_ros.nodes.loss import LossDetector
from uw_enhance_ros.nodes.pairing import Pairer

RANDOM = np.random.RandomState(0)
STEADY = 10 + np.arange(120) / 30


def share_lost(images, infos=()):
    detector = LossDetector()
    for stamp in infos:
        detector.info(stamp)
    for stamp in images:
        detector.image(stamp)
    return detector.share_lost()


@pytest.mark.parametrize(
    "stamps",
    [
        STEADY,
        STEADY + RANDOM.randn(120) * 0.003,
        10 + RANDOM.uniform(0.01, 0.1, 120).cumsum(),
        np.zeros(120),
        np.r_[STEADY, STEADY],
        np.r_[STEADY, STEADY + 60],
    ],
    ids=["steady", "jitter", "uneven", "zero", "looping", "paused"],
)
def test_a_whole_stream_shows_no_loss(stamps):
    assert share_lost(stamps, stamps) == 0


def test_info_on_a_clock_of_its_own_shows_no_loss():
    assert share_lost(STEADY[::6], STEADY + 0.001) == 0


@pytest.mark.parametrize("share", [0.1, 0.3, 0.7])
def test_random_loss_is_measured_from_stamps(share):
    kept = STEADY[np.random.RandomState(1).rand(120) > share]
    assert share_lost(kept) == pytest.approx(1 - len(kept) / 120, abs=0.04)


def test_regular_loss_is_measured_from_info():
    assert share_lost(STEADY[::40], STEADY) == pytest.approx(117 / 120)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 9))))
def test_every_frame_is_paired_dropped_or_among_the_few_that_wait(arrivals):
    pairer, settled = Pairer(3), 0
    for count, (side, stamp) in enumerate(arrivals, 1):
        pair, dropped = pairer.add(side, stamp, (side, stamp), tolerance=1)
        settled += dropped + 2 * bool(pair)
        assert count - settled == sum(map(len, pairer._waiting)) <= 6
        assert not pair or ((pair[0][0], pair[1][0]) == (0, 1) and abs(pair[0][1] - pair[1][1]) <= 1)


def test_cameras_without_stamps_do_not_stay_a_frame_apart():
    pairer = Pairer(5)
    pairer.add(0, 0, "orphan")
    pairer.add(0, 0, "left")
    assert pairer.add(1, 0, "right") == (("left", "right"), 1)
