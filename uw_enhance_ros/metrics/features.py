"""How well a tracker can match two frames."""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, grey

_LEAST_MATCHES = 8  # A fundamental matrix fits any seven.


class Features(NamedTuple):
    points: Array
    descriptors: Array | None


def detect(frame: Array) -> Features:
    """Up to 1000 ORB features."""
    if min(frame.shape[:2]) < 64:  # ORB keeps 31 pixels from each edge.
        return Features(np.empty((0, 2), np.float32), None)
    keypoints, descriptors = cv2.ORB_create(1000).detectAndCompute(grey(frame), None)  # type: ignore[attr-defined]
    return Features(floats([k.pt for k in keypoints]), descriptors)


def verified_matches(first: Features, second: Features) -> Array:
    """(n, 2, 2) point pairs that pass a ratio test of 0.75 and a RANSAC fundamental matrix at 1.5 px."""
    none = np.empty((0, 2, 2), np.float32)
    if first.descriptors is None or second.descriptors is None or len(second.descriptors) < 2:
        return none
    candidates = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(first.descriptors, second.descriptors, k=2)
    good = [best for best, other in candidates if best.distance < 0.75 * other.distance]
    if len(good) < _LEAST_MATCHES:
        return none
    pairs = floats([(first.points[m.queryIdx], second.points[m.trainIdx]) for m in good])
    try:
        model, inliers = cv2.findFundamentalMat(pairs[:, 0], pairs[:, 1], cv2.FM_RANSAC, 1.5, 0.99)
    except cv2.error:  # Some versions assert on degenerate points.
        return none
    return none if model is None else pairs[inliers.ravel() > 0]
