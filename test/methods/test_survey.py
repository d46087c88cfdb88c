"""`survey` on simulated surveys, whose seabed is known, and on a real one."""

import functools
import itertools
import tracemalloc

import cv2
import numpy as np
import pytest

from helpers import mosaics
from support.pictures import data, difference
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes
from uw_enhance_ros.imaging.depth import to_8_bits
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.simulation.survey import Survey
from uw_enhance_ros.methods.survey import Parameters, SurveyCorrector
from uw_enhance_ros.methods.survey.keyframes import KeyframeSelector

SURVEY = Survey(320, 240)
TRACK = range(3, 29)  # One swing of the altitude
STEPS = mosaics.true_steps(SURVEY, TRACK)
OVER_ROCK = 15  # This frame shows an outcrop of a fifth of its size.
frame_at = functools.cache(SURVEY.frame)


def track():
    return list(map(frame_at, TRACK))


def live(frames, **parameters):
    return list(map(Enhancer("survey", **parameters).process, frames))


def offline(frames, roi=FULL_FRAME):
    corrector = SurveyCorrector(roi, iter(frames))
    return [corrector.correct(frame, Parameters()) for frame in frames]


def colour_difference(frames):
    return np.mean(mosaics.colour_differences(frames, STEPS))


def rock_level(frame):
    return mosaics.rock_over_sand([frame], [SURVEY.rock(OVER_ROCK)])


def with_noise(frames):
    noise = itertools.cycle(np.random.RandomState(0).normal(0, 1.5, (7, 240, 320, 3)))
    return [to_bytes(frame + each) for frame, each in zip(frames, noise, strict=False)]


def test_overlaps_agree_in_colour_and_better_with_the_frames_on_both_sides():
    assert colour_difference(offline(track())) < colour_difference(live(track())) < 2 < colour_difference(track()) / 2


def test_dark_rock_stays_darker_than_sand_and_gets_back_some_of_its_contrast():
    rock = list(map(SURVEY.rock, TRACK))
    assert mosaics.rock_over_sand(offline(track()), rock) < 0.8
    assert (
        rock_level(offline(track())[TRACK.index(OVER_ROCK)])
        < rock_level(enhance(frame_at(OVER_ROCK), "survey", backscatter=0)) - 0.03
    )


@pytest.mark.parametrize("correct", [live, offline])
def test_the_sand_is_the_same_grey_at_every_altitude_and_exposure(correct):
    exposures = np.random.RandomState(0).uniform(0.7, 1.1, len(TRACK))
    frames = correct([to_bytes(frame * exposure) for frame, exposure in zip(track(), exposures, strict=True)])
    sand = np.array(
        [np.median(frame[SURVEY.rock(index) == 0], axis=0) for frame, index in zip(frames, TRACK, strict=True)]
    )
    assert np.abs(sand - 155).max() < 20 and np.ptp(sand, axis=1).max() < 6


def test_the_real_survey_has_no_seams():
    raw = list(map(grey, open_footage(data("vehicle/survey")).frames()))
    steps = mosaics.register(raw)
    assert mosaics.agreement(raw, steps) == pytest.approx((15.0, 2.5, 2.9), rel=0.03)
    assert np.less(mosaics.agreement(offline(raw), steps), (3, 1.08, 0.6)).all()


def test_a_pattern_that_no_polynomial_follows_is_learnt():
    y, x = np.mgrid[:240, :320]
    shadow = 1 - 0.3 * np.exp(-((x - 200) ** 2 + (y - 80) ** 2) / 22**2)[..., None]
    shadowed = [to_bytes(frame * shadow) for frame in track()]

    def remaining(correct):
        return (correct(shadowed)[-1][70:90, 190:210] / correct(track())[-1][70:90, 190:210].clip(1)).mean()

    assert (
        min(remaining(live), remaining(offline))
        > 0.88
        > 0.75
        > remaining(lambda frames: live(frames, smoothing_time=0))
    )


def test_a_line_that_is_always_brighter_is_taken_out():
    gains = np.ones((240, 320, 1))
    gains[-1] = gains[:, 100] = 1.3
    change = offline([to_bytes(frame * gains) for frame in track()])[5] / offline(track())[5].clip(1)
    assert np.median(change[-1]) == pytest.approx(1, abs=0.03) and np.median(change[:, 100]) == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize("sway", [0, 0.5], ids=["still", "swaying"])
@pytest.mark.parametrize("approach", [0, 12], ids=["from the start", "after a track"])
def test_hovering_does_not_burn_the_seabed_into_the_pattern(approach, sway):
    places = OVER_ROCK + sway * np.round(4 * np.sin(np.linspace(0, 12 * np.pi, 145))) / 4
    frames = [*map(frame_at, range(OVER_ROCK - approach, OVER_ROCK)), *with_noise(map(frame_at, places))]
    for results in live(frames), offline(frames):
        assert rock_level(results[-1]) == pytest.approx(rock_level(results[approach + 24]), abs=0.02)  # After one sway
        assert rock_level(results[-1]) < 0.75


def test_noise_never_moves_a_hovering_camera():
    random, selector = np.random.default_rng(0), KeyframeSelector(FULL_FRAME)
    frame = cv2.resize(grey(frame_at(OVER_ROCK)), (192, 144))
    assert max(abs(selector.add(to_bytes(random.normal(frame, 1 + n % 4))).position) for n in range(1500)) < 0.01


def test_a_hovering_camera_whose_texture_is_lost_in_noise_makes_no_keyframes():
    random, selector = np.random.default_rng(0), KeyframeSelector(FULL_FRAME)
    frame = mosaics.blurred(frame_at(OVER_ROCK), 20) / 3
    assert sum(selector.add(to_bytes(random.normal(frame, 8))).is_keyframe for _ in range(40)) == 1


def test_a_passing_animal_is_not_taken_for_a_moving_seabed():
    skin = np.random.RandomState(1).randint(20, 120, (8, 14, 1)).repeat(8, 0).repeat(8, 1)
    frames = [frame_at(OVER_ROCK).copy() for _ in range(20)]
    for number, frame in enumerate(frames):
        frame[100:164, 10 * number : 10 * number + 112] = skin
    assert sum(view.is_keyframe for view in map(KeyframeSelector(FULL_FRAME).add, with_noise(frames))) == 1


def test_a_slow_descent_while_hovering_is_followed():
    views = [Survey(320, 240, altitudes_m=(each, each)).frame(OVER_ROCK) for each in np.linspace(3.2, 2.2, 24)]
    levels = [np.percentile(grey(frame), 75) for frame in live(views)]
    assert np.ptp(levels) < 15 and grey(views[-1]).mean() > 1.25 * grey(views[0]).mean()


def test_a_single_frame_comes_out_even_and_grey_with_its_rock():
    result = enhance(frame_at(OVER_ROCK), "survey")
    is_sand = SURVEY.rock(OVER_ROCK) == 0
    quarters = [np.median(result[top : top + 60][is_sand[top : top + 60]], axis=0) for top in range(0, 240, 60)]
    assert np.ptp(quarters) < 15 and rock_level(result) < 0.75


def test_video_has_no_jump_at_a_keyframe():
    indices = np.arange(8, 11, 1 / 20)
    frames = list(map(SURVEY.frame, indices))
    for results in live(frames), offline(frames):
        without_noise = [mosaics.blurred(frame, 6) for frame in results]
        assert max(mosaics.colour_differences(without_noise, mosaics.true_steps(SURVEY, indices))) < 0.8


def test_the_odometer_follows_the_track_and_knows_when_frames_do_not_overlap():
    selector = KeyframeSelector(FULL_FRAME)
    moves = np.diff([selector.add(frame).position for frame in [*track(), frame_at(50)]])
    centre = np.array([160, 120, 1])
    expected = [complex(*(step @ centre - centre)[:2] / (320, 240)) for step in STEPS]
    assert np.abs(moves[:-1] - expected).max() < 0.03 and abs(moves[-1]) > 2


def plain_sand(light):
    """Return frames of a faint grey texture that moves by 60 pixels a frame, each under `light(number)`."""
    texture = 1 + 0.25 * cv2.GaussianBlur(np.random.RandomState(0).randn(2000, 320), (0, 0), 2.5)[..., None]
    return [to_bytes(texture[60 * number : 60 * number + 240] * light(number)) for number in range(28)]


def test_sand_without_dark_things_is_not_taken_for_backscatter_where_the_vehicle_flies_high():
    frames = plain_sand(lambda number: 100 * np.exp(np.array([0.2, 0.2, 0.5]) * np.sin(number / 3)))
    for frame in offline(frames):
        assert np.ptp(frame, axis=2).mean() < 5 and frame.std() < 8


def test_the_sharp_edge_of_a_beam_is_not_taken_for_a_seabed_that_stands_still():
    y, x = np.mgrid[:240, :320]
    beams = 80 + sum(30 * (np.hypot(x - centre, y - 120) < 100) for centre in (110, 210))[..., None] * np.ones(3)
    selector = KeyframeSelector(FULL_FRAME)
    moves = np.diff([selector.add(frame).position for frame in plain_sand(lambda _: beams)])
    assert np.abs(moves - 0.25j).max() < 0.02


def test_a_frame_without_the_lamp_costs_the_others_little():
    frames = track()
    frames[10] = frames[10] // 20
    changes = [difference(*pair).mean() for pair in zip(offline(frames), offline(track()), strict=True)]
    assert np.median(changes) < 2 and max(changes[:10] + changes[11:]) < 10


def test_a_banner_outside_the_region_of_interest_has_no_effect_within_it():
    bannered = [frame.copy() for frame in track()]
    for frame in bannered:
        frame[:20] = 0
        cv2.putText(frame, "DIVE 12   3021 m", (5, 15), cv2.FONT_HERSHEY_PLAIN, 1, (255, 255, 255))
    roi = 0, 0.1, 1, 0.9
    assert difference(offline(bannered, roi)[12], offline(track(), roi)[12])[24:].max() <= 1


def test_a_dim_16_bit_survey_gives_what_the_8_bit_one_gives_but_in_depth():
    results = offline([np.rint(frame * (0.06 * 257)).astype(np.uint16) for frame in track()])
    assert difference(to_8_bits(results[12]), offline(track())[12]).mean() < 1.5
    assert len(np.unique(results[12])) > 10_000


def test_frames_of_another_size_are_a_sequence_of_their_own():
    first, second = track()[:8], [cv2.resize(grey(frame), (160, 120)) for frame in track()[8:16]]
    for together, alone in zip(offline(first + second), offline(first) + offline(second), strict=True):
        assert difference(together, alone).mean() < 0.1


def test_what_was_learnt_outlasts_a_change_of_brightness_but_not_a_reset():
    enhancer = Enhancer("survey")
    for frame in track()[:-1]:
        enhancer.process(frame)
    enhancer.configure({"method": "survey", "survey.brightness": -1})
    np.testing.assert_array_equal(enhancer.process(track()[-1]), live(track(), brightness=-1)[-1])
    enhancer.reset()
    np.testing.assert_array_equal(enhancer.process(track()[0]), enhance(track()[0], "survey", brightness=-1))


@pytest.mark.parametrize("is_moving", [True, False])
def test_memory_does_not_grow_with_the_number_of_frames(is_moving):
    def frames():
        return itertools.islice(itertools.cycle(track() if is_moving else track()[:1]), 300)

    track()
    corrector = SurveyCorrector(FULL_FRAME, frames())
    allocated_bytes = []
    tracemalloc.start()
    try:
        for frame in itertools.islice(frames(), 250):
            corrector.correct(frame, Parameters())
            allocated_bytes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert allocated_bytes[-1] - allocated_bytes[50] < 100_000
