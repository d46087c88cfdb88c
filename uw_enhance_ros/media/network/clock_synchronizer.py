"""Stamps a network camera's frames evenly, although they arrive with jitter. All times are in seconds."""

import itertools
import math
import statistics
from collections import deque

import numpy as np

_WINDOW_S = 4.0  # The offset, the camera's frame period and its clock's rate are measured over this time.
_MAX_WINDOW_FRAMES = 1000  # This bounds the window while a simulated clock stands still.
_MAX_JUMP_S = 1.0  # If the two clocks' steps from one frame to the next differ by more, one of them has jumped.
# The offset rises by at most this many seconds per second. A camera's clock that errs by more is not used, until its
# error has fallen below half of that.
_MAX_RATE_ERROR = 0.05
_RATE_BASELINE_S = 1.0  # The rate is the median over all pairs of frames that arrive this far apart.
_RATE_INTERVAL_S = 0.25  # It is measured this often.
_MIN_RATE_WINDOW_S = 3.0  # So long a window is needed for one stall of the link to spoil less than half of the pairs.
# A clock that stands still, or counts in another unit, is known sooner: it has less than this rate for so many frames.
_STOPPED_RATE = 0.1
_STOPPED_FRAMES = 4
_MIN_FRAME_PERIOD_S = 0.001  # A shorter step shows the same from the second frame on.
# Stamps that come from the arrival times advance by a little more than the mean frame period, so that they keep up.
_CATCH_UP_FACTOR = 1.02
_FAST_CATCH_UP_FACTOR = 1.25  # While they lag by more than a frame period
_DROPOUT_S = 0.25  # After a longer gap, they start again from the arrival time.


class ClockSynchronizer:
    """Maps the camera's clock to ours: stamp = camera time + offset.

    The offset is the minimum of (arrival time - camera time) over a sliding window, which belongs to the frame with
    the least delay. Where the camera's clock does not run at our rate, the stamps are the smoothed arrival times.
    """

    def __init__(self) -> None:
        self.is_camera_clock_wrong = False
        self._camera_times: deque[float] = deque()
        self._arrival_times: deque[float] = deque()
        self._offset = math.inf
        self._last_stamp = self._rate_measured_at = -math.inf

    def stamp(self, camera_time: float | None, arrival_time: float) -> float:
        """Return the frame's stamp, which is never later than its arrival."""
        if camera_time is None:
            return arrival_time
        elapsed = self._add_to_window(camera_time, arrival_time)
        camera_times, arrival_times = np.array(self._camera_times), np.array(self._arrival_times)
        self._judge_clock(camera_times, arrival_times)
        self._offset = min(self._offset + _MAX_RATE_ERROR * elapsed, (arrival_times - camera_times).min())
        stamp = self._smoothed_arrival(arrival_times) if self.is_camera_clock_wrong else camera_time + self._offset
        self._last_stamp = float(stamp)
        return self._last_stamp

    def _add_to_window(self, camera_time: float, arrival_time: float) -> float:
        """Return the time since the previous frame arrived."""
        elapsed = 0.0
        if self._arrival_times:
            elapsed = arrival_time - self._arrival_times[-1]
            if elapsed < 0 or abs(camera_time - self._camera_times[-1] - elapsed) > _MAX_JUMP_S:
                self._camera_times.clear()
                self._arrival_times.clear()
                self._offset, self._rate_measured_at = math.inf, -math.inf
        self._camera_times.append(camera_time)
        self._arrival_times.append(arrival_time)
        while self._arrival_times[0] < arrival_time - _WINDOW_S or len(self._arrival_times) > _MAX_WINDOW_FRAMES:
            self._camera_times.popleft()
            self._arrival_times.popleft()
        return elapsed

    def _judge_clock(self, camera_times: np.ndarray, arrival_times: np.ndarray) -> None:
        if len(arrival_times) < _STOPPED_FRAMES:
            self.is_camera_clock_wrong |= len(camera_times) > 1 and bool(np.ptp(camera_times) < _MIN_FRAME_PERIOD_S)
            return
        latest = camera_times[-_STOPPED_FRAMES:].tolist()
        period = statistics.median(b - a for a, b in itertools.pairwise(arrival_times[-_STOPPED_FRAMES:].tolist()))
        if max(latest) - min(latest) < _STOPPED_RATE * period:
            self.is_camera_clock_wrong = True
        elif arrival_times[-1] > max(arrival_times[0] + _MIN_RATE_WINDOW_S, self._rate_measured_at + _RATE_INTERVAL_S):
            self._rate_measured_at = arrival_times[-1]
            camera_times = np.sort(camera_times)  # B frames arrive out of their order.
            later = np.searchsorted(arrival_times, arrival_times + _RATE_BASELINE_S)
            earlier = np.flatnonzero(later < len(later))
            later = later[earlier]
            rates = (camera_times[later] - camera_times[earlier]) / (arrival_times[later] - arrival_times[earlier])
            tolerance = _MAX_RATE_ERROR / 2 if self.is_camera_clock_wrong else _MAX_RATE_ERROR
            self.is_camera_clock_wrong = bool(abs(np.median(rates) - 1) > tolerance)

    def _smoothed_arrival(self, arrival_times: np.ndarray) -> float:
        arrival_time = float(arrival_times[-1])
        intervals = np.diff(arrival_times)
        if not len(intervals) or intervals[-1] > _DROPOUT_S:
            return arrival_time
        period = float(intervals[intervals <= _DROPOUT_S].mean())
        is_lagging = arrival_time > self._last_stamp + 2 * period
        return min(
            self._last_stamp + period * (_FAST_CATCH_UP_FACTOR if is_lagging else _CATCH_UP_FACTOR), arrival_time
        )
