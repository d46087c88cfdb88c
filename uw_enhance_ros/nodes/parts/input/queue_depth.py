"""Chooses how many frames may queue for the enhancement thread, from the camera's rate and the method's speed."""

import statistics
from collections import deque

MAX_QUEUE_DEPTH = 3  # As many frames as the DDS subscription can deliver in one burst
_HISTORY_FRAMES = 15  # The frame period and the processing time are medians over this many frames.
_MAX_DELAY_PERIODS = 0.75  # The most that queued frames may delay the newest one, in frame periods
_MAX_STALL_S = 0.15  # After a longer stall, only the newest frame is of use.


class AdaptiveQueueDepth:
    """Frames arrive in a burst whenever the computer stalls. A method with time to spare can catch up and drop none.

    For any other method the depth is 1, so that only the newest frame waits and latency stays low.
    """

    def __init__(self) -> None:
        self._periods_s: deque[float] = deque(maxlen=_HISTORY_FRAMES)
        self._processing_times_s: deque[float] = deque(maxlen=_HISTORY_FRAMES)
        self._last_arrival_s: float | None = None

    def record_processing_time(self, seconds: float) -> None:
        self._processing_times_s.append(seconds)

    def depth_at_arrival(self, now_s: float, busy_s: float) -> int:
        """Record a frame's arrival, and return the queue depth. `busy_s` is the time spent on the current frame."""
        if self._last_arrival_s is not None:
            self._periods_s.append(now_s - self._last_arrival_s)
        self._last_arrival_s = now_s
        has_history = min(len(self._periods_s), len(self._processing_times_s)) == _HISTORY_FRAMES
        if busy_s > _MAX_STALL_S or not has_history:
            return 1
        max_delay_s = _MAX_DELAY_PERIODS * statistics.median(self._periods_s)
        processing_s = statistics.median(self._processing_times_s)
        return 1 + sum(frames_ahead * processing_s < max_delay_s for frames_ahead in range(1, MAX_QUEUE_DEPTH))
