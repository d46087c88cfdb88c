"""Decides how much of earlier frames still applies to the next one.

A correction that changes at once shows wherever the picture holds still. So it may only do that
when no part of the picture does: on a cut, or while the light changes everywhere.
"""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.enhancing.timing import Timing
from uw_enhance_ros.imaging.arrays import Array, bgr, floats, grey, widened
from uw_enhance_ros.imaging.scene import WHOLE, Roi, Scene, Statistics
from uw_enhance_ros.imaging.steadying import AFRESH, Pace, Track, follow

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
    """The greys of the whole frame's cells."""

    before: Array
    now: Array
    remembered: Array  # As the statistics know them


class Memory:
    """Frame-wide statistics of a sequence, and the pace at which they follow each new frame."""

    def __init__(self) -> None:
        self.statistics: list[Statistics] = [{}, {}]  # For each camera of a pair
        self._shape: tuple[int, ...] = ()
        self.timing = Timing()
        self._cells: Track | None = None  # Of the whole frame, and of its region of interest
        self._motion, self._cutting = np.zeros(2), 0.0

    def watch(self, frame: Array, roi: Roi, stamp: float | None, smoothing_time: float) -> tuple[Pace, Light]:
        """The pace for `frame`, and its light. Cuts and changes of light are judged in the region of interest."""
        elapsed = self.timing.elapsed(stamp, max(LONG_GAP, 3 * smoothing_time))
        whole = _colours(frame, WHOLE)
        now = np.stack([whole, whole if roi == WHOLE else _colours(frame, roi)])
        reshaped, self._shape = frame.shape != self._shape, frame.shape
        if self._cells is None or reshaped or elapsed is None:
            self._motion, pace, before = np.zeros(2), AFRESH, now
        else:
            before = self._cells.measured
            at_once, light = self._judge(*(a[1].reshape(-1, 3).T.copy() for a in (before, now, self._cells.value)))
            pace = Pace(elapsed / smoothing_time, at_once, _moved(before[0], whole), light)
        self._cells = follow(self._cells, now, pace)
        return pace, Light(grey(before[0]), grey(whole), grey(floats(self._cells.value[0])))

    def _judge(self, before: Array, now: Array, remembered: Array) -> tuple[float, float]:
        """`at_once` and `light` of the pace, from (3, cells)."""
        lit = np.maximum(before, now).max(0) > BLACK
        count = np.count_nonzero(lit)
        if count < LEAST_LIT * lit.size:
            return 0.0, 0.0
        change, few = (now - before)[:, lit], int(MOST_STILL * count)
        sizes, signed = np.sort(np.abs(change).max(0)), np.sort(change.sum(0)) / 3
        light = max(float(signed[few]), -float(signed[-1 - few]), 0.0)  # A moving camera changes cells both ways.
        motion = np.array([sizes[count // 2], np.abs(change.sum(1)).max() / count])
        cut = sizes[few] >= STILL_LEVELS and (motion > np.maximum(CUT_LEVELS, CUT_SURPRISE * self._motion)).any()
        self._cutting = self._cutting + self.timing.interval if cut else 0.0
        if not cut or self._cutting > LONGEST_CUT:
            self._motion = self._motion + 0.3 * (motion - self._motion)
        if cut:
            return 1.0, light
        if light < STILL_LEVELS:
            return 0.0, light
        # Of all that the statistics lag behind, they make up the share that this step of the light is.
        return min(float(np.abs(change).sum() / (np.abs(now - remembered)[:, lit].sum() + 1)), 1.0), light


def _moved(before: Array, now: Array) -> Array:
    """How far each cell moved. At the edge of what moves, the still cells beside it have the say."""
    own = np.maximum.reduce(cv2.split(cv2.absdiff(before, now)))
    return np.maximum(cv2.erode(own, np.ones((3, 3), np.uint8)), np.minimum(own, 0.75 * STILL_LEVELS))


def _colours(frame: Array, roi: Roi) -> Array:
    return cells(bgr(Scene(roi).sample(frame, SAMPLE_PIXELS)))


def cells(sample: Array) -> Array:
    """The means of a sample over a coarse grid, as a float32 image."""
    even = cv2.resize(widened(sample), (CELLS[0] * 6, CELLS[1] * 6), interpolation=cv2.INTER_NEAREST)
    return cv2.resize(floats(even), CELLS, interpolation=cv2.INTER_AREA)
