"""Measures how well the overlapping frames of a survey agree, and pastes them into a mosaic. The tests use this too.

A `step` is the (3, 3) transform from the pixels of one frame to those of the frame before it.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from helpers.trials import Frames
from uw_enhance_ros.imaging.arrays import bgr, floats, grey, to_bytes
from uw_enhance_ros.media.simulation.survey import Survey

BRIGHTNESS_SIGMA = 6  # Pixels: the blur behind which brightness is compared
OVERLAP_MARGIN = 7  # Pixels at the edge of an overlap that are left out
PATTERN_SIGMA = 8
DETAIL_SIGMAS = 1.5, 5
COLOUR_SIGMA = 1 / 200  # Of the frame's width: the blur behind which colours are compared


class Agreement(NamedTuple):
    mismatch_percent: float  # The mean difference of brightness between neighbouring frames at the same place
    pattern: float  # The 98th over the 2nd percentile of the mean frame: what is left of the lamp
    seam: float  # The mismatch in levels over the contrast of fine detail, so that flattening gains nothing


def blurred(frame: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(floats(frame), (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def register(frames: Frames) -> list[np.ndarray]:
    """Returns the similarity between each two neighbours, from SIFT matches in the frames without their shading."""
    sift = cv2.SIFT_create(nfeatures=2500)
    textures = (to_bytes(128 + 400 * (each / (blurred(each, 12) + 1) - 1)) for each in map(grey, frames))
    steps = []
    for earlier, later in itertools.pairwise(sift.detectAndCompute(texture, None) for texture in textures):
        candidates = cv2.BFMatcher().knnMatch(later[1], earlier[1], k=2)
        matches = [best for best, second in candidates if best.distance < 0.8 * second.distance]
        sources = floats([later[0][match.queryIdx].pt for match in matches])
        targets = floats([earlier[0][match.trainIdx].pt for match in matches])
        steps.append(np.vstack([cv2.estimateAffinePartial2D(sources, targets, ransacReprojThreshold=5)[0], [0, 0, 1]]))
    return steps


def true_steps(survey: Survey, indices: Sequence[float]) -> list[np.ndarray]:
    return [np.linalg.inv(survey.to_seabed(a)) @ survey.to_seabed(b) for a, b in itertools.pairwise(indices)]


def _overlaps(images: Frames, steps: Sequence[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns the pixels of each two neighbours at the places that both show."""
    height, width = images[0].shape[:2]
    pairs = []
    for (earlier, later), step in zip(itertools.pairwise(images), steps, strict=True):
        covered = cv2.warpAffine(np.ones((height, width), np.uint8), step[:2], (width, height))
        inside = cv2.erode(covered, np.ones((2 * OVERLAP_MARGIN + 1,) * 2, np.uint8)) > 0
        pairs.append((earlier[inside], cv2.warpAffine(later, step[:2], (width, height))[inside]))
    return pairs


def agreement(frames: Frames, steps: Sequence[np.ndarray]) -> Agreement:
    frames = list(map(grey, frames))
    pairs = _overlaps([blurred(frame, BRIGHTNESS_SIGMA) for frame in frames], steps)
    differences = np.array([np.abs(first - second).mean() for first, second in pairs])
    levels = np.array([(first + second).mean() / 2 for first, second in pairs])
    low, high = np.percentile(blurred(np.mean(frames, 0), PATTERN_SIGMA), [2, 98])
    detail = np.mean([np.subtract(*(blurred(frame, sigma) for sigma in DETAIL_SIGMAS)).std() for frame in frames])
    return Agreement(100 * np.mean(differences / levels), high / low, differences.mean() / detail)


def _lab(frame: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(blurred(frame, COLOUR_SIGMA * frame.shape[1]) / 255, cv2.COLOR_BGR2Lab)


def colour_differences(frames: Frames, steps: Sequence[np.ndarray]) -> list[float]:
    """Returns the mean CIE76 colour difference in each overlap."""
    pairs = _overlaps(list(map(_lab, frames)), steps)
    return [float(np.linalg.norm(first - second, axis=1).mean()) for first, second in pairs]


def rock_over_sand(frames: Frames, rock: Frames) -> float:
    """Returns the mean level of the outcrops over that of the rest. `rock` has `Survey.rock` of each frame."""
    levels, outcrops = np.array(list(map(grey, frames))), np.array(rock)
    return float(levels[outcrops == 1].mean() / levels[outcrops == 0].mean())


def paste(frames: Frames, steps: Sequence[np.ndarray], scale: float) -> np.ndarray:
    """Returns a BGR mosaic in which each frame covers the earlier ones. Nothing is blended, so every seam shows."""
    height, width = frames[0].shape[:2]
    poses = list(itertools.accumulate(steps, np.matmul, initial=np.diag([scale, scale, 1.0])))
    corners = np.hstack([pose[:2] @ [[0, width, 0, width], [0, 0, height, height], [1, 1, 1, 1]] for pose in poses])
    size = tuple(np.ceil(np.ptp(corners, axis=1)).astype(int).tolist())
    mosaic = np.zeros((size[1], size[0], 3), np.uint8)
    for frame, pose in zip(frames, poses, strict=True):
        transform = pose[:2] - np.c_[np.zeros((2, 2)), corners.min(1)]
        smooth = cv2.GaussianBlur(bgr(frame), (0, 0), 0.4 / scale)
        cv2.warpAffine(smooth, transform, size, mosaic, borderMode=cv2.BORDER_TRANSPARENT)
    return mosaic
