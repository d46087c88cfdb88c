"""The estimate of lost frames, from the middleware's count or from gaps in the stamps."""

import numpy as np
import pytest

from uw_enhance_ros.nodes.parts.input.loss import LossEstimator
from uw_enhance_ros.nodes.parts.middleware.capabilities import LossReporting

RANDOM = np.random.RandomState(0)
EVEN_STAMPS = 10 + np.arange(120) / 30


def lost_fraction(images, infos=()):
    estimator = LossEstimator(LossReporting.UNKNOWN)
    for stamp in infos:
        estimator.add_camera_info(stamp)
    for stamp in images:
        estimator.add_image(stamp)
    return estimator.estimate(0).fraction


@pytest.mark.parametrize(
    "stamps",
    [
        EVEN_STAMPS,
        EVEN_STAMPS + RANDOM.randn(120) * 0.003,
        10 + RANDOM.uniform(0.01, 0.1, 120).cumsum(),
        np.zeros(120),
        np.r_[EVEN_STAMPS, EVEN_STAMPS],
        np.r_[EVEN_STAMPS, EVEN_STAMPS + 60],
        EVEN_STAMPS[::6],
        np.delete(EVEN_STAMPS, np.s_[::3]),
        EVEN_STAMPS[(np.arange(100) * 1.2).astype(int)],
    ],
    ids=["even", "jitter", "uneven", "zero", "looping", "paused", "a sixth", "two in three", "five in six"],
)
def test_a_complete_stream_shows_no_loss(stamps):
    assert lost_fraction(stamps) == lost_fraction(stamps, stamps) == lost_fraction(stamps, EVEN_STAMPS) == 0


def test_info_on_a_clock_of_its_own_shows_no_loss():
    assert lost_fraction(EVEN_STAMPS[::6], EVEN_STAMPS + 0.001) == 0


@pytest.mark.parametrize("fraction", [0.1, 0.3, 0.7])
def test_random_loss_is_measured_from_stamps(fraction):
    kept = EVEN_STAMPS[np.random.RandomState(1).rand(120) > fraction]
    assert lost_fraction(kept) == pytest.approx(1 - len(kept) / 120, abs=0.04)


def test_frames_that_lack_their_info_too_were_never_sent():
    kept = EVEN_STAMPS[np.random.RandomState(1).rand(120) > 0.3]
    assert lost_fraction(kept, kept) == 0 and lost_fraction(kept, EVEN_STAMPS) == lost_fraction(kept) > 0.2


def test_what_the_middleware_reports_wins_over_the_stamps_also_behind_a_slow_camera():
    estimator, fractions = LossEstimator(LossReporting.COMPLETE), []
    for stamp in EVEN_STAMPS[np.random.RandomState(1).rand(120) > 0.3]:
        estimator.add_image(stamp)
    assert estimator.estimate(0).fraction == 0
    for second in range(60):
        if second % 6 == 0:
            estimator.add_image(second)
        fractions.append(estimator.estimate(int(second % 6 == 3)).fraction)
    assert fractions[-1] == 0.5


def test_where_the_middleware_can_miss_losses_its_zero_is_not_trusted_even_after_it_has_reported_some():
    estimator = LossEstimator(LossReporting.PARTIAL)
    assert estimator.estimate(reported_lost=30) == (1.0, True)
    for second in range(6):
        kept = EVEN_STAMPS[np.random.RandomState(second).rand(120) > 0.3] + 4 * second
        for stamp in kept:
            estimator.add_image(stamp)
        loss = estimator.estimate(reported_lost=0)
    assert loss.fraction == pytest.approx(0.3, abs=0.05) and not loss.is_measured
