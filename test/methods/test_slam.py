import cv2
import numpy as np
import pytest

from helpers import markers, measures, tracks
from support.pictures import data, difference, dive, murky
from trackers import still_enhancer, video_enhancer
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes


def raw(frame, _stamp):
    return frame


def test_it_gains_matches_where_raw_frames_match_poorly_and_loses_none_elsewhere():
    data()
    ours, plain, clahe = (
        np.array([measures.matches(make(), clip) for clip in ("rov", "pool", "reef")])
        for make in (lambda: measures.video("slam"), lambda: raw, lambda: measures.grey_clahe)
    )
    assert np.sqrt((ours / plain)[:2].prod()) >= 1.5 and np.sqrt((ours / clahe)[:2].prod()) >= 1.15
    assert (ours / plain).min() >= 0.95


@pytest.mark.parametrize("turbidity", [2.5, 4])
def test_the_extra_matches_follow_the_known_motion(turbidity):
    found, true = measures.true_matches(measures.video("slam"), turbidity)
    assert true > 0.97 * found and true > 1.1 * measures.true_matches(measures.grey_clahe, turbidity)[1]


@pytest.mark.parametrize(
    ("name", "count", "gain"), [("submersible_seabed", 240, 1.0), ("submersible_glare", 420, 1.15)]
)
def test_optical_flow_holds_more_corners_than_with_clahe(name, count, gain):
    frames, rate = tracks.thinned(data(f"vehicle/video/{name}.mp4"), count)
    assert tracks.klt(video_enhancer("slam"), frames, rate) > gain * tracks.klt(video_enhancer("CLAHE"), frames, rate)


def test_under_a_lamp_and_in_snow_the_extra_tracks_are_true():
    """On three seabeds: one has so few wrong tracks that OpenCV's rounding can decide the order."""
    runs = [
        [tracks.course(video_enhancer(name), 2.0, seed, 90) for seed in range(3)] for name in ("slam", "CLAHE", "raw")
    ]
    ours, clahe, plain = (tracks.Course(*np.mean(own, axis=0)) for own in runs)
    assert ours.tracks > 1.3 * clahe.tracks and ours.wrong < 0.75 * clahe.wrong and clahe.wrong < plain.wrong
    assert max(run.error for run in runs[0]) < 0.3


def test_faint_markers_are_found_more_often_than_with_clahe_and_as_exactly():
    data()
    if not hasattr(getattr(cv2, "aruco", None), "ArucoDetector"):
        pytest.skip("needs OpenCV 4.7")
    kind = markers.KINDS["ArUco"]
    errors = np.array(
        [
            [markers.corner_error(still_enhancer(n), kind, *scene) for n in ("slam", "CLAHE")]
            for scene in markers.scenes(kind, 9, 18)
        ]
    )
    found, exact = np.isfinite(errors).sum(0), np.median(errors[np.isfinite(errors).all(1)], 0)
    assert found[0] > found[1] and exact[0] <= exact[1]


def test_no_pixel_moves():
    before, after = (np.float32(grey(f)) for f in (dive(640, 480).truth(0), enhance(murky(640, 480), "slam")))
    shift, _ = cv2.phaseCorrelate(before, after, cv2.createHanningWindow((640, 480), cv2.CV_32F))
    assert shift == pytest.approx((0, 0), abs=0.05)


def test_a_channel_of_pure_noise_is_left_out():
    dead, noisy = murky(320, 240).copy(), murky(320, 240).copy()
    dead[..., 2] = 40
    noisy[..., 2] = to_bytes(40 + 12 * np.random.RandomState(0).randn(240, 320))
    assert difference(enhance(noisy, "slam"), enhance(dead, "slam")).mean() < 3


def test_noise_in_flat_water_stays_within_its_limit():
    water = to_bytes(np.float32([120, 130, 30]) + 2 * np.random.RandomState(0).randn(240, 320, 3))
    assert enhance(water, "slam").std() < 6 and enhance(water, "slam", noise_limit=2).std() < 2
