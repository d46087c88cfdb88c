import numpy as np
import pytest

from helpers import measures
from support.pictures import data, difference, murky
from uw_enhance_ros import METHODS, Enhancer, enhance
from uw_enhance_ros.enhancing.pipeline import Pipeline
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


COUNT, CHANCE = np.arange(100), np.random.RandomState(0)
GOOD = 1000 + COUNT / 30
BAD_STAMPS = {
    "microseconds": 1000 + COUNT / 1e6,
    "two clocks": GOOD + 500 * (COUNT % 2),
    "two values": np.where(COUNT % 2, 5.0, 100.0),
    "glitches": np.where(COUNT % 10 == 5, 2e9, GOOD),
    "random": CHANCE.uniform(1, 1e4, 100),
    "jitter": GOOD + CHANCE.uniform(-0.2, 0.2, 100),
}


def through_pipeline(stamps):
    """The change comes ten frames before the end."""
    pipeline = Pipeline({"method": "white_patch"})
    frames = [pipeline.enhance([BEFORE if n < len(stamps) - 10 else AFTER], s) for n, s in enumerate(stamps)]
    return frames[-1].enhanced[0], pipeline.stamp_advice


@pytest.mark.parametrize("name", BAD_STAMPS)
def test_stamps_that_crawl_or_leap_give_the_picture_of_good_ones_and_advice(name):
    (frame, advice), (expected, _) = through_pipeline(BAD_STAMPS[name]), through_pipeline(GOOD)
    assert difference(frame, expected).max() <= 1 and "stamps" in advice
    assert all(difference(expected, other).max() > 5 for other in (enhance(AFTER, "white_patch"), after([1, 1.001])))


@pytest.mark.parametrize(
    "stamps",
    [
        np.tile(GOOD[:10], 10),
        np.delete(np.tile(GOOD[:20], 5), [19, 40, 41]),
        np.tile(COUNT[1:6] * 10.0, 10),
        np.r_[GOOD[:50], GOOD[:50] - 100],
        np.where(COUNT % 25 < 20, GOOD[COUNT // 25 * 25 + 20] - (20 - COUNT % 25) / 1e6, GOOD),
        1000 + COUNT / 1000,
        np.r_[GOOD[:30], GOOD[10:40], GOOD[5:45]],
        np.r_[np.tile([5.0, 100.0], 10) + COUNT[:20], 200 + COUNT[:30] / 5],
    ],
    ids=["loop", "loop with losses", "slow loop", "clock set back", "bursts", "fast", "two seeks", "mended"],
)
def test_loops_seeks_and_bursts_get_no_advice(stamps):
    assert not through_pipeline(stamps)[1]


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
