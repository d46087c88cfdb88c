"""ORB feature matches between two frames, as a measure of how well a visual SLAM system could track them."""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, grey

_MAX_FEATURES = 1000
_MIN_SIDE = 64  # Pixels. ORB keeps 31 pixels away from each edge.
_MAX_DISTANCE_RATIO = 0.75  # Lowe's ratio test: the best match's distance over the second best's.
_MIN_MATCHES = 8  # A fundamental matrix fits any seven.
_RANSAC_THRESHOLD = 1.5  # Pixels from the epipolar line.
_RANSAC_CONFIDENCE = 0.99


class Features(NamedTuple):
    points: Array  # float32 (n, 2): x and y in pixels.
    descriptors: Array | None  # uint8 (n, 32), or None if there are no points.


def detect(frame: Array) -> Features:
    """Return up to 1000 ORB features of a BGR or mono frame."""
    if min(frame.shape[:2]) < _MIN_SIDE:
        return Features(np.empty((0, 2), np.float32), None)
    detector = cv2.ORB_create(_MAX_FEATURES)  # type: ignore[attr-defined]
    keypoints, descriptors = detector.detectAndCompute(grey(frame), None)
    return Features(floats([keypoint.pt for keypoint in keypoints]), descriptors)


def verified_matches(first: Features, second: Features) -> Array:
    """Return the matches that pass the ratio test and fit one fundamental matrix, as (n, 2 frames, x and y)."""
    no_matches = np.empty((0, 2, 2), np.float32)
    if first.descriptors is None or second.descriptors is None or len(second.descriptors) < 2:
        return no_matches
    candidates = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(first.descriptors, second.descriptors, k=2)
    matches = [best for best, runner_up in candidates if best.distance < _MAX_DISTANCE_RATIO * runner_up.distance]
    if len(matches) < _MIN_MATCHES:
        return no_matches
    pairs = floats([(first.points[match.queryIdx], second.points[match.trainIdx]) for match in matches])
    try:
        matrix, is_inlier = cv2.findFundamentalMat(
            pairs[:, 0], pairs[:, 1], cv2.FM_RANSAC, _RANSAC_THRESHOLD, _RANSAC_CONFIDENCE
        )
    except cv2.error:  # Some versions of OpenCV fail an assertion on degenerate points.
        return no_matches
    return no_matches if matrix is None else pairs[is_inlier.ravel() > 0]
