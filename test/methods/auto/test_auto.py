"""The colours and tones that `auto` gives to single images, and its parameters. Colours are BGR."""

import functools

import cv2
import numpy as np
import pytest

from helpers import measures, vehicle_measures
from support.pictures import data, difference, dive, murky, read
from uw_enhance_ros import enhance, metrics
from uw_enhance_ros.imaging.arrays import grey, to_bytes

SCENE = murky(640, 480)


def with_noise(picture, deviation):
    """Return a frame of 640 x 360: anything that broadcasts to that shape, plus Gaussian noise."""
    return to_bytes(picture + deviation * np.random.RandomState(0).randn(360, 640, 3))


def noise_level(frame):
    return (frame - cv2.blur(frame.astype(np.float32), (9, 9))).std()


@pytest.mark.parametrize(("data_set", "min_psnr", "min_ssim"), [("UIEB", 24.0, 0.9), ("wide LSUI", 23.3, 0.85)])
def test_results_are_close_to_the_reference_images_and_few_are_worse_than_raw(data_set, min_psnr, min_ssim):
    """The model was fitted on these pairs. benchmarks/fit_auto.py cross-validates it."""
    data()
    uniform = measures.fidelity(functools.partial(enhance, evenness=0.0), data_set)
    default = measures.fidelity(functools.partial(enhance, evenness=1.0), data_set)
    assert uniform.psnr >= min_psnr
    assert uniform.ssim >= min_ssim
    assert uniform.harmed <= 0.15
    assert default.psnr >= uniform.psnr - 1.5


@pytest.mark.parametrize(
    ("water", "body"),
    [
        pytest.param((170, 110, 20), (125, 105, 70), id="grey in blue"),
        pytest.param((190, 150, 40), (150, 140, 100), id="grey in pale blue"),
        pytest.param((170, 120, 15), (50, 36, 22), id="black in blue"),
        pytest.param((80, 150, 50), (34, 42, 28), id="black in green"),
    ],
)
def test_a_grey_animal_does_not_turn_copper_nor_a_black_suit_violet(water, body):
    y, x = np.mgrid[:360, :640]
    is_body = np.hypot((x - 320) / 200, (y - 180) / 70) < 1
    shading = (1.2 - y / 700)[..., None]
    frame = with_noise(np.where(is_body[..., None], body, water) * shading, 1.5)
    blue, green, red = enhance(frame)[is_body].mean(0)
    assert red - blue <= 15
    assert min(red, blue) - green <= 5


def test_white_does_not_turn_pink_where_green_has_clipped():
    relative_luma = grey(SCENE)[..., None] / grey(SCENE).mean()
    frame = to_bytes(relative_luma**3 * [60, 170, 25])
    frame[200:260, 280:360] = (190, 255, 140)
    _, green, red = enhance(frame)[230, 320].tolist()
    assert red <= green + 2


def test_grey_stays_grey():
    frame = cv2.cvtColor(grey(SCENE), cv2.COLOR_GRAY2BGR)
    assert np.ptp(enhance(frame), axis=2).max() <= 1


def test_real_dark_water_does_not_turn_purple():
    (frame,), _ = vehicle_measures.clip(data("vehicle/video/marine_snow_h265.mp4"), 1)
    water = np.s_[:150, 400:600]
    raw_blue, raw_green, _ = frame[water].mean((0, 1))
    blue, green, red = enhance(frame)[water].mean((0, 1))
    assert blue / green <= raw_blue / raw_green + 0.1
    assert red <= green


@pytest.mark.parametrize(("chart", "max_error_ratio"), [(0, 0.5), (1, 0.5), (2, 0.76)])
def test_the_colour_error_on_a_colour_chart_falls(chart, max_error_ratio):
    """Chart 0 is simulated. Green clips on chart 1.

    Chart 2 has no red left, and even a transform that is fitted to the true colours does not halve its error.
    """
    if chart > 0:
        data()
    frame, patch_centres, true_colours = measures.chart(chart)

    def colour_error(picture):
        return measures.colour_error(measures.patch_colours(picture, patch_centres), true_colours)

    assert colour_error(enhance(frame)) <= max_error_ratio * colour_error(frame)


def test_a_simulated_seabed_without_water_changes_little():
    frame = dive(640, 480).truth(0)
    assert metrics.psnr(frame, enhance(frame)) > 25


def test_a_photo_taken_in_air_changes_little():
    photo = read(data("colour_chart/calib_2_above.jpg"))
    assert metrics.psnr(photo, enhance(photo)) > 35


@pytest.mark.parametrize("deviation", [1, 3, 6])
@pytest.mark.parametrize(
    ("top_colour", "bottom_colour"),
    [
        pytest.param((150, 110, 10), (150, 110, 10), id="flat blue"),
        pytest.param((190, 150, 40), (90, 50, 0), id="graded blue"),
        pytest.param((70, 150, 50), (40, 90, 30), id="graded green"),
        pytest.param((9, 7, 4), (9, 7, 4), id="black"),
    ],
)
def test_open_water_gets_little_more_noise_and_does_not_turn_red_or_magenta(top_colour, bottom_colour, deviation):
    frame = with_noise(np.linspace(top_colour, bottom_colour, 360)[:, None], deviation)
    result = enhance(frame)
    _, green_of_rows, red_of_rows = result.mean(1).T
    assert noise_level(result) < 1.5 * noise_level(frame)
    assert (red_of_rows <= green_of_rows + 2).all()
    assert abs(result.mean() - frame.mean()) < 30


@pytest.mark.parametrize("water_colour", [(170, 120, 15), (150, 150, 30), (80, 150, 50), (12, 8, 3)])
def test_water_above_a_seabed_does_not_turn_red_or_magenta(water_colour):
    frame = with_noise(np.float32(water_colour), 2)
    frame[200:] = SCENE[260:420]
    water = enhance(frame)[:180]
    _, green, red = water.mean((0, 1))
    assert red <= green + 6
    assert noise_level(water) < 8


def test_the_hot_spot_of_a_lamp_does_not_clip():
    y, x = np.mgrid[:480, :640]
    spot = np.exp(-((x - 400) ** 2 + (y - 120) ** 2) / 25**2)[..., None]
    frame = to_bytes(SCENE + spot * (np.float32([225, 235, 215]) - SCENE))
    assert np.count_nonzero(enhance(frame).min(2) >= 254) < 20


def test_the_parameter_colour_removes_more_of_the_cast():
    casts = [metrics.colour_cast(enhance(SCENE, colour=value)) for value in (0, 0.5, 1)]
    assert casts == sorted(casts, reverse=True)
    assert casts[0] > 3 * casts[-1]


def test_the_parameter_contrast_adds_contrast_to_that_of_the_camera():
    contrasts = [grey(enhance(SCENE, contrast=value)).std() for value in (0, 0.5, 1, 1.5)]
    assert contrasts == sorted(contrasts)
    assert contrasts[0] == pytest.approx(grey(SCENE).std(), rel=0.3)


def test_the_parameter_denoise_removes_noise():
    frame = with_noise(SCENE[:360], 3)
    levels = [noise_level(enhance(frame, denoise=value)) for value in (0, 0.3, 1)]
    assert levels == sorted(levels, reverse=True)
    assert levels[0] > 1.2 * levels[-1]


def test_without_colour_and_contrast_the_frame_hardly_changes():
    assert difference(enhance(SCENE, colour=0, contrast=0), SCENE).mean() < 3
