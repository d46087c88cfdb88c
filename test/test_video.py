import numpy as np
import pytest

import measures
from support.pictures import data, difference, murky
from uw_enhance_ros import METHODS, Enhancer, enhance
from uw_enhance_ros.methods import names

BEFORE = murky(320, 240)
AFTER = BEFORE.copy()
AFTER[60:150, 40:150] = (250, 245, 160)  # Something bright has come into view.


@pytest.mark.parametrize("method", names.WITH_NODE)
@pytest.mark.parametrize("clip", [measures.open_water, lambda: data() and measures.reef_360p()], ids=["water", "reef"])
def test_a_still_part_of_the_picture_holds_still(method, clip):
    assert measures.flicker(measures.video(method), clip()) <= (0.2 if method in ("auto", "slam") else 0.5)


def test_the_flicker_measure_sees_unsmoothed_statistics():
    assert measures.flicker(measures.video("rghs", smoothing_time=0), measures.open_water()) > 1


@pytest.mark.parametrize("method", METHODS)
def test_smoothing_holds_every_method_back_unless_it_is_off(method):
    steady, unsmoothed = Enhancer(method), Enhancer(method, smoothing_time=0)
    for video in (steady, unsmoothed):
        np.testing.assert_array_equal(video.process(BEFORE, 1), enhance(BEFORE, method))
    alone = enhance(AFTER, method)
    np.testing.assert_array_equal(unsmoothed.process(AFTER, 1.03), alone)
    assert difference(steady.process(AFTER, 1.03), alone).max() > 2


def after(stamps):
    video = Enhancer("white_patch")
    video.process(BEFORE, stamps[0])
    return [video.process(AFTER, stamp) for stamp in stamps[1:]][-1]


def test_smoothing_goes_by_the_stamps_not_by_the_frame_count():
    assert difference(after(np.linspace(5, 6, 31)), after(np.linspace(5, 6, 4))).max() <= 1
    assert difference(after(np.linspace(5, 6, 31)), after(np.linspace(5, 5.2, 31))).max() > 10


@pytest.mark.parametrize("stamp", [None, 0, 7.5, float("nan")])
def test_missing_zero_and_repeated_stamps_count_as_thirty_hertz(stamp):
    assert difference(after([stamp] * 16), after(np.linspace(5, 5.5, 16))).max() <= 1


@pytest.mark.parametrize(
    ("frame", "stamp"),
    [
        (AFTER, 9.0),
        (AFTER, 20.0),
        (AFTER[1:], 10.03),
        (AFTER[..., 1], 10.03),
        (AFTER[::-1, ::-1], 10.03),
        (AFTER[..., ::-1], 10.03),
    ],
    ids=["backward jump", "long gap", "size", "mono", "cut in the same water", "cut to other water"],
)
def test_it_starts_afresh(frame, stamp):
    video = Enhancer()
    video.process(BEFORE, 10)
    np.testing.assert_array_equal(video.process(frame, stamp), enhance(frame))


@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("clahe", "slam")])
def test_the_region_of_interest_keeps_an_overlay_out_of_the_statistics(method):
    """clahe and slam adapt locally anyway."""
    overlaid = BEFORE.copy()
    overlaid[:20, :160], overlaid[:20, 160:] = 255, (0, 0, 90)

    def disturbance(**roi):
        return difference(enhance(overlaid, method, **roi), enhance(BEFORE, method, **roi))[180:].mean()

    assert disturbance(roi_y=0.4) < disturbance()
