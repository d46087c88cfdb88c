"""Times the requests for pictures, so that one is under way at a time. This module needs no ROS."""

import math

MAX_TIMEOUT_S = 0.9  # The page must get a picture in place of a lost one before it greys the last one out.
RELIABLE_TIMEOUT_S = 12.0  # A large picture takes long over a tether, and only a restart of the enhancer loses it.
_MARGIN_S = 0.1  # For the wait for the camera's next frame, which varies


class RequestPacer:
    """Stop-and-wait flow control. All times are seconds on the steady clock.

    If pictures `may_be_lost`, a request is repeated after twice the last round-trip time, with exponential backoff.
    """

    def __init__(self, *, may_be_lost: bool) -> None:
        self._may_be_lost = may_be_lost
        self._timeout_s = MAX_TIMEOUT_S
        self._last_request_s = -math.inf
        self.due_s = 0.0  # From when on the next request may be sent

    def on_request(self, now_s: float) -> None:
        self._last_request_s = now_s
        self.due_s = now_s + (self._timeout_s if self._may_be_lost else RELIABLE_TIMEOUT_S)
        self._timeout_s = min(2 * self._timeout_s, MAX_TIMEOUT_S)

    def on_answer(self, requested_s: float, now_s: float) -> None:
        """Take the answer to the request of `requested_s`. If that was repeated, another picture is still to come."""
        self._timeout_s = min(2 * (now_s - requested_s) + _MARGIN_S, MAX_TIMEOUT_S)
        if requested_s >= self._last_request_s:
            self.due_s = now_s
