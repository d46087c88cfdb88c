"""How many frames may wait for a method."""

import statistics
from collections import deque

MAX_QUEUE_DEPTH = 3  # As many as DDS can hand over at once
_SAMPLES = 15
_SHARE = 0.75  # Of the camera's period: the most that the frames ahead may delay the newest
_HICCUP = 0.15  # Seconds. After a longer hold-up, only the newest frame is of use.


class Slack:
    """Frames bunch up whenever a computer stalls. A method with time to spare can catch up, and so loses none.

    For any other method, only the newest frame waits.
    """

    def __init__(self) -> None:
        self._periods: deque[float] = deque(maxlen=_SAMPLES)
        self._costs: deque[float] = deque(maxlen=_SAMPLES)
        self._arrived_at: float | None = None

    def spent(self, seconds: float) -> None:
        self._costs.append(seconds)

    def room(self, now: float, busy_for: float) -> int:
        """Call it at each arrival, with the seconds that the method has spent on the frame in hand."""
        if self._arrived_at is not None:
            self._periods.append(now - self._arrived_at)
        self._arrived_at = now
        if busy_for > _HICCUP or min(len(self._periods), len(self._costs)) < _SAMPLES:
            return 1
        spare, cost = _SHARE * statistics.median(self._periods), statistics.median(self._costs)
        return 1 + sum(ahead * cost < spare for ahead in range(1, MAX_QUEUE_DEPTH))
