"""Measures how well corners can be tracked by KLT optical flow, done as VINS-Fusion and OpenVINS do it.

A clip is cut into segments of ten steps. Corners are detected at the start of a segment and tracked to its end. The
trackers benchmark prints these measures, and the tests use them too.
"""

import functools
import itertools
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from helpers.measures import VideoEnhancer
from helpers.trials import Frames
from helpers.vehicle_measures import clip, played
from uw_enhance_ros.imaging.arrays import grey
from uw_enhance_ros.media.simulation.dive import FRAMES, RATE, Dive

FRAME_STEP = 3  # The tracker gets every third frame.
SEGMENT_STEPS = 10
_MAX_CORNERS = 300
_MIN_CORNER_QUALITY = 0.01  # A share of the strongest corner's response
_MIN_CORNER_DISTANCE_PX = 15
_MAX_ROUND_TRIP_ERROR_PX = 0.5  # Of a corner that is tracked forwards and then backwards
_MAX_EPIPOLAR_ERROR_PX = 1.0
_MIN_POINTS = 8  # For a fundamental matrix
_MAX_TRACK_ERROR_PX = 3.0  # A track is wrong if it ends further than this from the known motion.


def _track_segment(frames: Frames) -> np.ndarray:
    """Tracks corners through grey frames, and keeps those that are inliers of a RANSAC fundamental matrix.

    The result has shape (tracks, 2, 2): x and y in the first frame, and x and y in the last.
    """
    no_tracks = np.empty((0, 2, 2), np.float32)
    first = cv2.goodFeaturesToTrack(frames[0], _MAX_CORNERS, _MIN_CORNER_QUALITY, _MIN_CORNER_DISTANCE_PX)
    if first is None:
        return no_tracks
    current = first
    for before, after in itertools.pairwise(frames):
        forward, found_forward, _ = cv2.calcOpticalFlowPyrLK(before, after, current, None)
        backward, found_backward, _ = cv2.calcOpticalFlowPyrLK(after, before, forward, None)
        round_trip_error = np.linalg.norm(backward - current, axis=2).ravel()
        kept = (found_forward & found_backward).ravel().astype(bool) & (round_trip_error < _MAX_ROUND_TRIP_ERROR_PX)
        first = first[kept]
        current = forward[kept]
        if len(current) < _MIN_POINTS:
            return no_tracks
    _, inliers = cv2.findFundamentalMat(first, current, cv2.FM_RANSAC, _MAX_EPIPOLAR_ERROR_PX, 0.99)
    return no_tracks if inliers is None else np.hstack([first, current])[inliers.ravel() > 0]


def _track_segments(enhance: VideoEnhancer, frames: Frames, rate: float) -> list[np.ndarray]:
    """Returns the tracks of each segment. A segment starts on the frame on which the one before has ended."""
    results = [grey(result) for result in played(enhance, frames, rate)]
    starts = range(0, len(results) - SEGMENT_STEPS, SEGMENT_STEPS)
    return [_track_segment(results[start : start + SEGMENT_STEPS + 1]) for start in starts]


@functools.cache
def thinned(path: Path, count: int = 900) -> tuple[Frames, float]:
    """Returns every third of a clip's first `count` frames, and their frame rate in Hz."""
    frames, rate = clip(path, count)
    return frames[::FRAME_STEP], rate / FRAME_STEP


def klt(enhance: VideoEnhancer, frames: Frames, rate: float) -> float:
    """Returns the mean number of tracks that last through a segment."""
    return float(np.mean([len(tracks) for tracks in _track_segments(enhance, frames, rate)]))


class Course(NamedTuple):
    """The scores of visual odometry over the simulated dive."""

    tracks: float  # The mean number in a segment
    wrong: float  # The percentage of tracks that do not follow the known motion
    error: float  # The root mean square error of the position, in percent of the distance travelled


@functools.lru_cache(maxsize=1)
def _night_dive(turbidity: float, seed: int, count: int) -> tuple[Dive, Frames]:
    dive = Dive(turbidity=turbidity, seed=seed, lamp=True, snow=150)
    return dive, [dive.frame(index) for index in range(0, count + 1, FRAME_STEP)]


def course(enhance: VideoEnhancer, turbidity: float, seed: int, count: int = FRAMES) -> Course:
    """Runs odometry over `count` frames of a simulated dive, under a lamp and in marine snow.

    The camera's height and tilt are taken as known, so tracks can be projected onto the seabed. A similarity transform
    is fitted to each segment there, and the transforms are chained into a path.
    """
    dive, frames = _night_dive(turbidity, seed, count)
    # The true homographies from the image to the seabed, at the ends of the segments
    homographies = [dive.to_seabed(index) for index in range(0, count + 1, FRAME_STEP * SEGMENT_STEPS)]
    segments = _track_segments(enhance, frames, RATE / FRAME_STEP)
    wrong_count = 0
    poses = [np.eye(3)]
    for tracks, (before, after) in zip(segments, itertools.pairwise(homographies), strict=True):
        motion = np.eye(3)  # Without usable tracks, the camera is assumed to stand still.
        if len(tracks):
            expected_ends = cv2.perspectiveTransform(tracks[:, :1], np.linalg.inv(after) @ before)
            wrong_count += (np.linalg.norm(expected_ends - tracks[:, 1:], axis=2) > _MAX_TRACK_ERROR_PX).sum()
            on_seabed = cv2.perspectiveTransform(tracks, homographies[0])
            similarity, _ = cv2.estimateAffinePartial2D(on_seabed[:, 1].copy(), on_seabed[:, 0].copy())
            if similarity is not None:
                motion[:2] = similarity
        poses.append(poses[-1] @ motion)

    height, width = frames[0].shape[:2]
    image_centre = np.float64([[[width / 2, height / 2]]])
    true_path = np.vstack([cv2.perspectiveTransform(image_centre, homography)[0] for homography in homographies])
    estimated_path = np.vstack([cv2.perspectiveTransform(true_path[None, :1], pose)[0] for pose in poses])
    distance = np.linalg.norm(np.diff(true_path, axis=0), axis=1).sum()
    rms_error = np.sqrt(np.square(estimated_path - true_path).sum(axis=1).mean())
    track_count = sum(map(len, segments))
    return Course(track_count / len(segments), 100 * wrong_count / max(track_count, 1), 100 * rms_error / distance)
