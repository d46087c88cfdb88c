"""The steps of `auto` one by one: the description of the water, the model, the colour correction and the lamp score."""

import numpy as np
import pytest

from support.pictures import murky
from uw_enhance_ros.imaging.noise import LumaNoise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.imaging.thumbnail import make_thumbnail
from uw_enhance_ros.methods.auto import colour
from uw_enhance_ros.methods.auto.correction import IDENTITY, TO_OPPONENT
from uw_enhance_ros.methods.auto.lamp import lamp_score
from uw_enhance_ros.methods.auto.model import Settings, fitted_model
from uw_enhance_ros.methods.auto.water import describe_water

THUMBNAIL = make_thumbnail(murky(320, 240), FULL_FRAME, scene_mask=None)
WATER = describe_water(THUMBNAIL, LumaNoise(1.0, correlation=0))


def transformed(transform, bgr):
    return transform[:, :3] @ bgr + transform[:, 3]


def water_with_mean(blue, green, red):
    return WATER._replace(mean=np.array([blue, green, red]))


def test_the_description_of_the_water_holds_the_mean_and_the_range_of_the_scene():
    colours = THUMBNAIL.image.reshape(-1, 3) / 255
    np.testing.assert_allclose(WATER.mean, colours.mean(0), atol=0.01)
    np.testing.assert_allclose([WATER.low, WATER.high], np.quantile(colours, [0.004, 0.996], axis=0), atol=0.02)


def test_the_model_is_small_and_its_settings_depend_on_the_water():
    model = fitted_model()
    assert sum(array.size for array in model) < 400
    for_blue_water = model.predict(water_with_mean(0.6, 0.4, 0.1).features())
    for_green_water = model.predict(water_with_mean(0.3, 0.5, 0.3).features())
    assert np.abs(np.subtract(for_blue_water, for_green_water)).max() > 0.1


@pytest.mark.parametrize(("deviations", "max_change"), [(1, 3), (3, 3), (10, 0), (1e6, 0)])
def test_the_model_stays_near_its_intercept_for_any_features(deviations, max_change):
    model = fitted_model()
    z_scores = deviations * np.random.RandomState(0).randn(200, len(model.feature_std))
    settings = [model.predict(model.feature_mean + model.feature_std * z) for z in z_scores]
    assert np.abs(settings - model.intercept).max() <= max_change


def test_the_less_red_is_left_the_more_is_rebuilt_from_green():
    no_red, some_red, full_red = (
        colour.red_compensation(water_with_mean(0.5, 0.5, red), Settings()) for red in (0, 0.3, 0.5)
    )
    assert colour.MAX_RED_COMPENSATION >= no_red > some_red > full_red
    assert full_red < 0.1


def test_the_stretch_fills_the_range():
    water = WATER._replace(low=np.array([0.1, 0.2, 0.0]), high=np.array([0.9, 0.95, 0.8]))
    stretch = colour.stretch_transform(water, compensation=0, red_range=np.array([0.0, 0.8]), settings=Settings())
    np.testing.assert_allclose(transformed(stretch, water.low), 0, atol=0.03)
    np.testing.assert_allclose(transformed(stretch, water.high), 1, atol=0.03)


def test_noise_limits_the_gain():
    faint = WATER._replace(coarse_structure=5.0)
    gains = [colour.limit_gain(4 * IDENTITY, faint._replace(noise=noise))[1, 1] for noise in (1, 4, 8, 20)]
    assert gains == pytest.approx([4, 2.9, 1.45, 1], abs=0.02)


def test_open_water_gets_no_gain():
    open_water = WATER._replace(signal=0.0)
    np.testing.assert_allclose(colour.limit_gain(4 * IDENTITY, open_water), IDENTITY, atol=1e-9)


def test_a_colour_cast_is_hardly_reversed():
    too_red = TO_OPPONENT @ np.diag([1, 1, 9]) @ IDENTITY
    cast_size = np.hypot(*(TO_OPPONENT @ WATER.mean)[1:])
    _, _, unlimited_red_excess = transformed(too_red, WATER.mean)
    _, _, red_excess = transformed(colour.limit_cast(too_red, WATER), WATER.mean)
    assert red_excess < 0.5 * cast_size < unlimited_red_excess


def test_a_beam_is_told_from_daylight_and_from_patchy_ground():
    y, x = np.mgrid[-1:1:18j, -1:1:32j]
    beam = 30 + 150 * np.exp(-1.5 * (x**2 + (y - 0.3) ** 2))
    daylight = 120 - 70 * y
    patchy_ground = np.random.RandomState(0).uniform(60, 180, y.shape)
    assert (lamp_score(beam), lamp_score(daylight), lamp_score(patchy_ground)) == (1, 0, 0)
