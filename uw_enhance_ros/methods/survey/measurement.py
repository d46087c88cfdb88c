"""Step 1 of `survey`: reduces a frame to a thumbnail and to a grid of blocks, from which all else is estimated.

Both have a fixed size, whatever the frame's size and aspect ratio. White is 1.
"""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, floats, to_planes
from uw_enhance_ros.imaging.sampling import Roi, roi_slices

ROWS, COLUMNS = 24, 32  # Of the blocks
BLOCK_SIDE = 3  # Pixels of the thumbnail
THUMBNAIL_SHAPE = ROWS * BLOCK_SIDE, COLUMNS * BLOCK_SIDE
MIN_LEVEL = 0.15  # Of the frame's mean. A darker block, such as a black border, counts as this bright.
_SAMPLED_ROWS = 2  # At least so many of the frame's rows are read for each row of the thumbnail.
_SAMPLES_PER_SIDE = 4  # Without the C loop for 8 bits, a thumbnail's pixel is the mean of 4 x 4 bilinear samples.


class Measurement(NamedTuple):
    """What is kept of one frame. The arrays are planar float32, with k = 1 or 3 channels."""

    thumbnail: Array  # (k, *THUMBNAIL_SHAPE): pixel values, as fractions of white
    log_light: Array  # (k, ROWS, COLUMNS): the natural logarithm of each block's light
    frame_format: tuple[tuple[int, ...], int]  # Its shape and bytes per sample. With others, it is another camera's.

    def darkest(self) -> Array:
        """Return (k, ROWS, COLUMNS): the light of each block's darkest pixel in the thumbnail."""
        window = np.ones((BLOCK_SIDE, BLOCK_SIDE), np.uint8)
        centres = slice(BLOCK_SIDE // 2, None, BLOCK_SIDE)
        return np.array([cv2.erode(plane, window)[centres, centres] for plane in self.thumbnail])


def measure(frame: Array, roi: Roi) -> Measurement:
    """Take a BGR or mono frame of uint8 or uint16. Outside the region of interest, its edge is repeated."""
    white = np.iinfo(frame.dtype).max
    rows, columns = THUMBNAIL_SHAPE
    step = max(1, len(frame) // (_SAMPLED_ROWS * rows))
    if frame.dtype == np.uint8 and frame.shape[0] >= rows and frame.shape[1] >= columns:
        thumbnail = maps.block_means(np.ascontiguousarray(np.atleast_3d(frame)[step // 2 :: step]), rows, columns)
    else:
        samples = floats(
            cv2.resize(at_least_two_pixels(frame), (_SAMPLES_PER_SIDE * columns, _SAMPLES_PER_SIDE * rows))
        )
        thumbnail = to_planes(cv2.resize(samples, (columns, rows), interpolation=cv2.INTER_AREA))
    thumbnail = np.maximum(thumbnail, 0.5) / np.float32(white)  # Black stands for anything up to half a step.
    # The outermost pixels are always left out, since many cameras make a black or a white line there.
    inner_rows, inner_columns = roi_slices(THUMBNAIL_SHAPE, roi)
    top, bottom = _without_ends(inner_rows, rows)
    left, right = _without_ends(inner_columns, columns)
    thumbnail[:, :top], thumbnail[:, bottom:] = thumbnail[:, top, None], thumbnail[:, bottom - 1, None]
    thumbnail[..., :left], thumbnail[..., right:] = thumbnail[..., left, None], thumbnail[..., right - 1, None]
    blocks = maps.resize(thumbnail, ROWS, COLUMNS, cv2.INTER_AREA)
    log_light = np.log(np.maximum(blocks, MIN_LEVEL * blocks.mean((1, 2), keepdims=True)))
    return Measurement(thumbnail, log_light, (frame.shape, frame.itemsize))


def _without_ends(part: slice, length: int) -> tuple[int, int]:
    """Return the start and the stop of a part of a line, without the part's first and last pixel if it has more."""
    start, stop, _ = part.indices(length)
    return (start + 1, stop - 1) if stop - start > 2 else (start, stop)
