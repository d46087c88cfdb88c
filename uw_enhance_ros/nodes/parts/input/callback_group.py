"""A callback group that keeps a high-rate topic, such as /clock, from waking the executor for every message."""

import time
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup


class RateLimitedCallbackGroup(MutuallyExclusiveCallbackGroup):  # type: ignore[misc]
    """Leaves its subscription out of the executor's wait set for `min_interval_s` after each callback.

    The subscription rejoins when something else wakes the executor after that time. So with a queue depth of 1, each
    frame and each timer also brings in the topic's newest message, and the messages in between cost nothing.
    """

    def __init__(self, min_interval_s: float) -> None:
        super().__init__()
        self._min_interval_s = min_interval_s
        self._blocked_until_s = 0.0

    def can_execute(self, entity: Any) -> bool:
        return time.monotonic() >= self._blocked_until_s and super().can_execute(entity)

    def ending_execution(self, entity: Any) -> None:
        self._blocked_until_s = time.monotonic() + self._min_interval_s
        super().ending_execution(entity)
