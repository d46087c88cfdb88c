"""How timestamps, good and faulty, set the speed of the smoothing."""

import numpy as np
import pytest

from support.pictures import difference, murky, with_bright_object
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.enhancing.pipeline import Pipeline

METHOD = "white_patch"
BEFORE = murky(320, 240)
AFTER = with_bright_object(BEFORE)

NUMBERS = np.arange(100)
GOOD_STAMPS = 1000 + NUMBERS / 30
_random = np.random.RandomState(0)
FAULTY_STAMPS = {
    "steps of a microsecond": 1000 + NUMBERS / 1e6,
    "two clocks": GOOD_STAMPS + 500 * (NUMBERS % 2),
    "two values": np.where(NUMBERS % 2, 5.0, 100.0),
    "glitches": np.where(NUMBERS % 10 == 5, 2e9, GOOD_STAMPS),
    "random": _random.uniform(1, 1e4, 100),
    "jitter": GOOD_STAMPS + _random.uniform(-0.2, 0.2, 100),
}
# In each 25 frames, the first 20 are held up, and are then stamped a microsecond apart.
_BURST_STAMPS = GOOD_STAMPS[NUMBERS // 25 * 25 + 20] - (20 - NUMBERS % 25) / 1e6
UNUSUAL_BUT_VALID_STAMPS = {
    "loop": np.tile(GOOD_STAMPS[:10], 10),
    "loop with lost frames": np.delete(np.tile(GOOD_STAMPS[:20], 5), [19, 40, 41]),
    "slow loop": np.tile(NUMBERS[1:6] * 10.0, 10),
    "clock set back": np.r_[GOOD_STAMPS[:50], GOOD_STAMPS[:50] - 100],
    "bursts": np.where(NUMBERS % 25 < 20, _BURST_STAMPS, GOOD_STAMPS),
    "1000 Hz": 1000 + NUMBERS / 1000,
    "two seeks": np.r_[GOOD_STAMPS[:30], GOOD_STAMPS[10:40], GOOD_STAMPS[5:45]],
    "faulty only at first": np.r_[np.tile([5.0, 100.0], 10) + NUMBERS[:20], 200 + NUMBERS[:30] / 5],
}


def last_output(stamps):
    """Enhance one frame for each stamp, with a change of the scene after the first."""
    enhancer = Enhancer(METHOD)
    enhancer.process(BEFORE, stamps[0])
    return [enhancer.process(AFTER, stamp) for stamp in stamps[1:]][-1]


def last_output_and_warning(stamps):
    """Run a pipeline on one frame for each stamp, with a change of the scene ten frames before the end."""
    pipeline = Pipeline({"method": METHOD})
    frames = [BEFORE] * (len(stamps) - 10) + [AFTER] * 10
    results = [pipeline.enhance([frame], stamp) for frame, stamp in zip(frames, stamps, strict=True)]
    return results[-1].enhanced[0], pipeline.stamp_advice


def test_smoothing_follows_the_stamps_and_not_the_number_of_frames():
    one_second = last_output(np.linspace(5, 6, 31))
    assert difference(one_second, last_output(np.linspace(5, 6, 4))).max() <= 1
    assert difference(one_second, last_output(np.linspace(5, 5.2, 31))).max() > 10


@pytest.mark.parametrize("stamp", [None, 0, 7.5, float("nan")])
def test_missing_zero_and_repeated_stamps_count_as_thirty_hertz(stamp):
    assert difference(last_output([stamp] * 16), last_output(np.linspace(5, 5.5, 16))).max() <= 1


@pytest.mark.parametrize("fault", FAULTY_STAMPS)
def test_faulty_stamps_give_the_same_picture_as_good_ones_and_a_warning(fault):
    output, warning = last_output_and_warning(FAULTY_STAMPS[fault])
    expected, _ = last_output_and_warning(GOOD_STAMPS)
    assert difference(output, expected).max() <= 1
    assert "stamps" in warning
    # Statistics that had been reset, or had hardly moved, would have given another picture.
    assert difference(expected, enhance(AFTER, METHOD)).max() > 5
    assert difference(expected, last_output([1, 1.001])).max() > 5


@pytest.mark.parametrize("name", UNUSUAL_BUT_VALID_STAMPS)
def test_loops_seeks_and_bursts_get_no_warning(name):
    _, warning = last_output_and_warning(UNUSUAL_BUT_VALID_STAMPS[name])
    assert warning == ""
