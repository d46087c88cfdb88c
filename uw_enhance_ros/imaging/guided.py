"""The guided filter of He, Sun and Tang, with its coefficients found at reduced size."""

import functools
import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.maps import block_edges, filtered, reduced_shape
from uw_enhance_ros.kernels import kernel

_BLOCKS_PER_RADIUS = 8


def _four_maps(_guide: Array, _source: Array, rows: int, columns: int) -> Array:
    return np.empty((4, rows, columns), np.float32)


@kernel(_four_maps)
def block_moments(guide: Array, source: Array, rows: int, columns: int) -> Array:
    """Block means of I, p, I * I and I * p, for a uint8 guide I and an int16 source p."""
    y, x = block_edges(guide.shape[0], rows), block_edges(guide.shape[1], columns)
    i, p = floats(guide), floats(source)
    sums = [cv2.integral(v, sdepth=cv2.CV_64F)[y][:, x] for v in (i, p, i * i, i * p)]
    return floats(np.diff(np.diff(sums, axis=1), axis=2) / np.outer(np.diff(y), np.diff(x)))


def guided_coefficients(guide: Array, source: Array, radius: int, epsilon: float) -> Array:
    """A map (a, b) such that the filtered source is a * guide + b.

    The guide is uint8 and the source int16, both (h, w); `epsilon` is a variance of the guide on a scale of 0..1.
    """
    rows, columns = reduced_shape(guide.shape, radius // _BLOCKS_PER_RADIUS)
    across = _box((2 * radius + 1) * columns / guide.shape[1])
    down = _box((2 * radius + 1) * rows / guide.shape[0])
    i, p, ii, ip = filtered(block_moments(guide, source, rows, columns), across, down)
    a = (ip - i * p) / (np.maximum(ii - i * i, 0) + np.float32(epsilon * 255**2))
    return filtered(np.stack([a, p - a * i]), across, down)


@functools.lru_cache(maxsize=8)
def _box(width: float) -> Array:
    """A mean over `width` cells, where the outermost two may count in part."""
    reach = max(0, math.ceil(width / 2 - 0.5))
    weights = np.clip(width / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
    return floats(weights / weights.sum())
