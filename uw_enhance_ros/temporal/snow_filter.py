"""The filter behind `snow_removal`: takes out small bright specks that do not stay with the scene.

A morphological opening gives the background, and what exceeds it is the bright detail (the white top-hat transform).
That holds marine snow, but also pebbles and text. Two running averages of the bright detail tell them apart. One moves
with the background's optical flow, and so builds up on the seabed's own detail. The other stands still, and builds up
on overlays and on the vehicle's parts. A flake crosses both, and is far brighter than either expects. It is replaced
by the background plus the expected detail. No later frame is needed, so there is no delay.

A small pale animal that swims through the view cannot be told from a flake, and is removed too.

All of this runs on a copy of about 640 x 360, whose pixels are the unit of the sizes below. The constants were tuned by
eye, on the tuning clips of benchmarks/filters.py.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, bgr, floats, grey
from uw_enhance_ros.imaging.sampling import resize_by_area
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.temporal.motion import Motion, MotionEstimator

WORKING_SIDE = 480  # Pixels. The frame is shrunk by the whole factor that brings the root of its area nearest to this.
OPENING_SIDE = 11  # Pixels. Anything that holds a square of this side is background.
AVERAGED_FRAMES = 10  # The time constant of the running averages.
MAX_DETAIL_RATIO = 1.6  # A flake exceeds this many times the expected detail,
MIN_FLAKE_CONTRAST = 4.0  # by this many levels.
FLAKE_MARGIN_SIDE = 3  # Pixels: the dilation that takes in a flake's faint rim.
MOTION_BLOCK = 8  # Pixels: the side of the blocks that move as one. kernels/c/snow_filter.c is built for this value.

# What is kept although it is new
MIN_TEXT_CONTRAST = 60  # Levels. Still detail this strong is taken for text, whose digits may change,
TEXT_MARGIN_SIDE = 11  # within a square of this side.
MIN_LASER_CHROMA = 40  # Levels by which a laser's red or green exceeds the other channels, beyond the background's.
LASER_MARGIN_SIDE = 9  # Pixels. This reaches from a dot's coloured rim to its white core.
# Where the background itself differs from the moved previous one, an animal, the light or the scene has changed. The
# running average then says nothing, and starts again.
MAX_BACKGROUND_CHANGE = 8  # Levels, as a local RMS.
MAX_CHANGED_FRACTION = 0.3  # If more of the frame has changed, it is a cut, and everything starts again.


class _Averages(NamedTuple):
    """The running averages of the bright detail, as float32 (m, n) in levels."""

    moving: Array
    still: Array
    frame_count: int  # The frames that are in them.


class SnowFilter:
    """Follows the BGR frames of one camera, which must all have one size."""

    def __init__(self) -> None:
        self._motion_estimator = MotionEstimator(max_error_ratio=1)
        self._averages: _Averages | None = None

    def apply(self, frame: Array, amount: float) -> Array:
        """Return the frame with its flakes dimmed by `amount`, from 0 to 1. The first frame is returned as it is."""
        shape = maps.reduced_shape(frame.shape, round(math.sqrt(frame.size / 3) / WORKING_SIDE))
        small = frame if shape == frame.shape[:2] else resize_by_area(frame, *shape)
        background = cv2.morphologyEx(small, cv2.MORPH_OPEN, _square(OPENING_SIDE))
        detail = floats(grey(cv2.subtract(small, background)))

        motion = self._motion_estimator.update(background)
        moving = _follow(self._averages.moving, motion, detail) if self._averages and motion else None
        if self._averages is None or moving is None:
            self._averages = _Averages(detail, detail, 1)
            return frame
        still = self._averages.still

        unexpected = cv2.scaleAdd(cv2.max(moving, still), -MAX_DETAIL_RATIO, detail)
        is_flake = _dilate(unexpected > MIN_FLAKE_CONTRAST, FLAKE_MARGIN_SIDE)
        is_text = _dilate(still > MIN_TEXT_CONTRAST, TEXT_MARGIN_SIDE)
        is_laser = _dilate(_laser_mask(small, background), LASER_MARGIN_SIDE)
        is_kept = ~is_flake | is_text | is_laser
        expected = cv2.addWeighted(moving, 0.5, still, 0.5, 0, dtype=cv2.CV_8U)
        allowed = np.maximum(expected, np.uint8(255) * is_kept.view(np.uint8))
        result = limit_to_ceiling(frame, cv2.add(background, bgr(allowed)))

        count = min(self._averages.frame_count + 1, AVERAGED_FRAMES)
        moving, still = (cv2.addWeighted(average, 1 - 1 / count, detail, 1 / count, 0) for average in (moving, still))
        self._averages = _Averages(moving, still, count)
        return result if amount == 1 else cv2.addWeighted(result, amount, frame, 1 - amount, 0)


def _follow(average: Array, motion: Motion, detail: Array) -> Array | None:
    """Move an average along the flow. Where it says nothing, it becomes `detail`. After a cut, return None."""
    has_changed = motion.squared_error > MAX_BACKGROUND_CHANGE**2
    if has_changed.mean() > MAX_CHANGED_FRACTION:
        return None
    rows, columns = detail.shape
    grid = math.ceil(rows / MOTION_BLOCK), math.ceil(columns / MOTION_BLOCK)
    moved = move_plane(average, motion.offsets(grid, detail.shape), detail)
    return cv2.copyTo(detail, cv2.resize(has_changed.view(np.uint8), (columns, rows)), moved)


def _laser_mask(image: Array, background: Array) -> Array:
    """Return where red or green stands out from the other two channels far more than it does in the background."""

    def chroma(colours: Array) -> tuple[Array, Array]:
        blue, green, red = cv2.split(colours)
        return cv2.subtract(red, np.maximum(blue, green)), cv2.subtract(green, np.maximum(blue, red))

    red, green = map(cv2.subtract, chroma(image), chroma(background))
    return np.maximum(red, green) > MIN_LASER_CHROMA


def _square(side: int) -> Array:
    return np.ones((side, side), np.uint8)


def _dilate(mask: Array, side: int) -> Array:
    return cv2.dilate(mask.view(np.uint8), _square(side)).view(bool)


@kernel()
def move_plane(plane: Array, offsets: Array, outside: Array) -> Array:
    """Fetch each block of a float32 plane from its (m, n, 2) offset in x and y, bilinearly.

    A pixel whose source is not within the plane is taken from `outside`.
    """
    height, width = plane.shape
    y, x = np.indices(plane.shape)
    whole, fraction = np.divmod(offsets[y // MOTION_BLOCK, x // MOTION_BLOCK].transpose(2, 0, 1), np.float32(1))
    left, top = x + whole[0].astype(int), y + whole[1].astype(int)

    def along_row(row: Array) -> Array:
        first, second = (plane[row.clip(0, height - 1), column.clip(0, width - 1)] for column in (left, left + 1))
        return first + fraction[0] * (second - first)

    upper, lower = along_row(top), along_row(top + 1)
    is_inside = (left >= 0) & (left < width) & (top >= 0) & (top < height)
    return np.where(is_inside, upper + fraction[1] * (lower - upper), outside)


@kernel()
def limit_to_ceiling(frame: Array, ceiling: Array) -> Array:
    """Return the minimum of a BGR frame and a uint8 (m, n, 3) `ceiling`, which is upsampled by nearest neighbour."""
    rows, columns = (
        (2 * np.arange(length) + 1) * coarse // (2 * length)
        for length, coarse in zip(frame.shape[:2], ceiling.shape[:2], strict=True)
    )
    return np.minimum(frame, ceiling.take(rows, 0).take(columns, 1))
