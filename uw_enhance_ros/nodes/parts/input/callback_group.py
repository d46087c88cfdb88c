"""Keeps a busy topic from waking the executor."""

import time
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup


class Rationed(MutuallyExclusiveCallbackGroup):  # type: ignore[misc]
    """After a callback, its subscription is left out of the executor's waiting.

    It is back at the first wake-up, by anything else, once `seconds` have passed. So with a depth of 1, each frame
    and each timer brings in the newest message.
    """

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds, self._due = seconds, 0.0

    def can_execute(self, entity: Any) -> bool:
        return time.monotonic() >= self._due and super().can_execute(entity)

    def ending_execution(self, entity: Any) -> None:
        self._due = time.monotonic() + self._seconds
        super().ending_execution(entity)
