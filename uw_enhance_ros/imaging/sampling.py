"""Stratified sampling of a frame's region of interest, so that a statistic costs the same at any resolution.

A sample takes one pixel from each cell of a grid, and is itself a small image. It serves for means and percentiles,
but not for modes or extremes.

The indices depend only on the frame's size, the region and the sample's size. They are kept in bounded LRU caches that
all enhancers of a process share, and that are never cleared.
"""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.maps import MAX_REMAP_SIDE
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

Roi = tuple[float, float, float, float]
"""A region of interest: (x, y, width, height), as fractions of the frame's sides."""

FULL_FRAME: Roi = (0.0, 0.0, 1.0, 1.0)
SAMPLE_PIXELS = 1 << 15  # The default size of a sample.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # Its multiples, modulo 1, are a low-discrepancy sequence.


class _Coordinates(NamedTuple):
    """The centres of the sampled pixels, each float32 (m, n), in pixels from the frame's top left corner."""

    y: Array
    x: Array


def roi_slices(shape: tuple[int, ...], roi: Roi) -> tuple[slice, slice]:
    """Return the rows and the columns that `roi` covers in an image of `shape`. There is at least one of each."""
    x, y, width, height = roi
    return _slice(y, height, shape[0]), _slice(x, width, shape[1])


def sample(image: Array, roi: Roi = FULL_FRAME, pixels: int = SAMPLE_PIXELS) -> Array:
    """Return about `pixels` pixels from the `roi` of a uint8 image, as an image of the same proportions."""
    return take(image, cached_sample_index(image.shape[:2], roi, pixels))


def sample_maps(maps: Array, shape: tuple[int, ...], roi: Roi) -> Array:
    """Interpolate low-resolution (k, m, n) `maps` of a frame of `shape` at the pixels of its default `sample`."""
    centres = _sample_centres(shape[:2], roi)
    x = centres.x * (maps.shape[2] / shape[1]) - 0.5
    y = centres.y * (maps.shape[1] / shape[0]) - 0.5
    return np.stack([cv2.remap(plane, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE) for plane in maps])


def neighbourhoods(image: Array, roi: Roi, pixels: int, spacing: int = 1) -> Array:
    """Return 3 x 3 pixels, `spacing` apart, around each pixel of a `sample`, as nine samples in row-major order."""
    return take(image, _neighbourhood_index(image.shape[:2], roi, pixels, spacing))


def sample_index(shape: tuple[int, int], roi: Roi, pixels: int) -> Array:
    """Return the row-major indices of a sample's pixels, as uint32 (m, n).

    The pixel's position within its cell varies from cell to cell, so that every row and column of the frame is
    represented. A regular grid would either miss a border or a line of text, or count it many times over.
    """
    rows, columns = roi_slices(shape, roi)
    height = rows.stop - rows.start
    width = columns.stop - columns.start
    cell_side = max(1.0, math.sqrt(height * width / pixels))
    m, n = (min(max(1, round(side / cell_side)), MAX_REMAP_SIDE) for side in (height, width))
    i = np.arange(m)[:, None]
    j = np.arange(n)
    y = rows.start + ((i + (0.5 + j * _GOLDEN_RATIO) % 1) * height / m).astype(np.intp)
    x = columns.start + ((j + (0.5 + i * _GOLDEN_RATIO) % 1) * width / n).astype(np.intp)
    return (y * shape[1] + x).astype(np.uint32)


cached_sample_index = functools.lru_cache(maxsize=16)(sample_index)


def take(image: Array, index: Array) -> Array:
    """Return the pixels of a uint8 image at the row-major `index`, in the index's shape."""
    pixels = image.reshape(image.shape[0] * image.shape[1], -1)
    return take_pixels(pixels, index.ravel()).reshape(index.shape + image.shape[2:])


@kernel(lambda pixels, index: np.empty((len(index), pixels.shape[1]), np.uint8))
def take_pixels(pixels: Array, index: Array) -> Array:
    """Gather the rows of uint8 (n, channels) `pixels` that the flat uint32 `index` names."""
    return pixels.take(index, 0)


@kernel(lambda _frame, rows, columns: np.empty((rows, columns, 3), np.uint8))
def resize_by_area(frame: Array, rows: int, columns: int) -> Array:
    """Downscale a BGR frame to (rows, columns, 3) by area averaging."""
    return cv2.resize(frame, (columns, rows), interpolation=cv2.INTER_AREA)


@functools.lru_cache(maxsize=8)
def _sample_centres(shape: tuple[int, int], roi: Roi) -> _Coordinates:
    y, x = np.divmod(cached_sample_index(shape, roi, SAMPLE_PIXELS), shape[1])
    return _Coordinates(floats(y + 0.5), floats(x + 0.5))


@functools.lru_cache(maxsize=8)
def _neighbourhood_index(shape: tuple[int, int], roi: Roi, pixels: int, spacing: int) -> Array:
    height, width = shape
    y, x = np.divmod(cached_sample_index(shape, roi, pixels).astype(np.intp), width)
    rows = [(y + offset).clip(0, height - 1) for offset in (-spacing, 0, spacing)]
    columns = [(x + offset).clip(0, width - 1) for offset in (-spacing, 0, spacing)]
    return np.array([row * width + column for row in rows for column in columns], np.uint32)


def _slice(start: float, length: float, size: int) -> slice:
    first = min(round(start * size), size - 1)
    end = max(first + 1, round((start + length) * size))
    return slice(first, min(size, end))
