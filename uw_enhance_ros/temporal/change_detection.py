"""Detects cuts and changes of light, and so decides how fast the statistics may follow each new frame.

The enhancer runs this before the method. A sudden change of the correction shows wherever the picture is still, so the
statistics may jump only when no part of it is: on a cut, or while the light changes everywhere. Both are detected by
comparing the mean colours of 16 x 9 blocks with those of the previous frame.

The constants were tuned by eye. benchmarks/vehicle.py measures the response to cuts, lamps and passing animals.
"""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, grey
from uw_enhance_ros.imaging.sampling import FULL_FRAME, Roi
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.temporal import smoothing
from uw_enhance_ros.temporal.blocks import block_colours
from uw_enhance_ros.temporal.smoothing import RESET, FilterState, FilterStep
from uw_enhance_ros.temporal.timing import FrameTimer

# A gap between frames resets the statistics if it exceeds both of these.
MAX_GAP_SECONDS = 2.0
MAX_GAP_SMOOTHING_TIMES = 3

STILL_THRESHOLD = 2.0  # Levels. A block that changes by less is still.
MAX_STILL_FRACTION = 0.15  # This fraction of the blocks may be still in a global change: text, logos and chance.
BLACK_LEVEL = 20  # Borders and unlit water are still through any change, so blocks up to this level are ignored.
MIN_LIT_FRACTION = 0.4  # With a smaller fraction of blocks above black, no global change is detected.
EDGE_MOTION = 0.75 * STILL_THRESHOLD  # Levels: the most motion that a block beside a still one is credited with.
DARK_OFFSET = 40  # Levels added to the divisor of a relative change, so that noise in dark blocks counts for little.

# A cut changes the median block, or the frame's mean colour, by more than both of these.
MIN_CUT_LEVELS = 8.0
MIN_CUT_RATIO = 3.0  # Times the running average of that change.
AVERAGING_WEIGHT = 0.3  # The weight of each new frame in that running average.
MAX_CUT_SECONDS = 0.5  # A change that goes on for longer is no dissolve, and starts to enter the average.


class BlockBrightness(NamedTuple):
    """The brightness of the whole frame's (9, 16) blocks, from which the glare suppressor detects a lamp."""

    previous_luma: Array  # Levels.
    luma: Array  # Levels.
    relative_change: Array  # (luma - previous_luma) / (the lower of the two + DARK_OFFSET)
    smoothed_colours: Array  # (9, 16, 3), filtered like the statistics: the scene that the correction is made for.


class GlobalChange(NamedTuple):
    """How the blocks above black changed since the previous frame. All fields but the first are in levels."""

    lit_fraction: float  # The fraction of the blocks that are above black.
    low_quantile: float  # The change that all blocks reach, except for the fraction that may be still.
    median: float  # The median block's change, in the channel where that is largest.
    of_mean_colour: float  # The change of the mean colour, in the channel where that is largest.
    brightness: float  # Like `low_quantile`, but in one direction. A moving camera changes blocks both ways.
    total: float  # The sum of the absolute changes of all blocks and channels.
    total_lag: float  # The same sum for the distance from the smoothed colours.


class ChangeDetector:
    """Follows one sequence of frames."""

    def __init__(self) -> None:
        self.timer = FrameTimer()
        self._shape: tuple[int, ...] = ()
        # Both hold (1 or 2, 9, 16, 3) block colours: of the whole frame, and of the region of interest if there is one.
        self._previous = np.zeros(0)
        self._smoothed: FilterState | None = None
        self._average_median = 0.0  # The running averages of two fields of GlobalChange.
        self._average_of_mean_colour = 0.0
        self._cut_seconds = 0.0  # How long the current cut has lasted.

    def update(
        self, frame: Array, roi: Roi, stamp: float | None, smoothing_time: float
    ) -> tuple[FilterStep, BlockBrightness]:
        """Take the next frame, with its timestamp in seconds. Global changes are judged in the region of interest."""
        elapsed = self.timer.elapsed(stamp, max(MAX_GAP_SECONDS, MAX_GAP_SMOOTHING_TIMES * smoothing_time))
        if frame.shape != self._shape:
            elapsed = None
        whole = block_colours(frame, FULL_FRAME)
        colours = whole[None] if roi == FULL_FRAME else np.stack([whole, block_colours(frame, roi)])
        previous = colours if elapsed is None else self._previous
        motion, previous_luma, luma, relative_change = block_changes(previous[0], whole, EDGE_MOTION, DARK_OFFSET)

        if elapsed is None or self._smoothed is None:
            step = RESET
            self._average_median = self._average_of_mean_colour = 0.0
        else:
            fields = global_change(previous[-1], colours[-1], self._smoothed.value[-1], BLACK_LEVEL, MAX_STILL_FRACTION)
            change = GlobalChange(*fields.tolist())
            if change.lit_fraction < MIN_LIT_FRACTION:
                step = FilterStep(elapsed / smoothing_time, 0.0, motion, 0.0)
            else:
                step = FilterStep(elapsed / smoothing_time, self._catch_up(change), motion, change.brightness)

        self._shape = frame.shape
        self._previous = colours
        self._smoothed = smoothing.update(self._smoothed, colours.astype(np.float64), step, None)
        return step, BlockBrightness(previous_luma, luma, relative_change, self._smoothed.value[0])

    def _catch_up(self, change: GlobalChange) -> float:
        """Return the fraction of their lag that the statistics make up at once: 1 on a cut, and 0 in stable light."""
        is_cut = change.low_quantile >= STILL_THRESHOLD and (
            change.median > max(MIN_CUT_LEVELS, MIN_CUT_RATIO * self._average_median)
            or change.of_mean_colour > max(MIN_CUT_LEVELS, MIN_CUT_RATIO * self._average_of_mean_colour)
        )
        self._cut_seconds = self._cut_seconds + self.timer.interval if is_cut else 0.0
        if not is_cut or self._cut_seconds > MAX_CUT_SECONDS:
            self._average_median += AVERAGING_WEIGHT * (change.median - self._average_median)
            self._average_of_mean_colour += AVERAGING_WEIGHT * (change.of_mean_colour - self._average_of_mean_colour)
        if is_cut:
            return 1.0
        if change.brightness < STILL_THRESHOLD:
            return 0.0
        # The statistics make up only the part of their lag that this frame's change of light accounts for.
        return min(change.total / (change.total_lag + 1), 1.0)


@kernel(lambda *_: np.empty(len(GlobalChange._fields)))
def global_change(previous: Array, current: Array, smoothed: Array, black_level: float, still_fraction: float) -> Array:
    """Compare (m, n, 3) block colours, and return the fields of `GlobalChange` as an array. `smoothed` is float64."""
    is_lit = np.maximum(previous, current).max(2) > black_level
    count = np.count_nonzero(is_lit)
    if not count:
        return np.zeros(len(GlobalChange._fields))
    changes = (current - previous)[is_lit]
    magnitudes = np.sort(np.abs(changes).max(1))
    signed = np.sort(changes.sum(1)) / 3
    rank = int(still_fraction * count)
    result = GlobalChange(
        lit_fraction=float(count / is_lit.size),
        low_quantile=magnitudes[rank],
        median=magnitudes[count // 2],
        of_mean_colour=np.abs(changes.sum(0, float)).max() / count,
        brightness=max(signed[rank], -signed[-1 - rank], 0),
        total=np.abs(changes).sum(),
        total_lag=np.abs(current - smoothed)[is_lit].sum(),
    )
    return np.array(result, float)


@kernel(lambda previous, *_: np.empty((4, *previous.shape[:2]), np.float32))
def block_changes(previous: Array, current: Array, edge_motion: float, dark_offset: float) -> Array:
    """Compare (m, n, 3) block colours. Return (4, m, n): the motion, and the first three fields of `BlockBrightness`.

    A block's motion is its largest change in any channel, in levels. Beyond `edge_motion`, it counts only as far as
    all eight neighbours moved too, so that the still surroundings of a moving object stay smoothed.
    """
    change = np.abs(current - previous).max(2)
    motion = np.maximum(cv2.erode(change, np.ones((3, 3), np.uint8)), np.minimum(change, edge_motion))
    previous_luma, luma = grey(previous), grey(current)
    relative_change = (luma - previous_luma) / (np.minimum(previous_luma, luma) + dark_offset)
    return np.stack([motion, previous_luma, luma, relative_change])
