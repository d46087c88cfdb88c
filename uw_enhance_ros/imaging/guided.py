"""The guided filter, with its coefficients computed at low resolution. The dehazing methods refine their maps with it.

K. He, J. Sun and X. Tang, "Guided image filtering", IEEE Transactions on Pattern Analysis and Machine Intelligence
35(6), pp. 1397-1409, 2013.
"""

import functools
import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.maps import block_edges, reduced_shape, separable_filter
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

_BLOCKS_PER_RADIUS = 8  # The coefficients are computed on blocks, of which the window's radius spans about this many.


def guided_coefficients(guide: Array, source: Array, radius: int, epsilon: float) -> Array:
    """Return low-resolution (2, m, n) coefficients a and b, such that the filtered source is a * guide + b.

    The guide I is uint8 and the source p is int16, both (h, w). In each window of `radius` pixels,
    a = cov(I, p) / (var(I) + epsilon) and b = mean(p) - a mean(I); both are then averaged over the same window.
    `epsilon` is a variance of the guide on a scale of 0..1.
    """
    rows, columns = reduced_shape(guide.shape, radius // _BLOCKS_PER_RADIUS)
    x_taps = _box_taps((2 * radius + 1) * columns / guide.shape[1])
    y_taps = _box_taps((2 * radius + 1) * rows / guide.shape[0])
    mean_i, mean_p, mean_ii, mean_ip = separable_filter(block_moments(guide, source, rows, columns), x_taps, y_taps)
    variance = np.maximum(mean_ii - mean_i * mean_i, 0)
    a = (mean_ip - mean_i * mean_p) / (variance + np.float32(epsilon * 255**2))
    return separable_filter(np.stack([a, mean_p - a * mean_i]), x_taps, y_taps)


@kernel(lambda _guide, _source, rows, columns: np.empty((4, rows, columns), np.float32))
def block_moments(guide: Array, source: Array, rows: int, columns: int) -> Array:
    """Return the (4, rows, columns) block means of I, p, I * I and I * p, for the guide I and the source p."""
    y_edges = block_edges(guide.shape[0], rows)
    x_edges = block_edges(guide.shape[1], columns)
    i, p = floats(guide), floats(source)
    integrals = [cv2.integral(plane, sdepth=cv2.CV_64F)[y_edges][:, x_edges] for plane in (i, p, i * i, i * p)]
    sums = np.diff(np.diff(integrals, axis=1), axis=2)
    return floats(sums / np.outer(np.diff(y_edges), np.diff(x_edges)))


@functools.lru_cache(maxsize=8)
def _box_taps(width: float) -> Array:
    """Return the taps of a box filter of fractional `width`, whose two outermost taps count in part."""
    radius = max(0, math.ceil(width / 2 - 0.5))
    weights = np.clip(width / 2 + 0.5 - np.abs(np.arange(-radius, radius + 1)), 0, 1)
    return floats(weights / weights.sum())
