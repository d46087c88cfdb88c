"""Measures a scene in spite of burnt-in text, black borders, marine snow and sensor noise."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, grey, planes
from uw_enhance_ros.imaging.scene import THUMBNAIL_PIXELS, Scene

_SPECK = 0.5  # A pixel this share of the scene's range from its surroundings is text or snow.
_BLACK, _NEAR_BLACK = 20, 32  # Video black is 16.
_LEAST_PORT = 0.05  # Less black than this share, outside bars, may as well be a shadow.
_NOISE_PIXELS = 1024
# Immerkaer's mask, which cancels shading and straight edges. Unit noise gives a deviation of 6.
_NOISE_MASK = floats([1, -2, 1, -2, 4, -2, 1, -2, 1]) / 6
_LOWER_HALF_MEAN = 0.3247  # Of the absolute value of a unit normal.
_ROUNDING = 0.3


class Survey(NamedTuple):
    colours: Array  # float32 (3, n), 0..1: colours that belong to the scene
    structure: float  # Levels of shape in it. Open water has none, however it is shaded.


def survey(frame: Array, scene: Scene) -> Survey:
    thumbnail = scene.sample(frame, THUMBNAIL_PIXELS)
    around = cv2.medianBlur(thumbnail, 5)
    inside, tones = _inside_borders(around), grey(around)
    low, high = cv2.minMaxLoc(tones, inside)[:2]
    calm = cv2.inRange(cv2.absdiff(thumbnail, around), (0,) * 3, (int(_SPECK * (high - low)),) * 3)
    colours = planes(cv2.copyTo(thumbnail, calm, around)).reshape(3, -1) * np.float32(1 / 255)
    return Survey(colours if inside is None else colours.compress(inside.ravel(), 1), _structure(tones, inside))


def _inside_borders(thumbnail: Array) -> Array | None:
    """A mask, if there are black bars or a round port. Unlike dark water, nothing fades into those."""
    black = cv2.inRange(thumbnail, (0,) * 3, (_BLACK,) * 3) > 0
    if not black.any():
        return None
    bars = (black.mean(1) > 0.9)[:, None] | (black.mean(0) > 0.9)
    border = black | bars if (black & ~bars).mean() > _LEAST_PORT else bars
    inside = 1 - cv2.dilate(border.view(np.uint8), np.ones((3, 3), np.uint8))
    fading = np.count_nonzero(cv2.inRange(thumbnail, (0,) * 3, (_NEAR_BLACK,) * 3)[(inside > 0) & ~black])
    return inside if fading < np.count_nonzero(border) / 2 and inside.mean() > 0.1 else None


def _structure(tones: Array, inside: Array | None) -> float:
    """The root mean square of the Laplacian at a coarse scale."""
    rows, columns = (side // 4 for side in tones.shape)
    if min(rows, columns) < 3:
        return float(tones.std())
    coarse = cv2.resize(floats(tones[: 4 * rows, : 4 * columns]), (columns, rows), interpolation=cv2.INTER_AREA)
    curvature = cv2.Laplacian(coarse, -1)[1:-1, 1:-1]
    if inside is not None:
        curvature = curvature[cv2.erode(inside, np.ones((13, 13), np.uint8))[6::4, 6::4][: rows - 2, : columns - 2] > 0]
    return math.sqrt(float(np.square(curvature).sum()) / max(curvature.size, 1))


def noise_levels(frame: Array, scene: Scene) -> Array:
    """Each channel's noise deviation in levels, from the calmer half of a sample."""
    patches = floats(scene.neighbourhoods(frame, _NOISE_PIXELS)).reshape(9, -1)
    responses = np.abs(np.einsum("i,ij->j", _NOISE_MASK, patches)).reshape(-1, 3).T
    calm = np.sort(responses)[:, : responses.shape[1] // 2 + 1]
    return np.maximum(calm.mean(1) / _LOWER_HALF_MEAN, _ROUNDING)


def limits(values: Array, tail: float) -> Array:
    """(2, k): for each row of `values`, the points that leave `tail` of it below and above."""
    rank = int(tail * values.shape[1])
    return np.array([np.partition(values, k)[:, k] for k in (rank, values.shape[1] - 1 - rank)])
