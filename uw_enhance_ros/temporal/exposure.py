"""Finds the gain with which a dim 16-bit frame is reduced to 8 bits, and smooths it over time.

The change detector works on the reduced frames, so this filter has to keep time by itself.
"""

import math

from uw_enhance_ros.imaging import depth
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.sampling import Roi
from uw_enhance_ros.temporal import smoothing
from uw_enhance_ros.temporal.change_detection import MAX_GAP_SECONDS, MAX_GAP_SMOOTHING_TIMES
from uw_enhance_ros.temporal.scene import Scene, Statistics
from uw_enhance_ros.temporal.smoothing import FilterState, FilterStep
from uw_enhance_ros.temporal.timing import FrameTimer

STATISTIC = "log_exposure_gain"  # Its name among the statistics that frames can share


class AutoExposure:
    """Follows the uint16 frames of one camera."""

    def __init__(self) -> None:
        self._timer = FrameTimer()
        self._state: FilterState | None = None

    @property
    def statistics(self) -> Statistics:
        return {STATISTIC: self._state} if self._state else {}

    def update(self, frame: Array, roi: Roi, stamp: float | None, smoothing_time: float) -> float:
        """Return the gain for the next frame. It falls at once if the frame's highlights would clip."""
        highlights = depth.highlights(frame, roi)
        measured = math.log(depth.exposure_gain(highlights))
        elapsed = self._timer.elapsed(stamp, max(MAX_GAP_SECONDS, MAX_GAP_SMOOTHING_TIMES * smoothing_time))
        if self._state is None or elapsed is None or not smoothing_time:
            self._state = FilterState(measured, measured, measured)
        else:
            state = smoothing.update_scalar(self._state, measured, FilterStep(elapsed / smoothing_time, 0.0), gain=0)
            self._state = FilterState(*(min(each, -math.log(highlights)) for each in state))
        return math.exp(self._state.value)


def gain_in(scene: Scene, frame: Array) -> float:
    """Return the gain that the scene shares, or else the one for this uint16 frame alone."""
    measured = math.log(depth.exposure_gain(depth.highlights(frame, scene.roi)))
    return math.exp(scene.smoothed_number(STATISTIC, measured, gain=0))


def shared_gain(statistics: Statistics) -> float | None:
    """Return the gain that these statistics hold, or None if they are of an 8-bit frame."""
    state = statistics.get(STATISTIC)
    return math.exp(state.value) if isinstance(state, FilterState) else None
