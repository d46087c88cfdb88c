"""How stable each method's output is on video, through passing objects, cuts and lamps that come on.

The measures are those of benchmarks/helpers. Flicker and jumps are changes of the output, in levels, in the parts of
the picture where the input is still.
"""

import functools

import cv2
import numpy as np
import pytest

from helpers import trials, vehicle_measures
from helpers.measures import flicker, open_water, reef_360p, video
from helpers.vehicle_measures import after_cut, played, white_out, worst_jump
from support.pictures import data, difference, dive
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import to_bytes
from uw_enhance_ros.methods import names

every_method = pytest.mark.parametrize("method", names.MAIN)
RATE = 15  # Hz
PASSING_OBJECTS = {
    "cloud": trials.cloud,
    "dark animal": trials.animal,
    "pale animal": functools.partial(trials.animal, colour=(215, 220, 200)),
}


def max_jump(method):
    return 3 if method in ("auto", "slam") else 6


def max_flicker(method):
    return 0.2 if method in ("auto", "slam") else 0.5


@functools.cache
def hovering():
    """Return 40 frames of a seabed that differ only by their sensor noise."""
    return [to_bytes(dive(320, 180).frame(0) + noise) for noise in np.random.RandomState(0).randn(40, 180, 320, 3)]


@every_method
def test_open_water_does_not_flicker(method):
    assert flicker(video(method), open_water()) <= max_flicker(method)


@every_method
def test_open_water_without_noise_does_not_flicker_beside_a_large_animal(method):
    # A codec leaves such water with a few levels only, which an equalisation sets far apart.
    water = to_bytes(np.linspace([170, 110, 20], [150, 90, 10], 360)[:, None].repeat(640, axis=1))
    assert flicker(video(method), trials.animal([water] * 75, 30, (60, 50, 35))) <= 0.25


@every_method
def test_the_real_reef_does_not_flicker(method):
    data()
    assert flicker(video(method), reef_360p()) <= max_flicker(method)


def test_the_flicker_measure_detects_unsmoothed_statistics():
    assert flicker(video("rghs", smoothing_time=0), open_water()) > 1


@every_method
@pytest.mark.parametrize("passing", PASSING_OBJECTS)
def test_a_passing_object_does_not_make_the_rest_of_the_picture_jump(method, passing):
    frames = PASSING_OBJECTS[passing](hovering(), RATE)
    assert worst_jump(video(method), frames, RATE) <= max_jump(method)


def test_the_jump_measure_detects_unsmoothed_statistics():
    assert worst_jump(video("rghs", smoothing_time=0), trials.cloud(hovering(), RATE), RATE) > 10


@every_method
@pytest.mark.parametrize(("name", "frame_count"), [("submersible_seabed", 140), ("surface_caustics", 460)])
def test_real_vehicle_footage_neither_jumps_nor_flickers(method, name, frame_count):
    frames, rate = vehicle_measures.clip(data(f"vehicle/video/{name}.mp4"), frame_count)
    assert worst_jump(video(method), frames[-140:], rate) <= max_jump(method)
    assert flicker(video(method), frames[-100:], rate) <= max_flicker(method)


@every_method
@pytest.mark.parametrize("dissolve_frames", [1, 4], ids=["cut", "quick dissolve"])
def test_two_seconds_after_a_cut_the_output_is_as_if_the_video_had_started_there(method, dissolve_frames):
    before = [cv2.resize(frame, (320, 180)) for frame in open_water()[:30]]
    after = hovering()
    for remaining in range(1, dissolve_frames):
        weight = remaining / dissolve_frames
        before[-remaining] = cv2.addWeighted(before[-remaining], weight, after[0], 1 - weight, 0)
    assert after_cut(functools.partial(video, method), before, after, RATE) <= 3


@every_method
@pytest.mark.parametrize("beam_radius", [9.0, 0.25], ids=["flood", "spot"])
@pytest.mark.parametrize("rise_frames", [1, 5])
def test_a_lamp_that_comes_on_turns_little_of_any_frame_white(method, beam_radius, rise_frames):
    frames = trials.lamp(hovering()[:25], beam_radius, rise_frames)
    percent_white = white_out(video(method), functools.partial(enhance, method=method), frames, 30)
    assert percent_white <= 2.5


def test_the_white_out_measure_detects_a_gain_that_does_not_follow_the_lamp():
    frames = trials.lamp(hovering()[:10], 0.25, 1)
    fixed_gain = 255 / np.percentile(frames[0], 99)
    assert white_out(lambda frame, _stamp: to_bytes(frame * fixed_gain), lambda frame: frame, frames, 30) > 10


@every_method
def test_on_a_still_picture_the_output_settles_on_the_single_image_result(method):
    frames = trials.lamp([hovering()[0]] * 8, 0.25, 1)
    results = played(video(method), frames + [frames[-1]] * 60, 5)
    assert difference(results[-1], enhance(frames[-1], method)).mean() <= 1
