"""KLT tracks, as VINS-Fusion and OpenVINS make them. docs/trackers.md defines the measures, and tests use them too."""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from helpers.measures import Process
from helpers.trials import Frames
from helpers.vehicle_measures import clip, played
from uw_enhance_ros.imaging.arrays import grey
from uw_enhance_ros.media.simulation.dive import FRAMES, RATE, Dive

EVERY, STEPS = 3, 10
_WRONG = 3.0  # Pixels from the known motion


def followed(frames: Frames) -> np.ndarray:
    """(n, 2, 2): the first and the last place of each corner that holds through all the grey frames."""
    start = now = cv2.goodFeaturesToTrack(frames[0], 300, 0.01, 15)
    for before, after in itertools.pairwise(frames):
        if now is None or len(now) < 8:
            break
        ahead, found, _ = cv2.calcOpticalFlowPyrLK(before, after, now, None)
        back, found_back, _ = cv2.calcOpticalFlowPyrLK(after, before, ahead, None)
        held = (found & found_back).ravel().astype(bool) & (np.linalg.norm(back - now, axis=2).ravel() < 0.5)
        start, now = start[held], ahead[held]
    inliers = None if now is None or len(now) < 8 else cv2.findFundamentalMat(start, now, cv2.FM_RANSAC, 1.0, 0.99)[1]
    return np.empty((0, 2, 2), np.float32) if inliers is None else np.hstack([start, now])[inliers.ravel() > 0]


def stretches(process: Process, frames: Frames, rate: float) -> Iterator[np.ndarray]:
    """The tracks of each ten steps. One stretch starts where the last has ended."""
    results = list(map(grey, played(process, frames, rate)))
    return (followed(results[first : first + STEPS + 1]) for first in range(0, len(results) - STEPS, STEPS))


@functools.cache
def thinned(path: Path, count: int = 900) -> tuple[Frames, float]:
    frames, rate = clip(path, count)
    return frames[::EVERY], rate / EVERY


def klt(process: Process, frames: Frames, rate: float) -> float:
    return float(np.mean([len(found) for found in stretches(process, frames, rate)]))


class Course(NamedTuple):
    tracks: float
    wrong: float  # In percent of them
    error: float  # In percent of the way


@functools.lru_cache(maxsize=1)
def _night_dive(turbidity: float, seed: int, count: int) -> tuple[Dive, Frames]:
    dive = Dive(turbidity=turbidity, seed=seed, lamp=True, snow=150)
    return dive, [dive.frame(index) for index in range(0, count + 1, EVERY)]


def course(process: Process, turbidity: float, seed: int, count: int = FRAMES) -> Course:
    """Odometry over the simulated dive, by one who knows the camera's height and tilt."""
    dive, frames = _night_dive(turbidity, seed, count)
    views = [dive.to_seabed(index) for index in range(0, count + 1, EVERY * STEPS)]
    found, wrong, poses = list(stretches(process, frames, RATE / EVERY)), 0, [np.eye(3)]
    for tracks, (before, after) in zip(found, itertools.pairwise(views), strict=True):
        step = None
        if len(tracks):
            expected = cv2.perspectiveTransform(tracks[:, :1], np.linalg.inv(after) @ before)
            wrong += (np.linalg.norm(expected - tracks[:, 1:], axis=2) > _WRONG).sum()
            ground = cv2.perspectiveTransform(tracks, views[0])
            step = cv2.estimateAffinePartial2D(ground[:, 1].copy(), ground[:, 0].copy())[0]
        poses.append(poses[-1] @ np.vstack([np.eye(2, 3) if step is None else step, [0, 0, 1]]))

    middle = np.float64([[frames[0].shape[1::-1]]]) / 2
    true = np.vstack([cv2.perspectiveTransform(middle, view)[0] for view in views])
    reckoned = np.vstack([cv2.perspectiveTransform(true[None, :1], pose)[0] for pose in poses])
    way, total = np.linalg.norm(np.diff(true, axis=0), axis=1).sum(), sum(map(len, found))
    error = np.sqrt(np.square(reckoned - true).sum(1).mean())
    return Course(total / len(found), 100 * wrong / max(total, 1), 100 * error / way)
