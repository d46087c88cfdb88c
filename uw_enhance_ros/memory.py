"""Decides how much of earlier frames still applies to the next one."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, widened

USUAL_INTERVAL = 1 / 30  # Seconds between frames, until stamps tell better.
LONG_GAP = 2.0  # Seconds; or three smoothing times, if that is longer.
CELLS = (16, 9)

# The light has changed if this share of the cells moved one way, and hardly any the other.
LIGHT_SHARE, LIGHT_LEVELS, LIGHT_RATIO = 0.25, 1.5, 0.015
LIGHT_SETTLING = 0.35  # Seconds for which lamps and exposure are followed frame by frame after that.
# It is a cut if the median cell changed by this much, and by several times what is usual.
CUT_LEVELS, CUT_SURPRISE = 6.0, 3.0


class Memory:
    """Frame-wide statistics of a sequence, and the weight that each new frame gets against them."""

    def __init__(self) -> None:
        self.statistics: list[dict[str, Array]] = [{}, {}]  # For each camera of a pair
        self._shape: tuple[int, ...] = ()
        self._stamp: float | None = None
        self._interval = USUAL_INTERVAL
        self._cells: Array | None = None
        self._motion = 0.0
        self._settling = 0.0

    def weigh(self, shape: tuple[int, ...], sample: Array, stamp: float | None, smoothing_time: float) -> float:
        """The weight, 0..1, of the frame of `shape` that `sample` is from. 1 starts afresh."""
        elapsed = self._elapsed(stamp)
        cells = _cells(sample)
        earlier, self._cells = self._cells, cells
        reshaped, self._shape = shape != self._shape, shape
        if earlier is None or reshaped or not 0 < elapsed <= max(LONG_GAP, 3 * smoothing_time):
            self._motion = self._settling = 0.0
            return 1.0
        self._interval = elapsed

        change = cells - earlier
        self._settling = LIGHT_SETTLING if _light_changed(change, earlier) else self._settling - elapsed
        if self._is_cut(change) or self._settling > 0:
            return 1.0
        return -math.expm1(-elapsed / smoothing_time)

    def _elapsed(self, stamp: float | None) -> float:
        """Seconds since the last frame. Missing, zero and repeated stamps keep the last pace."""
        if stamp is not None and (stamp == 0 or not math.isfinite(stamp)):
            stamp = None
        earlier, self._stamp = self._stamp, stamp
        if stamp is None or earlier is None or stamp == earlier:
            return self._interval
        return stamp - earlier

    def _is_cut(self, change: Array) -> bool:
        size = np.sort(np.abs(change).max(0))
        median = float(size[size.size // 2])
        usual, self._motion = self._motion, self._motion + 0.3 * (median - self._motion)
        return median > max(CUT_LEVELS, CUT_SURPRISE * usual)


def _cells(sample: Array) -> Array:
    """(3, cells): the mean colours of a coarse grid."""
    even = cv2.resize(widened(sample), (CELLS[0] * 8, CELLS[1] * 8), interpolation=cv2.INTER_NEAREST)
    return cv2.resize(floats(even), CELLS, interpolation=cv2.INTER_AREA).reshape(-1, 3).T.copy()


def _light_changed(change: Array, earlier: Array) -> bool:
    """A passing object changes few cells at a time, and a moving camera changes them both ways."""
    least = np.maximum(LIGHT_LEVELS, LIGHT_RATIO * earlier)
    ups, downs = (change > least).sum(1).tolist(), (change < -least).sum(1).tolist()
    return any(
        max(up, down) > max(LIGHT_SHARE * change.shape[1], 8 * min(up, down))
        for up, down in zip(ups, downs, strict=True)
    )
