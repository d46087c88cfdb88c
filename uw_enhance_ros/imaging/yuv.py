"""Between BGR and the planes of video.

FFmpeg's quick conversion darkens a picture by over a level, and its exact one takes longer than enhancing does.
"""

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.kernels import kernel


def encoding(red: float, blue: float, *, full_range: bool) -> Array:
    """The (3, 4) affine map from B, G, R to Y, U, V, for these shares of red and blue in luma."""
    luma = np.array([blue, 1 - red - blue, red])
    rows = np.array([luma, ([1, 0, 0] - luma) / (2 - 2 * blue), ([0, 0, 1] - luma) / (2 - 2 * red)])
    spans, zeros = ([255, 255, 255], [0, 128, 128]) if full_range else ([219, 224, 224], [16, 128, 128])
    return floats(np.c_[rows * np.c_[spans] / 255, zeros])


def inverse(matrix: Array) -> Array:
    return floats(np.linalg.inv(np.vstack([matrix, [0, 0, 0, 1]]))[:3])


@kernel(lambda y, *_: np.empty((*y.shape, 3), np.uint8))
def from_yuv(y: Array, u: Array, v: Array, matrix: Array) -> Array:
    """A BGR frame. Each sample of the smaller planes `u` and `v` serves a block of whole pixels."""
    down, across = (-(-side // part) for side, part in zip(y.shape, u.shape, strict=True))
    u, v = (plane.repeat(down, 0).repeat(across, 1)[: y.shape[0], : y.shape[1]] for plane in (u, v))
    return cv2.transform(cv2.merge([y, u, v]), matrix)


def to_i420(frame: Array, matrix: Array) -> Array:
    """A BGR frame with even sides as (3 h / 2, w): the Y plane, then U and V at half the size."""
    height, width = frame.shape[:2]
    return yuv_planes(frame.reshape(height // 2, 2, width // 2, 6), matrix).reshape(-1, width)


@kernel(lambda blocks, _: np.empty((6, len(blocks), blocks.shape[2]), np.uint8))
def yuv_planes(blocks: Array, matrix: Array) -> Array:
    rows, _, columns, _ = blocks.shape
    frame = blocks.reshape(2 * rows, 2 * columns, 3)
    half = floats(cv2.resize(frame, (columns, rows), interpolation=cv2.INTER_AREA))
    planes = cv2.transform(frame, matrix)[..., 0], *(to_bytes(half @ row[:3] + row[3]) for row in matrix[1:])
    return np.concatenate(planes, axis=None).reshape(6, rows, columns)
