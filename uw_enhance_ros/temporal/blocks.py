"""A frame reduced to the means of 16 x 9 blocks, on which cuts, changes of light and glare are detected."""

import functools

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, floats
from uw_enhance_ros.imaging.sampling import Roi, cached_sample_index
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

ROWS = 9
COLUMNS = 16
SAMPLES_PER_SIDE = 6  # Each block's mean is taken over 6 x 6 sampled pixels.
SAMPLE_PIXELS = ROWS * COLUMNS * SAMPLES_PER_SIDE**2


def block_colours(frame: Array, roi: Roi) -> Array:
    """Return the float32 (ROWS, COLUMNS, 3) mean colours of the blocks in the `roi` of a BGR or mono frame."""
    pixels = frame.reshape(frame.shape[0] * frame.shape[1], -1)
    return indexed_means(pixels, _block_index(frame.shape[:2], roi))


def sample_to_blocks(sample: Array) -> Array:
    """Return the float32 (ROWS, COLUMNS) block means of a mono image that is already a sample of the frame."""
    size = COLUMNS * SAMPLES_PER_SIDE, ROWS * SAMPLES_PER_SIDE
    regular = cv2.resize(at_least_two_pixels(sample), size, interpolation=cv2.INTER_NEAREST)
    return cv2.resize(floats(regular), (COLUMNS, ROWS), interpolation=cv2.INTER_AREA)


@kernel(lambda _pixels, index: np.empty((*index.shape[:2], 3), np.float32))
def indexed_means(pixels: Array, index: Array) -> Array:
    """Return (m, n, 3): the means of the uint8 (count, 1 or 3) `pixels` over the last axis of the (m, n, s) `index`."""
    return floats(pixels[index].mean(2) * np.ones(3))


@functools.lru_cache(maxsize=4)
def _block_index(shape: tuple[int, int], roi: Roi) -> Array:
    """Return (ROWS, COLUMNS, 36): the row-major indices of each block's pixels."""
    side = SAMPLES_PER_SIDE
    index = cached_sample_index(shape, roi, SAMPLE_PIXELS)
    # The sample has the frame's proportions, so it is resampled to those of the grid, by nearest neighbour.
    rows = np.arange(side * ROWS) * index.shape[0] // (side * ROWS)
    columns = np.arange(side * COLUMNS) * index.shape[1] // (side * COLUMNS)
    return index[rows][:, columns].reshape(ROWS, side, COLUMNS, side).swapaxes(1, 2).reshape(ROWS, COLUMNS, side**2)
