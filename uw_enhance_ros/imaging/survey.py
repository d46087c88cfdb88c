"""Measures a scene in spite of overlays, marine snow and sensor noise."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, floats, grey
from uw_enhance_ros.imaging.overlays import overlays
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.temporal.scene import STALE, THUMBNAIL_PIXELS, Scene

_SPECK = 0.5  # A pixel this share of the scene's range from its surroundings is text or snow.
_NOISE_PIXELS = 1024
# Immerkaer's mask, which cancels shading and straight edges. Unit noise gives a deviation of 6.
_NOISE_MASK = floats([1, -2, 1, -2, 4, -2, 1, -2, 1]) / 6
_LOWER_HALF_MEAN = 0.3247  # Of the absolute value of a unit normal.
_ROUNDING = 0.3


class Survey(NamedTuple):
    thumbnail: Array  # BGR, with text and snow painted out
    inside: Array | None  # A uint8 mask of what belongs to the scene, unless all of it does
    smooth: Array  # The thumbnail's grey, without its texture

    @property
    def relief(self) -> Array:
        """How far `smooth` departs from its surroundings."""
        return cv2.absdiff(self.smooth, cv2.blur(self.smooth, (7, 7)))


def survey(frame: Array, scene: Scene) -> Survey:
    return survey_inside(frame, scene, clear_of_overlays(frame, scene))


def clear_of_overlays(frame: Array, scene: Scene) -> Array | None:
    """`Survey.inside`. Overlays stay where they are, so they are looked for less often."""

    def search() -> Array | None:
        foreign = overlays(surroundings(at_least_two_pixels(scene.sample(frame, THUMBNAIL_PIXELS))))
        return None if foreign is None else ~foreign

    return scene.cached("overlays", search, 2 * STALE)


def survey_inside(frame: Array, scene: Scene, inside: Array | None) -> Survey:
    thumbnail = at_least_two_pixels(scene.sample(frame, THUMBNAIL_PIXELS))
    smooth = grey(around := surroundings(thumbnail))
    low, high = cv2.minMaxLoc(smooth, inside)[:2]
    return Survey(without_specks(thumbnail, around, int(_SPECK * (high - low))), inside, smooth)


@kernel()
def surroundings(thumbnail: Array) -> Array:
    return cv2.medianBlur(thumbnail, 5)


@kernel()
def without_specks(thumbnail: Array, around: Array, limit: int) -> Array:
    """A pixel that is more than `limit` from what is `around` it takes that colour."""
    calm = cv2.inRange(cv2.absdiff(thumbnail, around), (0,) * 3, (limit,) * 3)
    return cv2.copyTo(thumbnail, calm, around.copy())


def structure(seen: Survey) -> float:
    """Levels of shape in the scene: the root mean square of its Laplacian at a coarse scale.

    Open water has none, however it is shaded.
    """
    tones, inside = seen.smooth, seen.inside
    rows, columns = (side // 4 for side in tones.shape)
    if min(rows, columns) < 3:
        return float(tones.std())
    coarse = cv2.resize(floats(tones[: 4 * rows, : 4 * columns]), (columns, rows), interpolation=cv2.INTER_AREA)
    curvature = cv2.Laplacian(coarse, -1)[1:-1, 1:-1]
    if inside is not None:
        curvature = curvature[cv2.erode(inside, np.ones((13, 13), np.uint8))[6::4, 6::4][: rows - 2, : columns - 2] > 0]
    return math.sqrt(float(np.square(curvature).sum()) / max(curvature.size, 1))


def noise_levels(frame: Array, scene: Scene, inside: Array | None) -> Array:
    """Each channel's noise deviation in levels, from the calmer half of a sample of what is `inside`."""
    patches = scene.neighbourhoods(frame, _NOISE_PIXELS)
    responses = np.abs(np.einsum("i,ij->j", _NOISE_MASK, floats(patches).reshape(9, -1))).reshape(-1, 3).T
    if inside is not None:
        clear = cv2.resize(inside, patches.shape[2:0:-1], interpolation=cv2.INTER_NEAREST).ravel()
        responses = responses.compress(clear, 1) if clear.any() else responses
    calm = np.sort(responses)[:, : responses.shape[1] // 2 + 1]
    return np.maximum(calm.mean(1) / _LOWER_HALF_MEAN, _ROUNDING)


def limits(values: Array, tail: float) -> Array:
    """(2, k): for each row of `values`, the points that leave `tail` of it below and above."""
    rank = int(tail * values.shape[1])
    return np.array([np.partition(values, k)[:, k] for k in (rank, values.shape[1] - 1 - rank)])
