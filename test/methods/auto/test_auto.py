import functools

import cv2
import numpy as np
import pytest

from helpers import measures, vehicle_measures
from support.pictures import data, difference, dive, murky, read
from uw_enhance_ros import enhance, metrics
from uw_enhance_ros.imaging.arrays import grey, to_bytes

SCENE = murky(640, 480)


def noisy(picture, deviation):
    return to_bytes(picture + deviation * np.random.RandomState(0).randn(360, 640, 3))


def grain(frame):
    return (frame - cv2.blur(frame.astype(np.float32), (9, 9))).std()


@pytest.mark.parametrize(("name", "psnr", "ssim"), [("UIEB", 24.0, 0.9), ("wide LSUI", 23.3, 0.85)])
def test_it_comes_near_to_the_references_and_harms_few(name, psnr, ssim):
    """The model was fitted on these pairs; benchmarks/fit_auto.py cross-validates it."""
    data()
    alike, usual = (measures.fidelity(functools.partial(enhance, evenness=e), name) for e in (0.0, 1.0))
    assert alike.psnr >= psnr and alike.ssim >= ssim and alike.harmed <= 0.15
    assert usual.psnr >= alike.psnr - 1.5


@pytest.mark.parametrize(
    ("water", "body"),
    [
        ((170, 110, 20), (125, 105, 70)),
        ((190, 150, 40), (150, 140, 100)),
        ((170, 120, 15), (50, 36, 22)),
        ((80, 150, 50), (34, 42, 28)),
    ],
    ids=["grey in blue", "grey in pale blue", "black in blue", "black in green"],
)
def test_a_grey_animal_does_not_turn_copper_nor_a_black_suit_violet(water, body):
    y, x = np.mgrid[:360, :640]
    inside = np.hypot((x - 320) / 200, (y - 180) / 70) < 1
    shading = (1.2 - y / 700)[..., None]
    blue, green, red = enhance(noisy(np.where(inside[..., None], body, water) * shading, 1.5))[inside].mean(0)
    assert red - blue <= 15 and min(red, blue) - green <= 5


def test_white_does_not_turn_pink_where_green_has_clipped():
    light = grey(SCENE)[..., None] / grey(SCENE).mean()
    frame = to_bytes(light**3 * [60, 170, 25])
    frame[200:260, 280:360] = (190, 255, 140)
    _, green, red = enhance(frame)[230, 320].tolist()
    assert red <= green + 2


def test_grey_stays_grey():
    frame = cv2.cvtColor(grey(SCENE), cv2.COLOR_GRAY2BGR)
    assert np.ptp(enhance(frame), axis=2).max() <= 1


def test_the_real_dark_water_does_not_turn_purple():
    (frame,), _ = vehicle_measures.clip(data("vehicle/video/marine_snow_h265.mp4"), 1)
    before, after = (f[:150, 400:600].mean((0, 1)) for f in (frame, enhance(frame)))
    assert (after - after[1] <= before - before[1] + 3).all()


@pytest.mark.parametrize(("number", "share"), [(0, 0.5), (1, 0.5), (2, 0.76)])
def test_colour_error_on_the_charts_falls(number, share):
    """Green clips on chart 1. Chart 2 has no red left, and even a map fitted to the truth does not halve its error."""
    if number:
        data()
    frame, centres, truth = measures.chart(number)
    before, after = (measures.colour_error(measures.patch_colours(f, centres), truth) for f in (frame, enhance(frame)))
    assert after <= share * before


def test_a_good_picture_changes_little():
    truth = dive(640, 480).truth(0)
    assert metrics.psnr(truth, enhance(truth)) > 25
    photo = read(data("colour_chart/calib_2_above.jpg"))
    assert metrics.psnr(photo, enhance(photo)) > 35


@pytest.mark.parametrize("deviation", [1, 3, 6])
@pytest.mark.parametrize(
    ("top", "bottom"),
    [((150, 110, 10),) * 2, ((190, 150, 40), (90, 50, 0)), ((70, 150, 50), (40, 90, 30)), ((9, 7, 4),) * 2],
)
def test_open_water_keeps_its_noise_and_does_not_turn_red_or_magenta(top, bottom, deviation):
    frame = noisy(np.linspace(top, bottom, 360)[:, None], deviation)
    result = enhance(frame)
    assert grain(result) < 1.5 * grain(frame)
    _, green, red = result.mean(1).T
    assert (red <= green + 2).all() and abs(result.mean() - frame.mean()) < 30


@pytest.mark.parametrize("water", [(170, 120, 15), (150, 150, 30), (80, 150, 50), (12, 8, 3)])
def test_water_behind_a_scene_does_not_turn_red_or_magenta(water):
    frame = noisy(np.float32(water), 2)
    frame[200:] = SCENE[260:420]
    result = enhance(frame)[:180]
    _, green, red = result.mean((0, 1))
    assert red <= green + 6 and grain(result) < 8


def test_a_lamp_spot_is_not_burnt_out():
    y, x = np.mgrid[:480, :640]
    spot = np.exp(-((x - 400) ** 2 + (y - 120) ** 2) / 25**2)[..., None]
    frame = to_bytes(SCENE + spot * (np.float32([225, 235, 215]) - SCENE))
    assert (enhance(frame).min(2) >= 254).sum() < 20


def with_text(frame):
    for y in (25, 420, 445, 470):
        for colour, thickness in (((0, 0, 0), 3), ((255, 255, 255), 1)):
            cv2.putText(frame, "H: 133.7  D: 21.93 m  17.0 C", (8, y), cv2.FONT_HERSHEY_SIMPLEX, 0.7, colour, thickness)


def with_bars(frame):
    frame[:40] = frame[-40:] = 16


def with_round_port(frame):
    frame[cv2.circle(np.ones((480, 640), np.uint8), (320, 240), 310, 0, -1) > 0] = 0


def with_snow(frame):
    for x, y, radius in (np.random.RandomState(0).rand(500, 3) * [640, 480, 2] + 1).astype(int).tolist():
        cv2.circle(frame, (x, y), radius, (245, 250, 240), -1)


@pytest.mark.parametrize("spoil", [with_text, with_bars, with_round_port, with_snow])
def test_overlays_borders_and_snow_do_not_defeat_it(spoil):
    frame = SCENE.copy()
    spoil(frame)
    untouched = (frame == SCENE).all(2)
    assert difference(enhance(frame), enhance(SCENE))[untouched].mean() < 6


def test_the_real_overlay_does_not_defeat_it():
    frame = read(data("video/rov/031.png"))
    alike = functools.partial(enhance, evenness=0.0)
    cropped = alike(frame, roi_y=0.07, roi_height=0.73)
    raw, stretched, ours, best = (
        grey(f)[40:380].std() for f in (frame, measures.plain_stretch(frame), alike(frame), cropped)
    )
    assert ours > max(1.2 * raw, stretched, 0.9 * best)


def test_each_control_does_what_it_says():
    casts = [metrics.colour_cast(enhance(SCENE, colour=value)) for value in (0, 0.5, 1)]
    spreads = [grey(enhance(SCENE, contrast=value)).std() for value in (0, 0.5, 1, 1.5)]
    grains = [grain(enhance(noisy(SCENE[:360], 3), denoise=value)) for value in (0, 0.3, 1)]
    assert casts == sorted(casts, reverse=True) and casts[0] > 3 * casts[-1]
    assert spreads == sorted(spreads) and spreads[0] == pytest.approx(grey(SCENE).std(), rel=0.3)
    assert grains == sorted(grains, reverse=True) and grains[0] > 1.2 * grains[-1]
    assert difference(enhance(SCENE, colour=0, contrast=0), SCENE).mean() < 3
