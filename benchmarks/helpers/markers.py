"""Docking markers in real turbid frames. docs/trackers.md defines the measure, and tests use it too."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from helpers.measures import data
from helpers.vehicle_measures import Still, clip, clip_paths
from uw_enhance_ros.imaging.arrays import floats, grey, to_bytes

_CELL, _FINE = 16, 4  # Pixels of a printed cell; samples along each side of a frame's pixel
_TURBID = ("brackish_lamp", "fjord_lamp", "pipeline_haze", "submersible_seabed")


class Kind(NamedTuple):
    dictionary: str
    find: Callable[[np.ndarray], dict[int, np.ndarray]]  # From a grey frame, the corners by the marker's number


@functools.cache
def _aruco_detector():
    settings = cv2.aruco.DetectorParameters()
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    return cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50), settings)


def _find_aruco(frame: np.ndarray) -> dict[int, np.ndarray]:
    corners, numbers, _ = _aruco_detector().detectMarkers(frame)
    return {} if numbers is None else dict(zip(numbers.ravel().tolist(), (each[0] for each in corners), strict=True))


@functools.cache
def _apriltag_detector():
    import pyapriltags

    return pyapriltags.Detector(families="tag36h11")


def _find_apriltags(frame: np.ndarray) -> dict[int, np.ndarray]:
    """The library counts from a pixel's corner, and OpenCV from its centre."""
    return {tag.tag_id: tag.corners - 0.5 for tag in _apriltag_detector().detect(frame)}


KINDS = {"ArUco": Kind("DICT_4X4_50", _find_aruco), "AprilTag": Kind("DICT_APRILTAG_36h11", _find_apriltags)}


@functools.cache
def backgrounds() -> list[np.ndarray]:
    """At 640 pixels wide: the unpaired scenes, and frames of the turbid clips."""
    frames = [cv2.imread(str(path)) for path in sorted(data("unpaired").iterdir())]
    frames += [frame for path in clip_paths() if path.stem in _TURBID for frame in clip(path, 61)[0][::20]]
    return [cv2.resize(f, (640, round(640 * f.shape[0] / f.shape[1])), interpolation=cv2.INTER_AREA) for f in frames]


def laid_in(
    frame: np.ndarray, kind: Kind, number: int, contrast: float, chance: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """The frame with a plate in it, whose black and white are `contrast` levels apart; and the marker's corners."""
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, kind.dictionary))
    side = (dictionary.markerSize + 2) * _CELL
    plate = np.pad(cv2.aruco.generateImageMarker(dictionary, number, side), side // 5, constant_values=255)
    square = np.float32([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
    turn, size = chance.uniform(0, 2 * np.pi), chance.uniform(40, 110)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    middle = size + chance.rand(2) * (np.array(frame.shape[1::-1]) - 2 * size)
    corners = middle + size * (square + chance.uniform(-0.06, 0.06, (4, 2))) @ rotation

    to_frame = cv2.getPerspectiveTransform(square * side + (len(plate) - 1) / 2, floats((corners + 0.5) * _FINE - 0.5))
    layers = np.dstack([plate, np.full_like(plate, 255)])
    fine = cv2.warpPerspective(layers, to_frame, [_FINE * side for side in frame.shape[1::-1]])
    seen = floats(cv2.resize(fine, frame.shape[1::-1], interpolation=cv2.INTER_AREA)) / 255
    white, cover = cv2.split(cv2.GaussianBlur(seen, (0, 0), chance.uniform(0.7, 1.5)))
    # The plate hides the scene behind it, but not the lit water before it.
    veil = cv2.resize(cv2.GaussianBlur(floats(frame[::4, ::4]), (0, 0), 10), frame.shape[1::-1])
    marked = frame + cover[..., None] * (veil - frame) + (contrast * (white - cover / 2))[..., None]
    return to_bytes(marked + chance.uniform(1, 4) * chance.randn(*frame.shape)), corners


def scenes(kind: Kind, contrast: float, count: int) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
    """Frame, number and corners. They differ only in contrast from one call to the next."""
    for n in range(count):
        background = backgrounds()[7 * n % len(backgrounds())]
        frame, corners = laid_in(background, kind, n % 50, contrast, np.random.RandomState(n))
        yield frame, n % 50, corners


def corner_error(enhance: Still, kind: Kind, frame: np.ndarray, number: int, corners: np.ndarray) -> float:
    """The mean distance of the corners from their true places, in pixels; NaN if the marker was not found."""
    found = kind.find(grey(enhance(frame))).get(number)
    error = np.inf if found is None else np.linalg.norm(found[:, None] - corners, axis=2).min(0).mean()
    return float(error) if error < 10 else np.nan
