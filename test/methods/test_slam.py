"""`slam` helps feature matching, optical flow and marker detection. The measures are those of benchmarks/helpers."""

import cv2
import numpy as np
import pytest

from helpers import markers, measures, tracks
from support.pictures import data, difference, murky
from trackers import still_enhancer, video_enhancer
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes


def orb_matches(new_enhancer):
    """Return the verified ORB matches per pair of frames on three real clips. Only the last has clear water."""
    return np.array([measures.matches(new_enhancer(), clip) for clip in ("rov", "pool", "reef")])


def geometric_mean_on_turbid_clips(ratios):
    return np.sqrt(ratios[:2].prod())


def test_orb_gains_matches_in_turbid_water_and_loses_few_in_clear_water():
    data()
    slam = orb_matches(lambda: video_enhancer("slam"))
    raw = orb_matches(lambda: video_enhancer("raw"))
    clahe = orb_matches(lambda: measures.grey_clahe)  # With a clip limit of 2, as in docs/quality.md.
    assert geometric_mean_on_turbid_clips(slam / raw) >= 1.5
    assert geometric_mean_on_turbid_clips(slam / clahe) >= 1.15
    assert (slam / raw).min() >= 0.93


@pytest.mark.parametrize("turbidity", [2.5, 4])
def test_the_extra_matches_follow_the_known_motion_of_a_simulated_dive(turbidity):
    found, correct = measures.true_matches(measures.video("slam"), turbidity)
    _, correct_with_clahe = measures.true_matches(measures.grey_clahe, turbidity)
    assert correct > 0.97 * found
    assert correct > 1.1 * correct_with_clahe


@pytest.mark.parametrize(
    ("clip", "frame_count", "min_ratio"), [("submersible_seabed", 240, 1.0), ("submersible_glare", 420, 1.15)]
)
def test_optical_flow_keeps_more_tracks_than_with_clahe(clip, frame_count, min_ratio):
    frames, rate = tracks.thinned(data(f"vehicle/video/{clip}.mp4"), frame_count)
    slam, clahe = (tracks.klt(video_enhancer(name), frames, rate) for name in ("slam", "CLAHE"))
    assert slam > min_ratio * clahe


def test_under_a_lamp_and_in_marine_snow_the_extra_tracks_are_correct():
    """It takes means over six seabeds. Their shares of wrong tracks scatter by half, so with fewer, chance decides."""
    runs = {
        name: [tracks.course(video_enhancer(name), turbidity=2.0, seed=seed, count=90) for seed in range(6)]
        for name in ("slam", "CLAHE", "raw")
    }
    slam, clahe, raw = (tracks.Course(*np.mean(of_enhancer, axis=0)) for of_enhancer in runs.values())
    assert slam.tracks > 1.3 * clahe.tracks
    assert slam.wrong < 0.75 * clahe.wrong
    assert clahe.wrong < raw.wrong
    assert max(run.error for run in runs["slam"]) < 0.3


def test_faint_markers_are_found_more_often_than_with_clahe_and_as_accurately():
    data()
    if not hasattr(getattr(cv2, "aruco", None), "ArucoDetector"):
        pytest.skip("needs OpenCV 4.7")
    family = markers.KINDS["ArUco"]
    scenes = list(markers.scenes(family, contrast=9, count=18))
    # An error is NaN where the marker was not found.
    slam_errors, clahe_errors = (
        np.array([markers.corner_error(still_enhancer(name), family, *scene) for scene in scenes])
        for name in ("slam", "CLAHE")
    )
    assert np.isfinite(slam_errors).sum() > np.isfinite(clahe_errors).sum()
    both_found = np.isfinite(slam_errors) & np.isfinite(clahe_errors)
    assert np.median(slam_errors[both_found]) <= np.median(clahe_errors[both_found])

    # A clear marker's corners stay in place, although its frame is as noisy.
    clear_scenes = markers.scenes(family, contrast=48, count=18)
    assert np.nanmedian([markers.corner_error(still_enhancer("slam"), family, *scene) for scene in clear_scenes]) < 0.3


def test_no_pixel_moves():
    """Any shift would go the other way in a frame that is enhanced upside down, and so would show twice here."""
    frame = murky(640, 480)
    upright = np.float32(grey(enhance(frame, "slam")))
    turned_back = np.float32(grey(cv2.flip(enhance(cv2.flip(frame, -1), "slam"), -1)))
    shift, _ = cv2.phaseCorrelate(upright, turned_back, cv2.createHanningWindow((640, 480), cv2.CV_32F))
    assert shift == pytest.approx((0, 0), abs=0.02)


def test_a_channel_of_pure_noise_is_left_out():
    flat_red = murky(320, 240).copy()
    flat_red[..., 2] = 40
    noisy_red = flat_red.copy()
    noisy_red[..., 2] = to_bytes(40 + 12 * np.random.RandomState(0).randn(240, 320))
    assert difference(enhance(noisy_red, "slam"), enhance(flat_red, "slam")).mean() < 3


def test_the_noise_in_open_water_stays_within_the_noise_limit():
    water = to_bytes(np.float32([120, 130, 30]) + 2 * np.random.RandomState(0).randn(240, 320, 3))
    assert enhance(water, "slam").std() < 6  # The default limit.
    assert enhance(water, "slam", noise_limit=2).std() < 2
