"""Thins out a stream of frames to a lower frame rate."""

import math


class RateLimiter:
    """Lets frames pass on an even schedule, with half a period of tolerance for jitter.

    So a camera that runs at exactly the limit loses no frame, even if its frames arrive unevenly.
    """

    def __init__(self) -> None:
        self._last_slot_s = -math.inf  # When the last frame would have passed on the even schedule

    def allows(self, rate_hz: float, now_s: float) -> bool:
        """Return whether the frame that arrives now may pass. A rate of 0 lets all frames pass."""
        if not rate_hz:
            return True
        period_s = 1 / rate_hz
        tolerance_s = period_s / 2
        # The limit may have been raised since the last frame, whose slot can then lie too far ahead.
        slot_s = min(self._last_slot_s, now_s + tolerance_s) + period_s
        if now_s < slot_s - tolerance_s:
            return False
        if now_s < slot_s + period_s:
            self._last_slot_s = max(slot_s, now_s - tolerance_s)
        else:
            self._last_slot_s = now_s  # After a pause, start a new schedule instead of letting a burst through.
        return True
