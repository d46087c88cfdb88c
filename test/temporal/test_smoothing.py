"""The low-pass filter on a method's statistics, by itself and through `Enhancer`."""

import math

import numpy as np
import pytest

from support.pictures import difference, murky, with_bright_object
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.methods import names
from uw_enhance_ros.temporal import sensitivity, smoothing
from uw_enhance_ros.temporal.smoothing import RESET, FilterStep

BEFORE = murky(320, 240)
AFTER = with_bright_object(BEFORE)
# Larger statistics go through the C loop.
both_sizes = pytest.mark.parametrize("size", [1, smoothing.MAX_SMALL_SIZE + 1])


def response_to_step(height, size, frames, limited_by):
    """Return a statistic one smoothing time after its measurement has stepped from 0 to `height`."""
    state = smoothing.update(None, np.zeros(size), RESET, limited_by)
    for _ in range(frames):
        state = smoothing.update(state, np.full(size, height), FilterStep(dt=1 / frames, catch_up=0), limited_by)
    return state.value


@both_sizes
@pytest.mark.parametrize("frames", [1, 30])
def test_the_step_response_is_that_of_a_critically_damped_filter_at_any_frame_rate(size, frames):
    np.testing.assert_allclose(response_to_step(1.0, size, frames, None), 1 - 3 * math.exp(-2))


@both_sizes
def test_a_large_step_is_followed_at_the_slew_rate_limit(size):
    value = response_to_step(1e4, size, 30, sensitivity.of_level)
    np.testing.assert_allclose(value, smoothing.MAX_SLEW_RATE, rtol=1e-6)


@pytest.mark.parametrize("method", names.ENHANCING)
def test_every_method_lags_behind_a_change_unless_smoothing_is_off(method):
    smoothed = Enhancer(method)
    unsmoothed = Enhancer(method, smoothing_time=0)
    for enhancer in (smoothed, unsmoothed):
        np.testing.assert_array_equal(enhancer.process(BEFORE, 1), enhance(BEFORE, method))
    single_image = enhance(AFTER, method)
    np.testing.assert_array_equal(unsmoothed.process(AFTER, 1.03), single_image)
    assert difference(smoothed.process(AFTER, 1.03), single_image).max() > 2
