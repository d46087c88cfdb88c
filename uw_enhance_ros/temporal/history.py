"""Decides how much of earlier frames still applies to the next one.

A correction that changes at once shows wherever the picture holds still. So it may only do that
when no part of the picture does: on a cut, or while the light changes everywhere.
"""

import functools
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, floats, grey
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.temporal.scene import WHOLE, Roi, Statistics, sample_index
from uw_enhance_ros.temporal.smoothing import AFRESH, Pace, Track, follow
from uw_enhance_ros.temporal.timing import Timing

LONG_GAP = 2.0  # Seconds; or three smoothing times, if that is longer.
CELLS = (16, 9)
SAMPLE_PIXELS = 96 * 54

STILL_LEVELS = 2.0  # A cell that changes by less holds still.
MOST_STILL = 0.15  # The share of the cells that may do so while everything changes: text, logos and chance.
BLACK = 20  # Borders and unlit water hold still through any change, so they have no say,
LEAST_LIT = 0.4  # unless they leave less than this share.
# It is a cut if the cells, or their mean, changed by this much, and by several times what is usual.
CUT_LEVELS, CUT_SURPRISE = 8.0, 3.0
LONGEST_CUT = 0.5  # Seconds. What goes on for longer is no dissolve, and begins to count as usual.


class Light(NamedTuple):
    """The whole frame's cells."""

    before: Array  # Greys
    now: Array
    change: Array  # As a share, roughly
    remembered: Array  # Colours, as the statistics know them


class Memory:
    """Frame-wide statistics of a sequence, and the pace at which they follow each new frame."""

    def __init__(self) -> None:
        self.statistics: list[Statistics] = [{}, {}]  # For each camera of a pair
        self._shape: tuple[int, ...] = ()
        self.timing = Timing()
        self._cells: Track | None = None  # Of the whole frame, and of its region of interest
        self._motion: tuple[float, ...] = (0.0, 0.0)
        self._before, self._cutting = np.zeros(0), 0.0

    def watch(self, frame: Array, roi: Roi, stamp: float | None, smoothing_time: float) -> tuple[Pace, Light]:
        """The pace for `frame`, and its light. Cuts and changes of light are judged in the region of interest."""
        elapsed = self.timing.elapsed(stamp, max(LONG_GAP, 3 * smoothing_time))
        whole = _colours(frame, WHOLE)
        now = whole[None] if roi == WHOLE else np.stack([whole, _colours(frame, roi)])
        reshaped, self._shape = frame.shape != self._shape, frame.shape
        afresh, before, self._before = reshaped or elapsed is None, self._before, now
        changes = cell_changes(whole if afresh else before[0], whole, 0.75 * STILL_LEVELS)
        if self._cells is None or reshaped or elapsed is None:
            self._motion, pace = (0.0, 0.0), AFRESH
        else:
            at_once, light = self._judge(before[-1], now[-1], self._cells.value[-1])
            pace = Pace(elapsed / smoothing_time, at_once, changes[0], light)
        self._cells = follow(self._cells, now.astype(np.float64), pace)
        return pace, Light(changes[1], changes[2], changes[3], self._cells.value[0])

    def _judge(self, before: Array, now: Array, remembered: Array) -> tuple[float, float]:
        """`at_once` and `light` of the pace."""
        lit, least, *motion, light, total, lag = change_of_lit(before, now, remembered, BLACK, MOST_STILL).tolist()
        if lit < LEAST_LIT:
            return 0.0, 0.0
        pairs = list(zip(motion, self._motion, strict=True))
        cut = least >= STILL_LEVELS and any(own > max(CUT_LEVELS, CUT_SURPRISE * usual) for own, usual in pairs)
        self._cutting = self._cutting + self.timing.interval if cut else 0.0
        if not cut or self._cutting > LONGEST_CUT:
            self._motion = tuple(usual + 0.3 * (own - usual) for own, usual in pairs)
        if cut:
            return 1.0, light
        if light < STILL_LEVELS:
            return 0.0, light
        # Of all that the statistics lag behind, they make up the share that this step of the light is.
        return min(total / (lag + 1), 1.0), light


@kernel(lambda *_: np.empty(7))
def change_of_lit(before: Array, now: Array, remembered: Array, black: float, share: float) -> Array:
    """Of the cells above `black`: their share; the change that all but `share` of them reach, the median one, and that
    of their mean; that of the light; and the sums of all changes and of all lags.
    """
    lit = np.maximum(before, now).max(2) > black
    if not (count := np.count_nonzero(lit)):
        return np.zeros(7)
    change, few = (now - before)[lit], int(share * count)
    sizes, signed = np.sort(np.abs(change).max(1)), np.sort(change.sum(1)) / 3
    light = max(signed[few], -signed[-1 - few], 0)  # A moving camera changes cells both ways.
    mean, lag = np.abs(change.sum(0, float)).max() / count, np.abs(now - remembered)[lit].sum()
    return np.array([count / lit.size, sizes[few], sizes[count // 2], mean, light, np.abs(change).sum(), lag], float)


@kernel(lambda before, *_: np.empty((4, *before.shape[:2]), np.float32))
def cell_changes(before: Array, now: Array, still: float) -> Array:
    """How far each cell moved, and then the first three of `Light`.

    At the edge of what moves, the cells beside it that are `still` have the say.
    """
    own = np.abs(now - before).max(2)
    moved, old, new = (
        np.maximum(cv2.erode(own, np.ones((3, 3), np.uint8)), np.minimum(own, still)),
        grey(before),
        grey(now),
    )
    return np.stack([moved, old, new, (new - old) / (np.minimum(old, new) + 40)])


def _colours(frame: Array, roi: Roi) -> Array:
    """The `cells` of the frame's sample."""
    return cell_means(frame.reshape(frame.shape[0] * frame.shape[1], -1), _cell_index(frame.shape[:2], roi))


@functools.lru_cache(maxsize=4)
def _cell_index(shape: tuple[int, int], roi: Roi) -> Array:
    index, (n, m) = sample_index(shape, roi, SAMPLE_PIXELS), CELLS
    rows, columns = (
        np.arange(6 * cells) * side // (6 * cells) for cells, side in zip((m, n), index.shape, strict=True)
    )
    return index[rows][:, columns].reshape(m, 6, n, 6).swapaxes(1, 2).reshape(m, n, 36)


@kernel(lambda _, index: np.empty((*index.shape[:2], 3), np.float32))
def cell_means(pixels: Array, index: Array) -> Array:
    """The mean colours of those of the BGR or mono `pixels` that each cell's `index` names."""
    return floats(pixels[index].mean(2) * np.ones(3))


def cells(sample: Array) -> Array:
    """The means of a sample over a coarse grid, as a float32 image."""
    even = cv2.resize(at_least_two_pixels(sample), (CELLS[0] * 6, CELLS[1] * 6), interpolation=cv2.INTER_NEAREST)
    return cv2.resize(floats(even), CELLS, interpolation=cv2.INTER_AREA)
