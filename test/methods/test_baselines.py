"""Each baseline against its definition, or against another implementation."""

import cv2
import numpy as np
import pytest

from oracles.steps import gaussian_surround, rounded, stretch, stretch_hsi, to_bgr_frame, to_rgb
from support.pictures import difference, dive, murky
from uw_enhance_ros import enhance, metrics

FRAME = murky(320, 240)


def tail_limits(image, tail):
    """Return each channel's quantiles at `tail` and at 1 - `tail`."""
    return np.quantile(image, [tail, 1 - tail], axis=(0, 1))


def stretch_channels(image, low, high, new_low=(0, 0, 0), new_high=(255, 255, 255)):
    """Clip each channel to its `low` and `high`, and stretch it to its new limits."""
    clipped = image.clip(low, high)
    return np.dstack([stretch(clipped[..., c], low[c], high[c], new_low[c], new_high[c]) for c in range(3)])


def test_gray_world_keeps_green_and_gives_all_channels_its_mean():
    result = enhance(FRAME, "gray_world")
    np.testing.assert_array_equal(result[..., 1], FRAME[..., 1])
    assert result.mean((0, 1)) == pytest.approx(FRAME[..., 1].mean(), abs=1)


def test_white_patch_scales_the_maximum_of_each_channel_to_255():
    assert difference(enhance(FRAME, "white_patch", tail=0), FRAME * (255 / FRAME.max((0, 1)))).max() < 0.51


def test_hist_eq_agrees_with_opencv():
    expected = cv2.merge([cv2.equalizeHist(channel) for channel in cv2.split(FRAME)])
    assert difference(enhance(FRAME, "hist_eq"), expected).max() <= 1


def test_clahe_is_close_to_that_of_opencv():
    """OpenCV redistributes the clipped counts in whole numbers, which shifts its tables by a few levels."""
    frame = murky(640, 480)
    lab = cv2.cvtColor(frame, cv2.COLOR_BGR2Lab)
    lab[..., 0] = cv2.createCLAHE(2, (8, 8)).apply(lab[..., 0])
    assert cv2.PSNR(enhance(frame, "clahe"), cv2.cvtColor(lab, cv2.COLOR_Lab2BGR)) > 35


def test_icm_follows_its_definition():
    image = to_rgb(FRAME)
    stretched = stretch_channels(image, *tail_limits(image, 0.002))
    assert cv2.PSNR(enhance(FRAME, "icm"), to_bgr_frame(stretch_hsi(rounded(stretched)))) > 40


def test_ucm_follows_its_definition():
    image = to_rgb(FRAME)
    means = image.mean((0, 1))
    balanced = np.minimum(image * means.max() / means, 255)
    low, high = tail_limits(balanced, 0.002)
    # Red keeps its lower limit, and blue its upper limit.
    stretched = stretch_channels(balanced, low, high, new_low=(low[0], 0, 0), new_high=(255, 255, high[2]))
    assert cv2.PSNR(enhance(FRAME, "ucm"), to_bgr_frame(stretch_hsi(rounded(stretched)))) > 40


def test_msrcr_follows_its_definition():
    image = to_rgb(FRAME) + 1
    retinex = np.mean([np.log(image / gaussian_surround(image, scale)) for scale in (15, 80, 250)], 0)
    response = retinex * np.log(125 * image / image.sum(2, keepdims=True))
    expected = to_bgr_frame(stretch_channels(response, *tail_limits(response, 0.01)))
    assert cv2.PSNR(enhance(FRAME, "msrcr"), expected) > 36


def test_dcp_removes_a_known_grey_haze():
    transmission, light = 0.6, 230
    truth = dive(320, 240).truth(0).copy()
    truth[::4, ::4] = 0  # The prior assumes a dark pixel in every patch.
    truth[:30, :60] = light  # The method finds the atmospheric light here.
    hazy = np.uint8(transmission * truth + (1 - transmission) * light)
    assert metrics.psnr(truth[160:], enhance(hazy, "dcp", omega=1)[160:]) > 35


def test_fusion_removes_the_cast_and_restores_red():
    result = enhance(FRAME, "fusion")
    assert metrics.colour_cast(result) < 0.2 * metrics.colour_cast(FRAME)
    assert result[..., 2].std() > FRAME[..., 2].std()
