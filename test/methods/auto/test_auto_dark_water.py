"""`auto` with too little light, too much noise, sky in view, or a warm cast. Colours are BGR."""

import cv2
import numpy as np
import pytest

import dark_water
from helpers import degradations, vehicle_measures
from support.pictures import data, dive, gravel, murky
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes
from uw_enhance_ros.methods.auto.exposure import MAX_OUTPUT_NOISE

SCENE = murky(640, 480)


@pytest.fixture(scope="module")
def stills():
    """Every third of the stills that the constants were not tuned on."""
    data()
    return vehicle_measures.dive_stills()[1::6]


@pytest.mark.parametrize(("exposure", "min_share"), dark_water.BRIGHTNESS_GOALS.items())
def test_underexposed_stills_are_lifted(stills, exposure, min_share):
    assert np.median([dark_water.brightness_kept(enhance, still, exposure) for still in stills]) >= min_share


def test_no_dim_still_gets_darker(stills):
    dim_stills = [still for still in stills if dark_water.brightness(still) < dark_water.DIM_LEVEL]
    assert len(dim_stills) >= 5
    assert not any(dark_water.is_darkened(enhance, still) for still in dim_stills)


def test_no_still_gets_redder_behind_a_red_filter(stills):
    assert not any(dark_water.is_reddened(enhance, still) for still in stills)


def test_an_underexposed_simulated_seabed_is_lifted():
    assert dark_water.brightness_kept(enhance, SCENE, 0.25) > 0.65


@pytest.mark.parametrize("deviation", [0, 1, 3])
def test_featureless_black_water_stays_black(deviation):
    frame = to_bytes(np.float32([9, 7, 4]) + deviation * np.random.RandomState(0).randn(360, 640, 3))
    assert grey(enhance(frame)).mean() < grey(frame).mean() + 2


def test_water_under_a_bright_sky_does_not_go_dark():
    assert not dark_water.is_darkened_under_sky(enhance, SCENE)


@pytest.mark.parametrize("murk", dark_water.MURKS)
def test_warm_murk_loses_most_of_its_cast(murk):
    assert dark_water.cast_left(enhance, dive(640, 480).truth(0), dark_water.MURKS[murk]) < 0.5


def test_a_stop_of_brightness_doubles_or_halves_the_shadows_and_keeps_white():
    frame = SCENE.copy()
    frame[100:140, 100:140] = 255
    darker, plain, brighter = (grey(enhance(frame, brightness=stops)).astype(float) for stops in (-1, 0, 1))
    shadows = (plain > 10) & (plain < 30)
    assert brighter[shadows].mean() / plain[shadows].mean() == pytest.approx(2, rel=0.15)
    assert darker[shadows].mean() / plain[shadows].mean() == pytest.approx(0.5, rel=0.15)
    assert darker[120, 120] > 235


@pytest.mark.parametrize("method", ["auto", "slam"])
@pytest.mark.parametrize("noise", [2, 4, 6])
@pytest.mark.parametrize("colour", [(110, 140, 60), (150, 110, 30), (60, 110, 130)], ids=["green", "blue", "brown"])
def test_amplified_noise_gives_a_corner_detector_next_to_nothing(method, noise, colour):
    """The upper half is open water, so each corner there is noise. 20 is ORB-SLAM3's first FAST threshold."""
    scene = dive(640, 480).truth(0).copy()
    scene[:240] = colour
    (frame,) = degradations.Veil(0.2, 0.2, colour, noise).draw([scene])
    result = grey(enhance(frame, method))
    detector = cv2.FastFeatureDetector_create(20)
    assert len(detector.detect(result[:180])) < 20
    assert result[260:].std() > 1.5 * grey(frame)[260:].std()


@pytest.mark.parametrize("is_demosaiced", [False, True])
def test_the_output_noise_is_at_its_limit_whether_or_not_it_is_white(is_demosaiced):
    veil = degradations.Veil(0.1, 0.1, (110, 140, 60), noise=3, is_demosaiced=is_demosaiced)
    first, second = (grey(enhance(frame)).astype(float) for frame in veil.draw([dive(640, 480).truth(0)] * 2))
    assert (first - second).std() / np.sqrt(2) == pytest.approx(MAX_OUTPUT_NOISE, rel=0.12)


def test_the_fine_texture_of_a_sharp_picture_is_not_blurred():
    sand = 6 * np.random.RandomState(1).randn(360, 640, 1)
    frame = to_bytes(SCENE[:360] * gravel() + sand)

    def finest_detail(picture):
        return cv2.Laplacian(grey(picture), cv2.CV_32F).std()

    assert finest_detail(enhance(frame)) >= finest_detail(frame)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 2)])
def test_a_frame_too_small_to_have_an_upper_half_is_enhanced(shape):
    assert enhance(murky()[: shape[0], : shape[1]].copy()).shape == (*shape, 3)
