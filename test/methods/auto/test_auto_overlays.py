"""`auto` leaves logos, text, borders, marine snow and parts of the vehicle out of its statistics.

`steering` gives the mean number of levels by which an overlay changes the enhancement of the rest of the picture.
"""

import functools

import cv2
import numpy as np
import pytest

from helpers import trials
from helpers.measures import plain_stretch
from helpers.vehicle_measures import lamp_stills, steering
from support.pictures import data, difference, dive, lamp_beam, lamp_lit_gravel, murky, read
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes

MAX_EFFECT = 4  # Levels


def draw_telemetry(frame):
    for y in (25, 420, 445, 470):
        for colour, thickness in (((0, 0, 0), 3), ((255, 255, 255), 1)):
            cv2.putText(frame, "H: 133.7  D: 21.93 m  17.0 C", (8, y), cv2.FONT_HERSHEY_SIMPLEX, 0.7, colour, thickness)


def draw_letterbox(frame):
    frame[:40] = frame[-40:] = 16


def draw_round_port(frame):
    is_outside = cv2.circle(np.ones((480, 640), np.uint8), (320, 240), 310, 0, -1) > 0
    frame[is_outside] = 0


def draw_marine_snow(frame):
    for x, y, radius in (np.random.RandomState(0).rand(500, 3) * [640, 480, 2] + 1).astype(int).tolist():
        cv2.circle(frame, (x, y), radius, (245, 250, 240), -1)


@pytest.mark.parametrize("draw", [draw_telemetry, draw_letterbox, draw_round_port, draw_marine_snow])
def test_text_borders_and_marine_snow_hardly_change_the_other_pixels(draw):
    clean = murky(640, 480)
    frame = clean.copy()
    draw(frame)
    is_untouched = (frame == clean).all(2)
    assert difference(enhance(frame), enhance(clean))[is_untouched].mean() < 6


@pytest.mark.parametrize("overlay", trials.OVERLAYS)
@pytest.mark.parametrize("turbidity", [1.0, 2.5])
def test_an_overlay_hardly_changes_the_rest_of_a_simulated_frame(turbidity, overlay):
    assert steering(enhance, dive(640, 480, turbidity).frame(0), overlay) <= MAX_EFFECT


@pytest.mark.parametrize("overlay", trials.OVERLAYS)
def test_an_overlay_hardly_changes_the_rest_of_the_real_stills(overlay):
    data()
    effects = np.array([steering(enhance, frame, overlay) for frame in lamp_stills().values()])
    # These two hide part of the lamp's falloff. With the text box, one still then looks like another scene.
    limit = MAX_EFFECT + 1 if overlay is trials.borders else MAX_EFFECT
    assert np.count_nonzero(effects > limit) <= (1 if overlay is trials.text_box else 0)


def test_a_painted_arm_beside_a_hot_spot_hardly_changes_the_rest():
    frame = to_bytes(lamp_lit_gravel() * (0.6 + 1.3 * lamp_beam() ** 4))
    assert steering(enhance, frame, trials.vehicle_part) <= MAX_EFFECT


def test_real_telemetry_costs_little_contrast_compared_with_cropping_it_away():
    frame = read(data("video/rov/031.png"))
    enhance_uniformly = functools.partial(enhance, frame, evenness=0.0)

    def contrast(picture):
        return grey(picture)[40:380].std()

    result = contrast(enhance_uniformly())
    assert result > 1.2 * contrast(frame)
    assert result > contrast(plain_stretch(frame))
    assert result > 0.9 * contrast(enhance_uniformly(roi_y=0.07, roi_height=0.73))


def test_a_real_blue_scene_with_logos_and_a_border_gains_contrast_and_loses_its_cast():
    frame = read(data("vehicle/lamp/rov_3_2018_sd_blue_close.jpg"))
    scene = np.s_[250:480, 150:550]
    before, after = frame[scene], enhance(frame)[scene]
    assert grey(after).std() > 1.5 * grey(before).std()
    assert np.ptp(after.mean((0, 1))) < 0.5 * np.ptp(before.mean((0, 1)))
