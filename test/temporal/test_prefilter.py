"""`noise_reduction` and `snow_removal`, on drawn scenes whose clean picture is known. Colours are BGR."""

import cv2
import numpy as np
import pytest

from helpers.degradations import add_sensor_noise, add_snow
from support.pictures import difference, murky, noise
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.imaging.arrays import grey

WIDE_SEABED = murky(640, 360)
COUNT = 24
NOISE = {"noise_reduction": 1.0}
SNOW = {"snow_removal": 1.0}
each_filter = pytest.mark.parametrize("filters", [NOISE, SNOW, NOISE | SNOW], ids=["noise", "snow", "both"])


def panning(pixels_per_frame=3):
    return [WIDE_SEABED[:270, pixels_per_frame * n :][:, :480].copy() for n in range(COUNT)]


def filtered(frames, filters, method="none"):
    enhancer = Enhancer(method, **filters)
    return [enhancer.process(frame) for frame in frames]


def test_none_returns_the_frame_unchanged():
    np.testing.assert_array_equal(enhance(WIDE_SEABED, "none"), WIDE_SEABED)


@pytest.mark.parametrize("deviation", [3, 6, 15])
@pytest.mark.parametrize("speed", [0, 3])
def test_noise_of_any_level_is_averaged_along_the_motion(deviation, speed):
    clean = panning(speed)
    noisy = add_sensor_noise(clean, deviation)
    on_its_own = cv2.PSNR(enhance(noisy[-1], "none", **NOISE), clean[-1])
    assert on_its_own > cv2.PSNR(noisy[-1], clean[-1]) + 1
    assert cv2.PSNR(filtered(noisy, NOISE)[-1], clean[-1]) > on_its_own + 2.5


@pytest.mark.parametrize("size", [(480, 270), (1920, 1080)])
def test_thin_lines_stay_sharp_on_whichever_row_they_lie(size):
    clean = np.full((*size[::-1], 3), 60, np.uint8)
    clean[20::37] = 200
    result = filtered(add_sensor_noise([clean] * 4, 6), NOISE)[-1]
    assert result[20::37].mean((1, 2)).min() > 190


def test_a_large_frame_is_averaged_along_its_motion_too():
    seabed = cv2.resize(WIDE_SEABED, None, fx=3.2, fy=3.2, interpolation=cv2.INTER_CUBIC)
    clean = [seabed[:1080, 7 * n :][:, :1920].copy() for n in range(8)]
    noisy = add_sensor_noise(clean, 6)
    on_its_own = cv2.PSNR(enhance(noisy[-1], "none", **NOISE), clean[-1])
    assert cv2.PSNR(filtered(noisy, NOISE)[-1], clean[-1]) > on_its_own + 2


def test_a_smaller_amount_removes_less():
    clean = panning()
    for name, frames in {"noise_reduction": add_sensor_noise(clean, 6), "snow_removal": add_snow(clean).frames}.items():
        scores = [cv2.PSNR(filtered(frames, {name: amount})[-1], clean[-1]) for amount in (0.0, 0.3, 0.7, 1.0)]
        assert min(np.diff(scores)) > 0.25


@each_filter
def test_a_clean_clip_hardly_changes(filters):
    clean = panning()
    assert min(map(cv2.PSNR, filtered(clean, filters), clean)) > 42


@pytest.mark.parametrize("contrast", [-60, -15, 15, 60])
def test_a_fish_is_shown_without_delay_and_leaves_no_trail(contrast):
    clean = panning(0)
    bodies = [
        cv2.ellipse(np.zeros((270, 480), np.uint8), (60 + 9 * n, 130), (40, 16), 0, 0, 360, 1, -1) for n in range(COUNT)
    ]
    clean = [cv2.add(frame, (contrast,) * 4, dst=frame, mask=body) for frame, body in zip(clean, bodies, strict=True)]
    error = filtered(add_sensor_noise(clean, 6), NOISE)[-1].astype(float) - clean[-1]
    just_covered, left_behind = bodies[-1] > bodies[-2], bodies[-3] > bodies[-2]
    assert abs(error[just_covered].mean()) < 5
    assert abs(error[left_behind].mean()) < 1.5


def test_a_slow_change_of_light_reaches_the_output():
    clean = [cv2.add(frame, (n // 8,) * 4) for n, frame in enumerate(panning(0) * 3)]
    assert filtered(add_sensor_noise(clean, 1.5), NOISE)[-1].mean() == pytest.approx(clean[-1].mean(), abs=0.5)


@pytest.mark.parametrize(("scale", "max_left"), [(1, 0.25), (3, 0.3)])
def test_flakes_are_removed_at_any_frame_size(scale, max_left):
    clean = panning()
    snowy, masks = add_snow(clean)
    large = [cv2.resize(frame, None, fx=scale, fy=scale) for frame in snowy]
    before, after = (
        cv2.resize(f, (480, 270), interpolation=cv2.INTER_AREA) for f in (large[-1], filtered(large, SNOW)[-1])
    )
    assert difference(after, clean[-1])[masks[-1]].sum() < max_left * difference(before, clean[-1])[masks[-1]].sum()


def test_text_stays_even_while_its_digits_change():
    frames = panning()
    for number, frame in enumerate(frames):
        cv2.putText(
            frame, f"DEPTH 12{number // 3}.{number % 10}", (20, 30), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (235,) * 3, 2
        )
    for frame, result in zip(frames, filtered(frames, SNOW), strict=True):
        is_text = (frame == 235).all(2)
        assert (result[is_text] == 235).mean() > 0.98


@pytest.mark.parametrize("colour", [(40, 40, 255), (60, 255, 60)], ids=["red", "green"])
@pytest.mark.parametrize("core", [0, 1], ids=["plain", "white core"])
def test_a_laser_dot_stays_even_while_it_jumps_about(colour, core):
    frames = panning()
    centres = np.random.RandomState(0).randint(100, 160, (COUNT, 2)).tolist()
    for frame, centre in zip(frames, centres, strict=True):
        cv2.circle(frame, centre, 3, colour, -1)
        if core:
            cv2.circle(frame, centre, core, (255, 255, 255), -1)
    for frame, result, (x, y) in zip(frames, filtered(frames, SNOW), centres, strict=True):
        assert difference(result, frame)[y - 2 : y + 3, x - 2 : x + 3].max() == 0


@each_filter
@pytest.mark.parametrize("deviation", [0.01, 6])
def test_nothing_of_the_scene_before_a_cut_shows_after_it(filters, deviation):
    before, after = panning(), [frame[::-1, ::-1].copy() for frame in panning()[:4]]
    noisy = add_sensor_noise(before + after, deviation)
    with_cut, without = filtered(noisy, filters)[COUNT:], filtered(noisy[COUNT:], filters)
    for one, other, clean in zip(with_cut, without, after, strict=True):
        assert cv2.PSNR(one, clean) > min(cv2.PSNR(other, clean) - 1, 42)


@each_filter
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (1, 97, 3), (97, 1), (9, 17, 3), (2, 40000, 3)], ids=str)
def test_after_a_change_to_any_size_the_filters_start_again(filters, shape):
    odd = [noise(*shape, seed=seed) for seed in range(3)]
    for result, expected in zip(filtered(panning()[:2] + odd, filters)[2:], filtered(odd, filters), strict=True):
        assert result.shape == shape
        np.testing.assert_array_equal(result, expected)


@each_filter
def test_each_camera_of_a_pair_is_filtered_on_its_own(filters):
    left = add_sensor_noise(add_snow(panning()).frames, 6)
    right = [frame[:, ::-1].copy() for frame in left]
    enhancer = Enhancer("none", **filters)
    pairs = list(map(enhancer.process_pair, left, right))
    np.testing.assert_array_equal(pairs[-1], [filtered(left, filters)[-1], filtered(right, filters)[-1]])


@each_filter
def test_a_mono_clip_is_filtered_too(filters):
    clean = panning()
    degraded = add_snow(clean).frames if "snow_removal" in filters else add_sensor_noise(clean, 6)
    degraded, clean = list(map(grey, degraded)), grey(clean[-1])
    assert cv2.PSNR(filtered(degraded, filters)[-1], clean) > cv2.PSNR(degraded[-1], clean) + 5


@each_filter
def test_the_caller_may_overwrite_the_frames_and_the_results(filters):
    frames = add_sensor_noise(add_snow(panning()).frames, 6)[:5]
    enhancer = Enhancer("none", **filters)
    for frame, expected in zip(frames, filtered(frames, filters), strict=True):
        result = enhancer.process(frame)
        np.testing.assert_array_equal(result, expected)
        frame[:] = result[:] = 0


def test_the_filters_run_before_any_method_and_outlast_a_change_of_method():
    frames = add_sensor_noise(add_snow(panning()).frames, 6)
    enhancer = Enhancer("auto", **NOISE, **SNOW)
    for frame in frames[:-1]:
        enhancer.process(frame)
    enhancer.configure({"method": "clahe"} | NOISE | SNOW)
    np.testing.assert_array_equal(enhancer.process(frames[-1]), enhance(filtered(frames, NOISE | SNOW)[-1], "clahe"))
