"""Draws faint ArUco and AprilTag docking markers into real turbid frames, and measures how well they are detected.

The trackers benchmark prints the results, and the tests use them too.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from helpers.footage import data_path
from helpers.measures import StillEnhancer
from helpers.vehicle_measures import MAX_WIDTH, clip, clip_paths
from uw_enhance_ros.imaging.arrays import floats, grey, to_bytes

_CELL_PX = 16  # The side of one black or white cell of the marker, before it is warped into the frame
_SUPERSAMPLING = 4  # Samples along each side of a frame's pixel
_MARKER_IDS = 50  # As many as the smaller dictionary has
_MAX_CORNER_ERROR_PX = 10  # A detection that is further off counts as none.
_TURBID_CLIPS = ("brackish_lamp", "fjord_lamp", "pipeline_haze", "submersible_seabed")


class MarkerFamily(NamedTuple):
    dictionary: str  # The name of a constant in cv2.aruco
    detect: Callable[[np.ndarray], dict[int, np.ndarray]]  # Takes a grey frame, and gives the corners by marker ID


class MarkerScene(NamedTuple):
    frame: np.ndarray
    marker_id: int
    corners: np.ndarray  # (4, 2): the true x and y of each corner, in pixels


@functools.cache
def _aruco_detector():
    settings = cv2.aruco.DetectorParameters()
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    return cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50), settings)


def _detect_aruco(frame: np.ndarray) -> dict[int, np.ndarray]:
    corners, ids, _ = _aruco_detector().detectMarkers(frame)
    return {} if ids is None else dict(zip(ids.ravel().tolist(), (each[0] for each in corners), strict=True))


@functools.cache
def _apriltag_detector():
    import pyapriltags  # The tests, which use only ArUco, run without it.

    return pyapriltags.Detector(families="tag36h11")


def _detect_apriltags(frame: np.ndarray) -> dict[int, np.ndarray]:
    # This library's coordinates start at a pixel's corner, and OpenCV's at its centre.
    return {tag.tag_id: tag.corners - 0.5 for tag in _apriltag_detector().detect(frame)}


KINDS = {
    "ArUco": MarkerFamily("DICT_4X4_50", _detect_aruco),
    "AprilTag": MarkerFamily("DICT_APRILTAG_36h11", _detect_apriltags),
}


@functools.cache
def _backgrounds() -> list[np.ndarray]:
    """Returns the unpaired scenes and four frames of each turbid clip, all resized to the same width."""
    frames = [cv2.imread(str(path)) for path in sorted(data_path("unpaired").iterdir())]
    for path in clip_paths():
        if path.stem in _TURBID_CLIPS:
            clip_frames, _ = clip(path, 61)
            frames += clip_frames[::20]
    heights = (round(MAX_WIDTH * frame.shape[0] / frame.shape[1]) for frame in frames)
    return [
        cv2.resize(frame, (MAX_WIDTH, height), interpolation=cv2.INTER_AREA)
        for frame, height in zip(frames, heights, strict=True)
    ]


def _draw_marker(
    frame: np.ndarray, family: MarkerFamily, marker_id: int, contrast: float, rng: np.random.RandomState
) -> MarkerScene:
    """Draws a white plate with a marker, with a random place, size, rotation, tilt, blur and noise.

    Its black and white are `contrast` levels apart.
    """
    height, width = frame.shape[:2]
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, family.dictionary))
    side = (dictionary.markerSize + 2) * _CELL_PX  # With the black border
    plate = np.pad(cv2.aruco.generateImageMarker(dictionary, marker_id, side), side // 5, constant_values=255)
    unit_square = np.float32([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
    plate_corners = unit_square * side + (len(plate) - 1) / 2

    angle = rng.uniform(0, 2 * np.pi)
    size_px = rng.uniform(40, 110)
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    centre = size_px + rng.rand(2) * (np.array([width, height]) - 2 * size_px)
    tilted_square = unit_square + rng.uniform(-0.06, 0.06, (4, 2))
    corners = centre + size_px * tilted_square @ rotation

    # The plate is warped together with its opacity, supersampled, and then blurred as the water would blur it.
    homography = cv2.getPerspectiveTransform(plate_corners, floats((corners + 0.5) * _SUPERSAMPLING - 0.5))
    layers = np.dstack([plate, np.full_like(plate, 255)])
    supersampled = cv2.warpPerspective(layers, homography, (_SUPERSAMPLING * width, _SUPERSAMPLING * height))
    warped = floats(cv2.resize(supersampled, (width, height), interpolation=cv2.INTER_AREA)) / 255
    whiteness, opacity = cv2.split(cv2.GaussianBlur(warped, (0, 0), rng.uniform(0.7, 1.5)))
    # The plate hides the scene behind it, but not the lit water in front of it.
    backscatter = cv2.resize(cv2.GaussianBlur(floats(frame[::4, ::4]), (0, 0), 10), (width, height))
    marked = frame + opacity[..., None] * (backscatter - frame) + (contrast * (whiteness - opacity / 2))[..., None]
    noise = rng.uniform(1, 4) * rng.randn(*frame.shape)
    return MarkerScene(to_bytes(marked + noise), marker_id, corners)


def scenes(family: MarkerFamily, contrast: float, count: int) -> Iterator[MarkerScene]:
    """Yields frames with one marker each. Calls with different contrasts give otherwise equal scenes."""
    backgrounds = _backgrounds()
    for number in range(count):
        background = backgrounds[7 * number % len(backgrounds)]  # The stride gives even a small count varied scenes.
        yield _draw_marker(background, family, number % _MARKER_IDS, contrast, np.random.RandomState(number))


def corner_error(
    enhance: StillEnhancer, family: MarkerFamily, frame: np.ndarray, marker_id: int, corners: np.ndarray
) -> float:
    """Returns the mean distance in pixels from each true corner to the nearest detected one, or NaN if undetected."""
    detected = family.detect(grey(enhance(frame))).get(marker_id)
    if detected is None:
        return np.nan
    error = np.linalg.norm(detected[:, None] - corners, axis=2).min(axis=0).mean()
    return float(error) if error < _MAX_CORNER_ERROR_PX else np.nan
