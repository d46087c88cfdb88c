"""Estimates the motion between two frames, for the noise filter and the marine-snow filter.

The dense optical flow is OpenCV's implementation of T. Kroeger, R. Timofte, D. Dai and L. Van Gool, "Fast optical flow
using dense inverse search", European Conference on Computer Vision (ECCV), 2016. It runs on a small grey copy of
each frame, whose size is fixed, so its cost does not depend on the camera.

The constants were tuned by eye, on the tuning clips of benchmarks/filters.py.
"""

import functools
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, grey

COPY_WIDTH = 192  # Pixels. A frame of another aspect ratio is stretched, which the flow does not mind.
COPY_HEIGHT = 108
ERROR_WINDOW = 9  # Pixels of the copy: the side of the square over which the error of the flow is averaged.


class Motion(NamedTuple):
    """The motion between two small copies, at their resolution."""

    flow: Array  # float32 (m, n, 2): x and y from each point of the current copy to the same point in the previous one.
    squared_error: Array  # float32 (m, n), in square levels: the local mean of what the flow does not explain.

    def offsets(self, shape: tuple[int, int], frame_shape: tuple[int, ...]) -> Array:
        """Return the flow resampled to `shape` = (rows, columns), and in the pixels of a frame."""
        scale = np.diag([frame_shape[1] / COPY_WIDTH, frame_shape[0] / COPY_HEIGHT])
        return cv2.resize(cv2.transform(self.flow, scale), shape[::-1])


class MotionEstimator:
    """Follows the BGR frames of one camera."""

    def __init__(self, max_error_ratio: float) -> None:
        """The flow is set to zero where it does not bring the frames' squared difference below `max_error_ratio`."""
        self._max_error_ratio = max_error_ratio
        self._flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)  # type: ignore[attr-defined]
        self._flow.setFinestScale(1)  # The flow is solved down to half of the copy's resolution.
        self._previous: Array | None = None

    def update(self, frame: Array) -> Motion | None:
        """Return the motion since the previous frame, or None for the first."""
        # Two bilinear steps average 16 pixels. Averaging all pixels of a large frame would take longer than the flow.
        doubled = grey(cv2.resize(frame, (2 * COPY_WIDTH, 2 * COPY_HEIGHT)))
        current = cv2.resize(doubled, (COPY_WIDTH, COPY_HEIGHT))
        previous, self._previous = self._previous, current
        if previous is None:
            return None
        flow = self._flow.calc(current, previous, None)
        still = floats(previous)
        moved_error, still_error = (
            cv2.blur(np.square(prediction - current), (ERROR_WINDOW, ERROR_WINDOW))
            for prediction in (_move(still, flow, outside=floats(current)), still)
        )
        helps = moved_error < self._max_error_ratio * still_error
        return Motion(cv2.copyTo(flow, helps.view(np.uint8)), np.where(helps, moved_error, still_error))


def _move(image: Array, offsets: Array, outside: Array) -> Array:
    """Fetch each pixel of a float32 image from its (m, n, 2) offset in x and y. The result is written over `outside`.

    That array keeps its value wherever the offset leads out of the image.
    """
    positions = offsets + _pixel_positions(image.shape)
    return cv2.remap(image, positions, None, cv2.INTER_LINEAR, outside, cv2.BORDER_TRANSPARENT)  # type: ignore[call-overload]


@functools.lru_cache(maxsize=4)
def _pixel_positions(shape: tuple[int, int]) -> Array:
    return floats(np.dstack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0]))))
