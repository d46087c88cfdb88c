"""Conversion between BGR frames and the planar YUV (Y'CbCr) of video codecs.

FFmpeg could do this, but its fast conversion darkens a picture by more than a level, and its exact one takes longer
than enhancing does. A conversion matrix is float32 (3, 4): it multiplies the three input channels and a constant 1.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.


def encoding(kr: float, kb: float, *, full_range: bool) -> Array:
    """Return the matrix from B, G, R to Y, U, V, as ITU-R BT.601 and BT.709 define it.

    `kr` and `kb` are the weights of red and blue in luma. Limited range puts Y in 16..235, and U and V in 16..240.
    """
    luma = np.array([kb, 1 - kr - kb, kr])
    blue_difference = ([1, 0, 0] - luma) / (2 - 2 * kb)
    red_difference = ([0, 0, 1] - luma) / (2 - 2 * kr)
    spans = [255, 255, 255] if full_range else [219, 224, 224]
    offsets = [0, 128, 128] if full_range else [16, 128, 128]
    return floats(np.c_[np.array([luma, blue_difference, red_difference]) * np.c_[spans] / 255, offsets])


def inverse(matrix: Array) -> Array:
    """Return the matrix of the opposite conversion."""
    return floats(np.linalg.inv(np.vstack([matrix, [0, 0, 0, 1]]))[:3])


@kernel(lambda y, *_: np.empty((*y.shape, 3), np.uint8))
def from_yuv(y: Array, u: Array, v: Array, matrix: Array) -> Array:
    """Convert uint8 planes to a BGR frame. Subsampled `u` and `v` are upsampled by repeating their samples."""
    height, width = y.shape
    y_factor = math.ceil(height / u.shape[0])
    x_factor = math.ceil(width / u.shape[1])
    u, v = (plane.repeat(y_factor, 0).repeat(x_factor, 1)[:height, :width] for plane in (u, v))
    return cv2.transform(cv2.merge([y, u, v]), matrix)


def to_i420(frame: Array, matrix: Array) -> Array:
    """Convert a BGR frame with even sides to I420, as (3 h / 2, w): the Y plane, then U and V at half the size."""
    height, width = frame.shape[:2]
    return blocks_to_i420(frame.reshape(height // 2, 2, width // 2, 6), matrix).reshape(-1, width)


@kernel(lambda blocks, _matrix: np.empty((6, len(blocks), blocks.shape[2]), np.uint8))
def blocks_to_i420(blocks: Array, matrix: Array) -> Array:
    """Convert a frame, viewed as (h / 2, 2, w / 2, 6) blocks of 2 x 2 pixels, to I420 bytes of (6, h / 2, w / 2).

    These shapes let the C loop's signature check that the sides are even and that the result has the right size.
    """
    rows, _, columns, _ = blocks.shape
    frame = blocks.reshape(2 * rows, 2 * columns, 3)
    y = cv2.transform(frame, matrix)[..., 0]
    block_means = floats(cv2.resize(frame, (columns, rows), interpolation=cv2.INTER_AREA))
    u, v = (to_bytes(block_means @ row[:3] + row[3]) for row in matrix[1:])
    return np.concatenate([y, u, v], axis=None).reshape(6, rows, columns)
