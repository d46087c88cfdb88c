"""`Scene`: the region of interest, and the reuse of costly measurements."""

import itertools

import pytest

from support.pictures import difference, murky
from uw_enhance_ros import METHODS, enhance
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import FilterStep

PURELY_LOCAL_METHODS = ("clahe", "slam", "none")  # An overlay does not affect the rest of their picture in any case.


@pytest.mark.parametrize("method", [method for method in METHODS if method not in PURELY_LOCAL_METHODS])
def test_the_region_of_interest_keeps_an_overlay_out_of_the_statistics(method):
    clean = murky(320, 240)
    overlaid = clean.copy()
    overlaid[:20, :160] = 255
    overlaid[:20, 160:] = (0, 0, 90)

    def effect_on_the_bottom_rows(**roi):
        return difference(enhance(overlaid, method, **roi), enhance(clean, method, **roi))[180:].mean()

    assert effect_on_the_bottom_rows(roi_y=0.4) < effect_on_the_bottom_rows()


def measurements_in_the_last_smoothing_time(brightness_change):
    """Ask for a cached measurement on 32 frames per smoothing time, and count how often it is taken anew."""
    counter = itertools.count()
    statistics = {}
    values = []
    for _ in range(4 * 32):
        scene = Scene(previous=statistics, step=FilterStep(dt=1 / 32, catch_up=0, brightness_change=brightness_change))
        values.append(scene.cached("count", lambda: next(counter)))
        statistics = scene.statistics
    return values[-1] - values[-33]


def test_a_cached_measurement_is_taken_four_times_per_smoothing_time_in_stable_light():
    assert measurements_in_the_last_smoothing_time(brightness_change=0) == 4


def test_a_cached_measurement_is_taken_on_every_frame_while_the_light_changes():
    assert measurements_in_the_last_smoothing_time(brightness_change=3) == 32
