import cv2
import numpy as np
import pytest

from oracles.dehaze_cc import from_hsi, to_hsi
from oracles.imsrcr import surround
from oracles.steps import bgr8, rgb, stretch, whole
from support.pictures import difference, dive, murky
from uw_enhance_ros import enhance, metrics

FRAME = murky(320, 240)


def test_gray_world_keeps_green_and_equals_the_means():
    result = enhance(FRAME, "gray_world")
    np.testing.assert_array_equal(result[..., 1], FRAME[..., 1])
    assert result.mean((0, 1)) == pytest.approx(FRAME[..., 1].mean(), abs=1)


def test_white_patch_scales_to_the_maximum():
    assert difference(enhance(FRAME, "white_patch", tail=0), FRAME * (255 / FRAME.max((0, 1)))).max() < 0.51


def test_hist_eq_equals_opencvs():
    assert difference(enhance(FRAME, "hist_eq"), cv2.merge([cv2.equalizeHist(c) for c in cv2.split(FRAME)])).max() <= 1


def test_clahe_is_close_to_opencvs():
    """OpenCV spreads the clipped counts in whole numbers, which shifts its tables by a few levels."""
    frame = murky(640, 480)
    lab = cv2.cvtColor(frame, cv2.COLOR_BGR2Lab)
    lab[..., 0] = cv2.createCLAHE(2, (8, 8)).apply(lab[..., 0])
    assert cv2.PSNR(enhance(frame, "clahe"), cv2.cvtColor(lab, cv2.COLOR_Lab2BGR)) > 35


def stretched(image, tail, ends=lambda low, high: ([0] * 3, [255] * 3)):
    low, high = np.quantile(image, [tail, 1 - tail], axis=(0, 1))
    return np.dstack(
        [
            stretch(image[..., c].clip(low[c], high[c]), low[c], high[c], *(e[c] for e in ends(low, high)))
            for c in range(3)
        ]
    )


def in_hsi(image):
    h, s, i = to_hsi(whole(image))
    return bgr8(from_hsi(h, stretch(s, s.min(), s.max(), 0, 1), stretch(i, i.min(), i.max(), 0, 255)))


def test_icm_follows_its_definition():
    assert cv2.PSNR(enhance(FRAME, "icm"), in_hsi(stretched(rgb(FRAME), 0.002))) > 40


def test_ucm_follows_its_definition():
    means = rgb(FRAME).mean((0, 1))
    balanced = np.minimum(rgb(FRAME) * means.max() / means, 255)
    expected = in_hsi(stretched(balanced, 0.002, lambda low, high: ([low[0], 0, 0], [255, 255, high[2]])))
    assert cv2.PSNR(enhance(FRAME, "ucm"), expected) > 40


def test_msrcr_follows_its_definition():
    image = rgb(FRAME) + 1
    msr = np.mean([np.log(image / surround(image, c)) for c in (15, 80, 250)], 0)
    assert (
        cv2.PSNR(
            enhance(FRAME, "msrcr"), bgr8(stretched(msr * np.log(125 * image / image.sum(2, keepdims=True)), 0.01))
        )
        > 36
    )


def test_dcp_removes_a_known_grey_haze():
    truth = dive(320, 240).truth(0).copy()
    truth[::4, ::4] = 0  # What the prior assumes
    truth[:30, :60] = 230
    hazy = np.uint8(0.6 * truth + 0.4 * 230)
    assert metrics.psnr(truth[160:], enhance(hazy, "dcp", omega=1)[160:]) > 35


def test_fusion_removes_the_cast_and_restores_red():
    result = enhance(FRAME, "fusion")
    assert metrics.colour_cast(result) < 0.2 * metrics.colour_cast(FRAME)
    assert result[..., 2].std() > FRAME[..., 2].std()
