import numpy as np
import pytest

from support.pictures import murky
from uw_enhance_ros.imaging import survey
from uw_enhance_ros.methods.auto import colour, light, model, water
from uw_enhance_ros.temporal.scene import Scene

SEEN = survey.survey(murky(320, 240), Scene())
WATER = water.describe(SEEN, 1.0)


def mapped(rows, colours):
    return rows[:, :3] @ colours + rows[:, 3]


def test_the_description_holds_the_scene_s_mean_and_range():
    colours = SEEN.thumbnail.reshape(-1, 3) / 255
    np.testing.assert_allclose(WATER.mean, colours.mean(0), atol=0.01)
    np.testing.assert_allclose([WATER.low, WATER.high], np.quantile(colours, [0.004, 0.996], axis=0), atol=0.02)


def test_the_model_is_small_and_its_recipe_depends_on_the_water():
    fitted = model.fitted()
    assert sum(numbers.size for numbers in fitted) < 400
    blue, green = (WATER._replace(mean=np.array(mean)).features() for mean in ([0.6, 0.4, 0.1], [0.3, 0.5, 0.3]))
    assert np.abs(np.subtract(fitted.recipe(blue), fitted.recipe(green))).max() > 0.1


def test_the_model_is_bounded_on_any_features():
    fitted, random = model.fitted(), np.random.RandomState(0)
    for size in (1, 3, 10, 1e6):
        recipes = [fitted.recipe(fitted.centre + size * fitted.scale * d) for d in random.randn(200, len(fitted.scale))]
        assert np.abs(recipes - fitted.usual).max() <= (3 if size < 10 else 0)


def test_more_is_borrowed_the_less_red_is_left():
    shares = [colour.borrowing(WATER._replace(mean=np.array([0.5, 0.5, red])), model.Recipe()) for red in (0, 0.3, 0.5)]
    assert colour.MOST_BORROWED >= shares[0] > shares[1] > shares[2] < 0.1


def test_the_stretch_fills_the_range():
    wide = WATER._replace(low=np.array([0.1, 0.2, 0.0]), high=np.array([0.9, 0.95, 0.8]))
    rows = colour.stretch(wide, 0, np.array([0.0, 0.8]), model.Recipe())
    np.testing.assert_allclose([mapped(rows, wide.low), mapped(rows, wide.high)], [[0] * 3, [1] * 3], atol=0.03)


def test_gain_is_held_back_by_noise_and_by_open_water():
    rows = 4 * colour.UNCHANGED
    assert colour.restrained(rows, WATER._replace(noise=4.0, structure=20.0))[1, 1] == pytest.approx(2)
    np.testing.assert_allclose(colour.restrained(rows, WATER._replace(structure=0.0)), colour.UNCHANGED, atol=1e-9)


def test_a_cast_is_hardly_reversed():
    too_red = colour.TO_OPPONENTS @ np.diag([1, 1, 9]) @ colour.UNCHANGED
    cast = np.hypot(*(colour.TO_OPPONENTS @ WATER.mean)[1:])
    assert mapped(colour.without_new_cast(too_red, WATER), WATER.mean)[2] < 0.5 * cast < mapped(too_red, WATER.mean)[2]


def test_a_beam_is_told_from_daylight_and_from_patchy_ground():
    y, x = np.mgrid[-1:1:18j, -1:1:32j]
    patchy = np.random.RandomState(0).uniform(60, 180, y.shape)
    scenes = 30 + 150 * np.exp(-1.5 * (x**2 + (y - 0.3) ** 2)), 120 - 70 * y, patchy
    assert [light.lamp_likeness(greys) for greys in scenes] == [1, 0, 0]
