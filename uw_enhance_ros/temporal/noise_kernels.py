"""The three passes of the noise filter over a BGR frame. `noise_filter` decides what they are given.

They use integer arithmetic, so the C loops give exactly the same results. The constants here describe the layout of
their arguments, and kernels/c/noise_filter.c is built around the same values. They are not for tuning.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

BLOCK_WIDTH = 8  # Pixels: the width of the blocks that share their weights. Their height is even, and at most 16.
MOTION_BLOCK = 16  # Pixels: the side of the blocks that share their motion.
SUBPIXELS = 16  # Motion is given in this many steps per pixel.
WEIGHT_SUM = 65535  # The weights of `blend_frames` are fractions of this.
MAX_RESIDUAL = 63  # Levels. Residuals are clipped to this, so that the squares in a block's column fit into 16 bits.


def weight_grid(shape: tuple[int, ...], block_height: int) -> tuple[int, int]:
    """Return the rows and columns of the blocks that share their weights. The last row and column may be cut off."""
    return math.ceil(shape[0] / block_height), math.ceil(shape[1] / BLOCK_WIDTH)


def motion_grid(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the same for the blocks that share their motion."""
    return math.ceil(shape[0] / MOTION_BLOCK), math.ceil(shape[1] / MOTION_BLOCK)


@kernel()
def move_blocks(frame: Array, offsets: Array) -> Array:
    """Fetch each block from its int32 (m, n, 2) offset in x and y, bilinearly. The borders are replicated."""
    height, width = frame.shape[:2]
    whole, fraction = np.divmod(_to_pixels(offsets, MOTION_BLOCK, MOTION_BLOCK, frame), SUBPIXELS)
    x = np.arange(width) + whole[..., 0]
    y = np.arange(height)[:, None] + whole[..., 1]
    right, below = fraction.astype(np.uint16).transpose(2, 0, 1)[..., None]
    total = np.full(frame.shape, SUBPIXELS**2 // 2, np.uint16)
    for row, y_weight in ((y, SUBPIXELS - below), (y + 1, below)):
        for column, x_weight in ((x, SUBPIXELS - right), (x + 1, right)):
            index = row.clip(0, height - 1) * width + column.clip(0, width - 1)
            total += frame.reshape(-1, 3).take(index, 0) * (y_weight * x_weight)
    return (total // SUBPIXELS**2).astype(np.uint8)


@kernel(lambda frame, _prediction, block_height: np.empty((3, *weight_grid(frame.shape, block_height)), np.float32))
def block_residuals(frame: Array, prediction: Array, block_height: int) -> Array:
    """Return three (m, n) planes of means over the even rows of each block, and over its three channels.

    They are those of (frame - prediction)^2, of frame - prediction, and of (frame - its 3 x 3 binomial blur)^2.
    With fewer rows, the last would miss horizontal edges, which the filter would then blur.
    """
    blurred = (_binomial_sums(frame) + 8) // 16
    residual, detail = (
        (frame[::2].astype(np.int32) - other[::2]).clip(-MAX_RESIDUAL, MAX_RESIDUAL) for other in (prediction, blurred)
    )

    def block_sums(values: Array) -> Array:
        column_sums = np.add.reduceat(values, np.arange(0, values.shape[0], block_height // 2), 0).sum(2)
        return np.add.reduceat(column_sums, np.arange(0, values.shape[1], BLOCK_WIDTH), 1)

    counts = block_sums(np.ones_like(detail))
    return floats([block_sums(values) / counts for values in (residual**2, residual, detail**2)])


@kernel(lambda frame, *_: np.empty((2, *frame.shape), np.uint8))
def blend_frames(
    frame: Array, prediction: Array, fractions: Array, weights: Array, max_residual: int, block_height: int
) -> Array:
    """Return the weighted mean of the prediction, the blurred frame and the frame, with 8 more bits than they have.

    The result is uint8 (2, h, w, 3): the high and the low byte of 256 * (mean + 0.5). The first is thus the rounded
    picture. The second comes back as `fractions`, the prediction's low byte. Without it, a change of less than half a
    level per frame would never reach the output. It need not move with the picture, since motion dithers the rounding.

    The uint16 (2, m, n) `weights` belong to the prediction and the blur, and the frame gets the rest of `WEIGHT_SUM`.
    The prediction is first held within `max_residual` levels of the frame.
    """
    levels = frame.astype(np.int64)
    prediction_weight, blur_weight = (
        _to_pixels(plane, block_height, BLOCK_WIDTH, frame)[..., None] for plane in weights
    )
    terms = [
        (256 * np.clip(prediction, levels - max_residual, levels + max_residual) + fractions, prediction_weight),
        (16 * _binomial_sums(frame).astype(np.int64) + 128, blur_weight),
        (256 * levels + 128, WEIGHT_SUM - prediction_weight - blur_weight),
    ]
    # Each product is rounded down, which the 2 makes up for.
    total = np.minimum(sum((value * weight) >> 16 for value, weight in terms), 65533) + 2
    return np.stack([total >> 8, total & 255]).astype(np.uint8)


def _to_pixels(blocks: Array, height: int, width: int, frame: Array) -> Array:
    return blocks.repeat(height, 0)[: frame.shape[0]].repeat(width, 1)[:, : frame.shape[1]]


def _binomial_sums(frame: Array) -> Array:
    """Return 16 times the 3 x 3 binomial blur, as int16. The borders are replicated."""
    taps = floats([1, 2, 1])
    return cv2.sepFilter2D(frame, cv2.CV_16S, taps, taps, borderType=cv2.BORDER_REPLICATE).reshape(frame.shape)
