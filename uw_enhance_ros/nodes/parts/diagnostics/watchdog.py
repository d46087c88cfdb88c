"""Detects that a stream of messages has stopped, or never began, with a timeout that adapts to the stream's rate."""

import statistics
import time
from collections import deque

MIN_TIMEOUT_S = 2.0  # The timeout for a stream at a normal rate, and for one whose sender is gone
_FIRST_MESSAGE_TIMEOUT_S = 6.0
_SECOND_MESSAGE_TIMEOUT_S = 12.0
_HISTORY_GAPS = 64  # How many of the latest gaps between messages are remembered
_MIN_KNOWN_GAPS = 10  # With fewer gaps than this, the stream's rate is still uncertain.
_TYPICAL_GAPS = 5  # The typical gap is the median of this many of the latest.


class Watchdog:
    """Times the gaps between calls of `feed`, on the steady clock."""

    def __init__(self) -> None:
        self.was_fed = False
        self._last_fed_s = time.monotonic()
        self._is_gap_valid = False  # Whether the time since the last message says anything about the stream's rate
        self._gaps_s: deque[float] = deque(maxlen=_HISTORY_GAPS)

    def feed(self) -> None:
        """Record that a message has arrived."""
        now = time.monotonic()
        if self._is_gap_valid:
            self._gaps_s.append(now - self._last_fed_s)
        self._last_fed_s = now
        self._is_gap_valid = True
        self.was_fed = True

    def discard_gap(self) -> None:
        """Keep the current gap from lengthening the timeout. Call this when the sender is known to be gone."""
        self._is_gap_valid = False

    def was_fed_within(self, seconds: float) -> bool:
        return self.was_fed and time.monotonic() - self._last_fed_s < seconds

    def silence_s(self, timeout_s: float = 0.0, *, may_be_slow: bool = False) -> float:
        """Return the seconds since the last message if the timeout has passed, and otherwise 0.

        A `timeout_s` of 0 selects the adaptive timeout. Unless the sender `may_be_slow`, which means that it is still
        there, the timeout is at most `MIN_TIMEOUT_S`.
        """
        timeout_s = timeout_s or self._adaptive_timeout_s()
        if not may_be_slow:
            timeout_s = min(timeout_s, MIN_TIMEOUT_S)
        silence_s = time.monotonic() - self._last_fed_s
        return silence_s if silence_s > timeout_s else 0.0

    def _adaptive_timeout_s(self) -> float:
        """Allow three typical gaps, or twice the longest gap that recurs, whichever is more."""
        gaps = list(self._gaps_s)
        if not gaps:
            return _SECOND_MESSAGE_TIMEOUT_S if self.was_fed else _FIRST_MESSAGE_TIMEOUT_S
        # A single long gap was a dropout, but two show that this camera pauses. So the second longest gap counts, once
        # there are enough to tell.
        is_rate_known = len(gaps) >= _MIN_KNOWN_GAPS
        recurring_gap = sorted(gaps)[-2] if is_rate_known else max(*gaps, _FIRST_MESSAGE_TIMEOUT_S / 2)
        typical_gap = statistics.median_low(gaps[-_TYPICAL_GAPS:])
        return max(MIN_TIMEOUT_S, 3 * typical_gap, 2 * recurring_gap)
