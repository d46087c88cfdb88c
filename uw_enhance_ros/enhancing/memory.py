"""Decides how much of earlier frames still applies to the next one.

A correction that changes at once shows wherever the picture holds still. So it may only do that
when no part of the picture does: on a cut, or while the light changes everywhere.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, bgr, floats, widened
from uw_enhance_ros.imaging.scene import WHOLE, Roi, Scene
from uw_enhance_ros.imaging.steadying import AFRESH, Pace, Track, follow

USUAL_INTERVAL = 1 / 30  # Seconds between frames, until stamps tell better.
LONG_GAP = 2.0  # Seconds; or three smoothing times, if that is longer.
CELLS = (16, 9)
SAMPLE_PIXELS = 96 * 54

STILL_LEVELS = 2.0  # A cell that changes by less holds still.
MOST_STILL = 0.15  # The share of the cells that may do so while everything changes: text, logos and chance.
BLACK = 20  # Borders and unlit water hold still through any change, so they have no say,
LEAST_LIT = 0.4  # unless they leave less than this share.
# It is a cut if the cells, or their mean, changed by this much, and by several times what is usual.
CUT_LEVELS, CUT_SURPRISE = 8.0, 3.0


class Memory:
    """Frame-wide statistics of a sequence, and the pace at which they follow each new frame."""

    def __init__(self) -> None:
        self.statistics: list[dict[str, Track]] = [{}, {}]  # For each camera of a pair
        self._shape: tuple[int, ...] = ()
        self._stamp: float | None = None
        self._interval = USUAL_INTERVAL
        self._cells: tuple[Array, Array] | None = None  # Of the last frame: all of it, and its region of interest
        self._remembered: Track | None = None  # The cells as the statistics know them
        self._motion = np.zeros(2)

    def pace(self, frame: Array, roi: Roi, stamp: float | None, smoothing_time: float) -> Pace:
        """The pace for `frame`. Cuts and light are judged in the region of interest."""
        elapsed = self._elapsed(stamp)
        whole = _colours(frame, WHOLE)
        now = whole if roi == WHOLE else _colours(frame, roi)
        earlier, self._cells = self._cells, (whole, now)
        reshaped, self._shape = frame.shape != self._shape, frame.shape
        if earlier is None or reshaped or not 0 < elapsed <= max(LONG_GAP, 3 * smoothing_time):
            self._motion, pace = np.zeros(2), AFRESH
        else:
            self._interval = elapsed
            pace = Pace(
                elapsed / smoothing_time,
                self._at_once(earlier[1], now),
                _moved(whole - earlier[0]),
                _shared_change(now - earlier[1]),
            )
        self._remembered = follow(self._remembered, now, pace)
        return pace

    def _elapsed(self, stamp: float | None) -> float:
        """Seconds since the last frame. Missing, zero and repeated stamps keep the last pace."""
        if stamp is not None and (stamp == 0 or not math.isfinite(stamp)):
            stamp = None
        earlier, self._stamp = self._stamp, stamp
        if stamp is None or earlier is None or stamp == earlier:
            return self._interval
        return stamp - earlier

    def _at_once(self, earlier: Array, now: Array) -> float:
        lit = np.maximum(earlier, now).max(0) > BLACK
        count = np.count_nonzero(lit)
        if count < LEAST_LIT * lit.size:
            return 0.0
        change = (now - earlier)[:, lit]
        sizes = np.sort(np.abs(change).max(0))
        motion = np.array([sizes[count // 2], np.abs(change.sum(1)).max() / count])
        usual, self._motion = self._motion, self._motion + 0.3 * (motion - self._motion)
        if sizes[int(MOST_STILL * count)] < STILL_LEVELS:
            return 0.0
        if (motion > np.maximum(CUT_LEVELS, CUT_SURPRISE * usual)).any():
            return 1.0
        # A moving camera changes cells both ways. Light carries the statistics along as far as it went itself.
        if self._remembered is None or _shared_change(change) < STILL_LEVELS:
            return 0.0
        behind = np.abs(now - self._remembered.value)[:, lit].sum()
        return min(float(np.abs(change).sum() / (behind + 1)), 1.0)


def _shared_change(change: Array) -> float:
    """By how many levels nearly all cells became brighter, or darker."""
    ranked, few = np.sort(change.sum(0)) / 3, int(MOST_STILL * change.shape[1])
    return max(float(ranked[few]), -float(ranked[-1 - few]), 0.0)


def _moved(change: Array) -> Array:
    """How far each cell moved. At the edge of what moves, the still cells beside it have the say."""
    own = np.abs(change).max(0).reshape(CELLS[::-1])
    return np.maximum(cv2.erode(own, None), np.minimum(own, STILL_LEVELS * 0.75))


def _colours(frame: Array, roi: Roi) -> Array:
    """(3, cells)."""
    return cells(bgr(Scene(roi).sample(frame, SAMPLE_PIXELS))).reshape(-1, 3).T.copy()


def cells(sample: Array) -> Array:
    """The means of a sample over a coarse grid, as a float32 image."""
    even = cv2.resize(widened(sample), (CELLS[0] * 6, CELLS[1] * 6), interpolation=cv2.INTER_NEAREST)
    return cv2.resize(floats(even), CELLS, interpolation=cv2.INTER_AREA)
