"""The simulated dive is repeatable, and agrees with the ground truth that it states."""

import numpy as np
import pytest

from support.pictures import difference, dive, murky
from uw_enhance_ros import metrics
from uw_enhance_ros.media.simulation import seabed
from uw_enhance_ros.media.simulation.dive import Dive


def test_equal_arguments_give_equal_frames():
    np.testing.assert_array_equal(Dive(160, 120).frame(7), murky(index=7))


def test_without_turbidity_and_noise_a_frame_equals_its_ground_truth():
    np.testing.assert_array_equal(Dive(160, 120, turbidity=0, noise=0).frame(7), dive().truth(7))


def test_turbidity_reduces_red_and_contrast():
    truth, mild, thick = dive().truth(0), murky(), dive(turbidity=3.0).frame(0)
    assert truth[..., 2].mean() > mild[..., 2].mean() > thick[..., 2].mean()
    assert metrics.entropy(truth) > metrics.entropy(mild) > metrics.entropy(thick)


@pytest.mark.parametrize("index", range(0, 600, 75))
def test_the_colour_chart_is_where_the_cameras_motion_puts_it(index):
    scene = dive(640, 480)
    x, y = np.rint(scene.chart(index)).astype(int).T
    assert difference(scene.truth(index)[y, x], seabed.CHART.reshape(-1, 3)).max() <= 1
