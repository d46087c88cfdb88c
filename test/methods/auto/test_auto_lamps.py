import cv2
import numpy as np
import pytest

from helpers import trials
from helpers import vehicle_measures as measures
from support.pictures import data, difference, dive, murky, read
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes
from uw_enhance_ros.imaging.noise import estimate_noise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.imaging.thumbnail import find_scene_mask

Y, X = np.mgrid[:360, :640] / 640
BEAM = np.exp(-((X - 0.5) ** 2 + (Y - 0.4) ** 2) / 0.4**2)[..., None]
GRAVEL = cv2.GaussianBlur(np.random.RandomState(0).randn(360, 640), (0, 0), 2)[..., None] * 0.5
SEABED = to_bytes((0.15 + BEAM) * (1 + GRAVEL) * [135, 160, 130])


def test_the_lamp_lit_stills_gain_detail_and_even_light():
    data()
    lost, detail, spread, speckle = measures.under_lamps(enhance)
    assert lost <= 1 and detail >= 1.9 and spread <= 0.8 and speckle <= 1.0


def test_evenness_evens_out_a_beam_and_brings_up_its_edges():
    none, half, full = (measures.under_lamp(SEABED, enhance(SEABED, evenness=e)) for e in (0.0, 0.5, 1.0))
    assert none.spread > half.spread > full.spread and none.detail < half.detail < full.detail
    assert full.lost <= 1 and full.detail >= 1.9 and 0.4 <= full.spread <= 0.8


def test_without_evenness_every_place_is_treated_alike():
    frame = SEABED.copy()
    frame[10:14, 10:14] = frame[250:254, 320:324] = (70, 90, 60)
    alike, evened = enhance(frame, evenness=0.0), enhance(frame)
    assert difference(alike[12, 12], alike[252, 322]).max() == 0
    assert difference(evened[12, 12], evened[252, 322]).max() > 20


def test_a_sunlit_scene_keeps_its_light():
    frame = to_bytes((1.3 - 1.4 * Y[..., None]) * (1 + GRAVEL) * [150, 160, 70])
    none, full = (measures.under_lamp(frame, enhance(frame, evenness=e)) for e in (0.0, 1.0))
    assert full.spread == pytest.approx(none.spread, rel=0.05)


def test_black_water_stays_black_and_its_snow_is_not_brought_up():
    frame = to_bytes(SEABED * np.clip((Y[..., None] - 0.3) / 0.15, 0, 1) + [9, 7, 7])
    for x, y in (np.random.RandomState(0).rand(400, 2) * [640, 130]).astype(int).tolist():
        cv2.circle(frame, (x, y), 1, (60, 60, 58), -1)
    snow, result = grey(frame)[:130] > 40, enhance(frame)[:130]
    assert result[~snow].mean() <= 10 and result[snow].mean() <= 1.15 * 60
    assert np.ptp(result[~snow].mean(0)) <= 4


def test_a_dark_rock_gets_no_halo():
    frame = SEABED.copy()
    frame[200:260, 290:350] //= 4
    change = cv2.blur(grey(enhance(frame)).astype(np.float32) - grey(enhance(SEABED)), (5, 21))[230]
    beside, far = change[355:365].mean(), change[430:470].mean()
    assert abs(beside - far) < 0.2 * abs(change[320])


def test_a_stereo_pair_under_a_lamp_matches():
    left, right = Enhancer().process_pair(SEABED[:, :-24], SEABED[:, 24:])
    assert difference(left[:, 24:], right[:, :-24]).mean() < 3


@pytest.mark.parametrize("overlay", trials.OVERLAYS)
@pytest.mark.parametrize("frame", [murky(640, 480), dive(640, 480, 2.5).frame(0)], ids=["murky", "turbid"])
def test_an_overlay_does_not_steer_a_single_image(frame, overlay):
    assert measures.steering(enhance, frame, overlay) <= 4


@pytest.mark.parametrize("overlay", trials.OVERLAYS)
def test_an_overlay_does_not_steer_the_real_stills(overlay):
    data()
    changes = [measures.steering(enhance, frame, overlay) for frame in measures.lamp_stills().values()]
    # Two of them hide so much of the lamp's falloff on a few stills that the rest looks like another scene.
    assert np.count_nonzero(np.greater(changes, 4)) <= {trials.text_box: 1, trials.borders: 2}.get(overlay, 0)


def test_a_painted_arm_beside_a_hot_spot_does_not_steer():
    frame = to_bytes(SEABED * (0.6 + 1.3 * BEAM**4))
    assert measures.steering(enhance, frame, trials.vehicle_part) <= 4


def test_borders_do_not_hide_the_noise():
    frame = to_bytes(SEABED + 4 * np.random.RandomState(0).randn(360, 640, 3))
    frame[:, :80] = frame[:, -80:] = 16
    noise = estimate_noise(frame, FULL_FRAME, find_scene_mask(frame, FULL_FRAME))
    assert noise == pytest.approx([4] * 3, rel=0.15)


def test_a_real_blue_scene_with_logos_and_a_border_is_corrected():
    frame = read(data("vehicle/lamp/rov_3_2018_sd_blue_close.jpg"))
    before, after = (f[250:480, 150:550] for f in (frame, enhance(frame)))
    assert grey(after).std() > 1.5 * grey(before).std()
    assert np.ptp(after.mean((0, 1))) < 0.5 * np.ptp(before.mean((0, 1)))
