import functools

import cv2
import numpy as np
import pytest

from helpers import trials
from helpers import vehicle_measures as measures
from helpers.measures import flicker, open_water, video
from support.pictures import data, difference, dive
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import to_bytes
from uw_enhance_ros.methods import names

every_method = pytest.mark.parametrize("method", names.WITH_NODE)
RATE = 15


def most_jump(method):
    return 3 if method in ("auto", "slam") else 6


@functools.cache
def hovering(count=40):
    noise = np.random.RandomState(0).randn(count, 180, 320, 3)
    return [to_bytes(dive(320, 180).frame(0) + grain) for grain in noise]


EVENTS = {
    "cloud": trials.cloud,
    "dark animal": trials.animal,
    "pale animal": functools.partial(trials.animal, colour=(215, 220, 200)),
}


@every_method
@pytest.mark.parametrize("event", EVENTS)
def test_what_passes_does_not_make_the_rest_jump(method, event):
    assert measures.worst_jump(video(method), EVENTS[event](hovering(), RATE), RATE) <= most_jump(method)


def test_the_jump_measure_sees_unsmoothed_statistics():
    assert measures.worst_jump(video("rghs", smoothing_time=0), trials.cloud(hovering(), RATE), RATE) > 10


@every_method
@pytest.mark.parametrize(("name", "count"), [("submersible_seabed", 140), ("surface_caustics", 460)])
def test_real_footage_neither_jumps_nor_flickers(method, name, count):
    frames, rate = measures.clip(data(f"vehicle/video/{name}.mp4"), count)
    assert measures.worst_jump(video(method), frames[-140:], rate) <= most_jump(method)
    assert flicker(video(method), frames[-100:], rate) <= (0.2 if method in ("auto", "slam") else 0.5)


@every_method
@pytest.mark.parametrize("fade", [1, 4], ids=["cut", "quick dissolve"])
def test_two_seconds_after_a_cut_it_is_as_if_started_there(method, fade):
    before, after = [cv2.resize(frame, (320, 180)) for frame in open_water()[:30]], hovering()
    for n in range(1, fade):
        before[-n] = cv2.addWeighted(before[-n], n / fade, after[0], 1 - n / fade, 0)
    assert measures.after_cut(functools.partial(video, method), before, after, RATE) <= 3


@every_method
@pytest.mark.parametrize("reach", [9.0, 0.25], ids=["flood", "spot"])
@pytest.mark.parametrize("ramp", [1, 5])
def test_a_lamp_that_comes_on_whites_out_no_frame(method, reach, ramp):
    frames = trials.lamp(hovering()[:25], reach, ramp)
    assert measures.white_out(video(method), functools.partial(enhance, method=method), frames, 30) <= 2.5


def test_the_white_out_measure_sees_statistics_that_lag():
    frames = trials.lamp(hovering()[:10], 0.25, 1)
    stuck = 255 / np.percentile(frames[0], 99)
    assert measures.white_out(lambda frame, _: to_bytes(frame * stuck), lambda frame: frame, frames, 30) > 10


@every_method
def test_it_comes_to_rest_on_the_single_image_result(method):
    frames = trials.lamp([hovering()[0]] * 8, 0.25, 1)
    results = measures.played(video(method), frames + [frames[-1]] * 60, 5)
    assert difference(results[-1], enhance(frames[-1], method)).mean() <= 1
