"""The quality metrics. Each expected value is published, derived from the formula, or from another implementation."""

import math

import numpy as np
import pytest
from scipy import signal
from skimage import color, measure
from skimage import metrics as skimage_metrics

from support.pictures import data, dive, murky, noise, read
from uw_enhance_ros import metrics
from uw_enhance_ros.metrics import features

Y, X = np.mgrid[:80, :80]
# A BGR test image that is easy to make in any language, for comparison with other implementations.
PATTERN = np.dstack([(X + 5 * Y) % 128 + 60, X * Y % 97 + 80, (3 * X + Y) % 64 + 10]).astype(np.uint8)
ONE_IMAGE_METRICS = [
    metrics.entropy,
    metrics.uciqe,
    metrics.uiqm,
    metrics.eme,
    metrics.colourfulness,
    metrics.colour_cast,
]
TWO_IMAGE_METRICS = [metrics.mse, metrics.psnr, metrics.ssim, metrics.pcqi, metrics.rcef, metrics.cef]


def flat(value):
    return np.full((30, 30, 3), value, np.uint8)


@pytest.mark.parametrize(("frame", "value"), [(PATTERN, 0.4473), (flat(128), 0.2054), (flat(0), 0.2576)])
def test_uciqe_gives_the_values_of_the_matlab_convention(frame, value):
    assert metrics.uciqe(frame) == pytest.approx(value, abs=3e-4)


def test_uciqe_gives_the_published_value_of_a_raw_image():
    assert metrics.uciqe(read(data("classic/Ancuti1.png"))) == pytest.approx(0.425, abs=0.005)


@pytest.mark.parametrize(
    ("options", "value"), [({}, 4.4112), ({"variant": "P"}, 2.2826), ({"variant": "P", "block": 8}, 2.1281)]
)
def test_uiqm_gives_the_values_of_both_families_of_ports(options, value):
    assert metrics.uiqm(PATTERN, **options) == pytest.approx(value, abs=2e-4)


def test_entropy_mse_psnr_and_ssim_agree_with_scikit_image():
    a, b = murky(), dive().truth(0)
    assert metrics.entropy(a[..., 1]) == pytest.approx(measure.shannon_entropy(a[..., 1]))
    assert metrics.mse(a, b) == pytest.approx(skimage_metrics.mean_squared_error(a, b))
    assert metrics.psnr(a, b) == pytest.approx(skimage_metrics.peak_signal_noise_ratio(a, b))
    assert metrics.ssim(a, b) == pytest.approx(skimage_metrics.structural_similarity(a, b, channel_axis=2))
    assert metrics.psnr(a, a) == math.inf


def test_pcqi_falls_exponentially_with_an_offset_in_brightness():
    assert metrics.pcqi(PATTERN, PATTERN) == pytest.approx(1)
    assert metrics.pcqi(PATTERN, PATTERN + 40) == pytest.approx(math.exp(-40 / 256))


def test_pcqi_of_one_window_equals_the_formula():
    x, y = noise(11, 11) // 4, noise(11, 11) // 2 + noise(11, 11, seed=1) // 8
    window = np.outer(*[signal.windows.gaussian(11, 1.5)] * 2).ravel()
    (variance_x, covariance), (_, variance_y) = np.cov(x.ravel(), y.ravel(), aweights=window, ddof=0)
    shift = np.average(y.ravel() - x.ravel().astype(float), weights=window)
    contrast = 4 / math.pi * math.atan((covariance + 3) / (variance_x + 3))
    structure = (covariance + 3) / (math.sqrt(variance_x * variance_y) + 3)
    value = contrast * structure * math.exp(-shift / 256)
    assert metrics.pcqi(x, y) == pytest.approx(value)
    assert metrics.pcqi(y, x) < 1 < value


def test_rcef_of_doubled_values_is_two():
    grey = PATTERN[..., 2]
    assert metrics.rcef(grey, grey * 2) == pytest.approx(2)  # Four times the variance, twice the mean


def test_eme_averages_nine_large_blocks():
    grey = np.full((9, 9), 50, np.uint8)
    grey[0, 0], grey[8, 8] = 200, 0
    assert metrics.eme(grey) == pytest.approx(20 * (math.log(4) + math.log(50 / 1e-4)) / 9, abs=1e-3)
    assert metrics.eme(grey, guard=1) == pytest.approx(
        20 * (math.log(200 / 51) + math.log(50) + 7 * math.log(50 / 51)) / 9
    )


def test_pqm_of_a_chequerboard_with_block_edges():
    y, x = np.mgrid[:16, :16]
    # Neighbours differ by 10, but by 50 or 30 in turn across the block edge. So the blockiness is 40, and the mean 12.
    grey = (10 * ((x + y) % 2) + 40 * (x >= 8) + 40 * (y >= 8)).astype(np.uint8)
    activity, crossings = (8 * 12 - 40) / 7, 13 / 14
    value = -245.8909 + 261.9373 * 40**-0.02398886 * activity**0.01601664 * crossings**0.00642859
    assert metrics.pqm(grey) == pytest.approx(value)
    assert math.isnan(metrics.pqm(flat(9)))


def test_colourfulness_of_half_red_and_half_black():
    frame = flat(0)
    frame[:15, :, 2] = 200  # R - G has mean and deviation 100; (R + G) / 2 - B has 50.
    assert metrics.colourfulness(frame) == pytest.approx(1.3 * math.hypot(100, 50))
    assert metrics.cef(frame // 4, frame) == pytest.approx(4)


def test_colour_cast_agrees_with_the_cielab_of_scikit_image():
    ab = color.rgb2lab(murky()[..., ::-1])[..., 1:].reshape(-1, 2)
    assert metrics.colour_cast(murky()) == pytest.approx(math.hypot(*ab.mean(0)) / math.hypot(*ab.std(0)), rel=1e-3)
    assert metrics.colour_cast(murky()[..., 0]) < 0.01


@pytest.mark.parametrize("frame", [flat(0), flat(255), flat((9, 200, 0)), noise(13, 17), noise(23, 19, 3)[::2]])
def test_flat_mono_and_strided_frames_get_valid_scores(frame):
    assert all(math.isfinite(metric(frame)) for metric in ONE_IMAGE_METRICS)
    assert [metric(frame, frame) for metric in TWO_IMAGE_METRICS] == pytest.approx([0, math.inf, 1, 1, 1, 1])


def test_the_error_for_an_invalid_input_says_what_is_needed():
    with pytest.raises(ValueError, match="at least 11 x 11"):
        metrics.pcqi(noise(5, 40), noise(5, 40))
    with pytest.raises(ValueError, match="one shape"):
        metrics.psnr(PATTERN, PATTERN[1:])
    with pytest.raises(TypeError, match="uint8"):
        metrics.uiqm(PATTERN / 255)
    with pytest.raises(ValueError, match="'M' or 'P'"):
        metrics.uiqm(PATTERN, "X")


def test_verified_matches_follow_a_known_shift():
    scene = dive(400, 304).truth(0)
    pairs = features.verified_matches(features.detect(scene[:, :-9]), features.detect(scene[:, 9:]))
    assert len(pairs) > 300
    assert np.median(pairs[:, 0] - pairs[:, 1], 0) == pytest.approx([9, 0], abs=0.5)
    assert len(features.verified_matches(features.detect(flat(7)), features.detect(scene))) == 0
