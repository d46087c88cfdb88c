"""`auto` under a vehicle's lamps: even light and local contrast, without halos or amplified marine snow.

The scores are those of benchmarks/helpers. `lost` is the percentage of pixels that turned black or white. `detail` is
the local contrast in dim parts and `spread` is the unevenness of the light, both as after over before. `speckle` is the
colour noise in dim parts, in CIELAB units.
"""

import cv2
import numpy as np
import pytest

from helpers.vehicle_measures import under_lamp, under_lamps
from support.pictures import data, difference, gravel, lamp_lit_gravel
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes

SEABED = lamp_lit_gravel()
Y = np.arange(360)[:, None, None] / 640  # Each row's distance from the top, as a fraction of the width.


def test_the_real_lamp_lit_stills_gain_detail_and_even_light():
    data()
    scores = under_lamps(enhance)
    assert scores.lost <= 1
    assert scores.detail >= 1.9
    assert scores.spread <= 0.8
    assert scores.speckle <= 1.0


def test_more_evenness_flattens_a_beam_and_adds_detail_at_its_edges():
    none, half, full = (under_lamp(SEABED, enhance(SEABED, evenness=evenness)) for evenness in (0.0, 0.5, 1.0))
    assert none.spread > half.spread > full.spread
    assert none.detail < half.detail < full.detail
    assert full.lost <= 1
    assert full.detail >= 1.9
    assert 0.4 <= full.spread <= 0.8


def test_without_evenness_a_colour_gets_the_same_result_anywhere_in_the_frame():
    frame = SEABED.copy()
    frame[10:14, 10:14] = frame[250:254, 320:324] = (70, 90, 60)
    in_corner, in_beam = (12, 12), (252, 322)
    uniform = enhance(frame, evenness=0.0)
    evened = enhance(frame)
    assert difference(uniform[in_corner], uniform[in_beam]).max() == 0
    assert difference(evened[in_corner], evened[in_beam]).max() > 20


def test_daylight_that_is_brightest_at_the_top_is_not_evened_out():
    frame = to_bytes((1.3 - 1.4 * Y) * gravel() * [150, 160, 70])
    none, full = (under_lamp(frame, enhance(frame, evenness=evenness)) for evenness in (0.0, 1.0))
    assert full.spread == pytest.approx(none.spread, rel=0.05)


def test_black_water_stays_black_and_its_marine_snow_is_not_brightened():
    water_rows, snow_level = 130, 60
    frame = to_bytes(SEABED * np.clip((Y - 0.3) / 0.15, 0, 1) + [9, 7, 7])
    for x, y in (np.random.RandomState(0).rand(400, 2) * [640, water_rows]).astype(int).tolist():
        cv2.circle(frame, (x, y), 1, (snow_level, snow_level, snow_level - 2), -1)
    is_snow = grey(frame)[:water_rows] > 40
    result = enhance(frame)[:water_rows]
    assert result[~is_snow].mean() <= 10
    assert np.ptp(result[~is_snow].mean(0)) <= 4  # The water gets no colour.
    assert result[is_snow].mean() <= 1.15 * snow_level


def test_a_dark_rock_gets_no_halo():
    frame = SEABED.copy()
    frame[200:260, 290:350] //= 4
    change = grey(enhance(frame)).astype(np.float32) - grey(enhance(SEABED))
    through_rock = cv2.blur(change, (5, 21))[230]
    on_rock, beside_rock, far_away = through_rock[320], through_rock[355:365].mean(), through_rock[430:470].mean()
    assert abs(beside_rock - far_away) < 0.2 * abs(on_rock)


def test_a_stereo_pair_under_a_lamp_matches():
    disparity = 24
    left, right = Enhancer().process_pair(SEABED[:, :-disparity], SEABED[:, disparity:])
    assert difference(left[:, disparity:], right[:, :-disparity]).mean() < 3
