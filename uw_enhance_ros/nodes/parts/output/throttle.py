"""Lets frames through at a lower rate."""

import math


class Throttle:
    """Frames that come at just the rate all pass, also if they come unevenly."""

    def __init__(self) -> None:
        self._passed_at = -math.inf  # When the last frame would have passed, had they come evenly

    def passes(self, rate: float, now: float) -> bool:
        """A `rate` of 0 lets all through."""
        if not rate:
            return True
        due = min(self._passed_at, now + 0.5 / rate) + 1 / rate
        if now < due - 0.5 / rate:
            return False
        self._passed_at = max(due, now - 0.5 / rate) if now < due + 1 / rate else now
        return True
